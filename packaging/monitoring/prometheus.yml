# A whole configuration for Prometheus. To use it in yours, copy these two items.
rule_files:
  - alerts.yml

scrape_configs:
  # The alert EspDown relies on this name.
  - job_name: esp
    scrape_interval: 15s
    static_configs:
      # Each gateway's metrics.listen.
      - targets: ["127.0.0.1:9464"]
