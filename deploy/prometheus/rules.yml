groups:
  - name: zonewatch-grid
    rules:
      - alert: GridOverload
        expr: sum by (instance) (zonewatch_alarms{kind="overload", priority=~"high|critical"}) > 0
        labels: {severity: critical, team: control-room}
        annotations: {summary: "Branches overloaded now: {{ $value }}. See the page for the redispatch."}
      - alert: GridNotSecure
        expr: sum by (instance) (zonewatch_alarms{kind=~"overload|voltage", priority=~"low|medium"}) > 0
        labels: {severity: warning, team: control-room}
        annotations: {summary: "Elements that one outage would take past a limit: {{ $value }}."}
      - alert: GridAlarm
        expr: >-
          sum by (instance, kind) (zonewatch_alarms{priority=~"high|critical",
          kind!~"overload|broker_.*|study_failed|source_silent|screening_overdue"}) > 0
        labels: {severity: critical, team: control-room}
        annotations: {summary: "Urgent alarms of the kind {{ $labels.kind }}: {{ $value }}."}
      - alert: GridStateUnknown
        expr: zonewatch_operating_state{state="unknown"} == 1
        for: 2m
        labels: {severity: warning, team: control-room}
        annotations: {summary: "zonewatch cannot tell whether the grid is secure."}
      - alert: GridVoltagesUnchecked
        expr: zonewatch_alarms{kind="ac_overdue"} > 0
        labels: {severity: warning, team: control-room}
        annotations: {summary: "zonewatch's AC checks are overdue, so follow the voltages in SCADA."}
      - alert: AlarmFlood
        expr: increase(zonewatch_alarm_groups_raised_total[10m]) > 10
        labels: {severity: warning, team: control-room}
        annotations: {summary: "More than ten groups of alarms in ten minutes."}

  - name: zonewatch-itself
    rules:
      - alert: ZonewatchDead
        expr: up{job="zonewatch"} == 0 or absent(up{job="zonewatch"})
        for: 30s
        labels: {severity: critical, team: servers}
        annotations: {summary: "zonewatch does not answer, so the grid is not watched."}
      - alert: ZonewatchNotReady
        expr: zonewatch_ready == 0
        for: 2m
        labels: {severity: critical, team: servers}
        annotations: {summary: "zonewatch runs but does not watch. /readyz says why."}
      # Where SCADA reports only changes and has no heartbeat, lengthen the five minutes.
      - alert: ZonewatchDeaf
        expr: >-
          time() - zonewatch_last_message_timestamp_seconds > 300
          or on (instance) sum by (instance) (zonewatch_alarms{kind=~"source_silent|broker_denies"}) > 0
        for: 1m
        labels: {severity: critical, team: servers}
        annotations: {summary: "zonewatch does not hear SCADA, so what it shows is stale."}
      - alert: ZonewatchStudyFails
        expr: zonewatch_alarms{kind="study_failed"} > 0
        for: 1m
        labels: {severity: critical, team: servers}
        annotations: {summary: "A study ends in an error. The log has its traceback."}
      - alert: ZonewatchLags
        expr: zonewatch_alarms{kind="screening_overdue"} > 0
        for: 30s
        labels: {severity: critical, team: servers}
        annotations: {summary: "A study lags its inputs, so the grid is not watched. Is a worker stopped or hung?"}
      - alert: ZonewatchRejectsMessages
        expr: rate(zonewatch_messages_rejected_total[10m]) > 0.1
        for: 10m
        labels: {severity: warning, team: servers}
        annotations: {summary: "SCADA's messages are being rejected as {{ $labels.reason }}. The log has examples."}
      - alert: ZonewatchStorageFails
        expr: zonewatch_storage_ok == 0
        for: 1m
        labels: {severity: warning, team: servers}
        annotations: {summary: "The state or the journal cannot be written. Is the disk full?"}
      - alert: ZonewatchReloadRefused
        expr: zonewatch_reload_ok == 0
        labels: {severity: warning, team: servers}
        annotations: {summary: "The new configuration or model is bad, so the old one is still in use."}
