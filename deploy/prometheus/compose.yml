# As prometheus.yml, with the names that the services have in ../compose.yml.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: quaketensor
    static_configs:
      - targets: ["quaketensor:8642"]
