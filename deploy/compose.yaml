# zonewatch with its broker and its monitoring. Run ./make-secrets first; docs/operations.md has the rest.
# Every port is published on the host's loopback only.
name: zonewatch

x-hardened: &hardened
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]

services:
  zonewatch:
    <<: *hardened
    build: {context: .., dockerfile: deploy/container/Dockerfile}
    init: true
    read_only: true
    cap_drop: [ALL]
    tmpfs: [/tmp]
    depends_on: [mosquitto]
    environment:
      ZONEWATCH_BROKER__URL: mqtt://mosquitto:1883
      ZONEWATCH_BROKER__USERNAME: zonewatch
      ZONEWATCH_BROKER__PASSWORD_FILE: /run/secrets/zonewatch
    secrets: [zonewatch]
    volumes: ["${ZONEWATCH_SITE:-../config/demo}:/site:ro", "state:/var/lib/zonewatch"]
    ports: ["127.0.0.1:9477:9477"]

  mosquitto:
    <<: *hardened
    image: eclipse-mosquitto:2.0
    secrets: [mosquitto-passwords]
    volumes: ["./mosquitto:/mosquitto/config:ro", "broker:/mosquitto/data"]
    ports: ["127.0.0.1:1883:1883"]

  prometheus:
    <<: *hardened
    image: prom/prometheus:v3.5.0
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    ports: ["127.0.0.1:9090:9090"]

  alertmanager:
    <<: *hardened
    image: prom/alertmanager:v0.28.1
    volumes: ["./alertmanager:/etc/alertmanager:ro", "alertmanager:/alertmanager"]
    ports: ["127.0.0.1:9093:9093"]

  grafana:
    <<: *hardened
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD__FILE: /run/secrets/grafana
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    secrets: [grafana]
    volumes: ["./grafana/provisioning:/etc/grafana/provisioning:ro", "grafana:/var/lib/grafana"]
    ports: ["127.0.0.1:3000:3000"]

secrets:
  zonewatch: {file: secrets/zonewatch}
  grafana: {file: secrets/grafana}
  mosquitto-passwords: {file: secrets/mosquitto-passwords}

volumes: {state: {}, broker: {}, prometheus: {}, alertmanager: {}, grafana: {}}
