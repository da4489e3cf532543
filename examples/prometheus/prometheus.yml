# Scrapes a Trapline on the same host, and loads the alert rules for its health.
global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files:
  - trapline.rules.yml

scrape_configs:
  - job_name: trapline
    static_configs:
      - targets: ["127.0.0.1:9162"]
    # From another host, Prometheus needs the daemon's token:
    # authorization:
    #   credentials_file: /etc/prometheus/trapline.token
