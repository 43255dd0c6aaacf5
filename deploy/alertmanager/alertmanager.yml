# The two receivers notify nobody until you give each its mail, pager or webhook settings.
route:
  receiver: servers
  group_by: [instance, team]
  group_wait: 5s
  group_interval: 1m
  repeat_interval: 4h
  routes:
    # The control room must know when nothing is watching.
    - matchers: ['alertname=~"ZonewatchDead|ZonewatchDeaf|ZonewatchNotReady"']
      receiver: servers
      continue: true
    - matchers: ['alertname=~"Grid.*|AlarmFlood|ZonewatchDead|ZonewatchDeaf|ZonewatchNotReady"']
      receiver: control-room

inhibit_rules:
  - source_matchers: ['alertname="GridOverload"']
    target_matchers: ['alertname="GridNotSecure"']
    equal: [instance]
  - source_matchers: ['alertname=~"ZonewatchDeaf|ZonewatchNotReady"']
    target_matchers: ['alertname="GridStateUnknown"']
    equal: [instance]

receivers:
  - name: control-room
  - name: servers
