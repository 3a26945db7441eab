# UNTESTED: this file has not been run with a container engine.
# Put quaketensor.toml, database.password and any token files in ./config, then: docker compose up
services:
  quaketensor:
    build:
      context: ..
      dockerfile: deploy/Containerfile
    hostname: quaketensor
    init: true
    restart: unless-stopped
    depends_on:
      database:
        condition: service_healthy
    environment:
      # This goes before the file's data_dir, which by default lies in the read-only ./config.
      QUAKETENSOR_DATA_DIR: /var/lib/quaketensor
      QUAKETENSOR_DATABASE__URL: postgresql://quaketensor@database/quaketensor
      QUAKETENSOR_DATABASE__PASSWORD_FILE: /etc/quaketensor/database.password
    ports:
      - 127.0.0.1:8642:8642
    volumes:
      - ./config:/etc/quaketensor:ro
      - data:/var/lib/quaketensor
      - cache:/var/cache/quaketensor

  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: quaketensor
      POSTGRES_PASSWORD_FILE: /config/database.password
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, quaketensor]
      interval: 5s
    volumes:
      - ./config:/config:ro
      - database:/var/lib/postgresql/data

  prometheus:
    image: prom/prometheus:v2.42.0
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/compose.yml
      - --storage.tsdb.path=/prometheus
      # Alerts link to the runbook there.
      - --web.external-url=http://127.0.0.1:9090
      - --web.user-assets=/docs
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - ../docs:/docs:ro
      - metrics:/prometheus

  alertmanager:
    image: prom/alertmanager:v0.25.0
    restart: unless-stopped
    volumes:
      - ./alertmanager:/etc/alertmanager:ro

volumes:
  cache:
  data:
  database:
  metrics:
