apiVersion: 1
providers:
  - name: zonewatch
    type: file
    options: {path: /etc/grafana/provisioning/dashboards}
