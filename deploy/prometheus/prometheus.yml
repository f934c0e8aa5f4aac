# For the compose file.
global:
  scrape_interval: 15s
rule_files:
  - alerts.yml
scrape_configs:
  - job_name: rectivol
    static_configs:
      - targets: ["rectivol:9464"]
