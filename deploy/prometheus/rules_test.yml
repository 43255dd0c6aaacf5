# promtool test rules rules_test.yml
rule_files: [rules.yml]
tests:
  - name: a daemon that dies
    interval: 10s
    input_series:
      - {series: 'up{job="zonewatch", instance="a"}', values: 1x6 0x12}
    alert_rule_test:
      - {eval_time: 1m, alertname: ZonewatchDead, exp_alerts: []}
      - eval_time: 3m
        alertname: ZonewatchDead
        exp_alerts:
          - exp_labels: {job: zonewatch, instance: a, severity: critical, team: servers}
            exp_annotations: {summary: "zonewatch does not answer, so the grid is not watched."}
  - name: a daemon that stops hearing after two minutes
    interval: 1m
    input_series:
      - {series: 'zonewatch_last_message_timestamp_seconds{instance="a"}', values: 0 60 120x20}
    alert_rule_test:
      - {eval_time: 6m, alertname: ZonewatchDeaf, exp_alerts: []}
      - eval_time: 10m
        alertname: ZonewatchDeaf
        exp_alerts:
          - exp_labels: {instance: a, severity: critical, team: servers}
            exp_annotations: {summary: "zonewatch does not hear SCADA, so what it shows is stale."}
  - name: a worker that hangs after a minute
    interval: 10s
    input_series:
      - {series: 'zonewatch_alarms{instance="a", kind="screening_overdue", priority="high"}', values: 0x6 1x12}
    alert_rule_test:
      - {eval_time: 1m, alertname: ZonewatchLags, exp_alerts: []}
      - {eval_time: 3m, alertname: GridAlarm, exp_alerts: []}
      - eval_time: 3m
        alertname: ZonewatchLags
        exp_alerts:
          - exp_labels: {instance: a, kind: screening_overdue, priority: high, severity: critical, team: servers}
            exp_annotations: {summary: "A study lags its inputs, so the grid is not watched. Is a worker stopped or hung?"}
