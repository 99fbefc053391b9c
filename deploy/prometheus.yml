# Configures Prometheus on the machine that runs docker-compose.yml. Add your own Alertmanager.
global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: openswem
    static_configs:
      - targets: ["127.0.0.1:8000"]
