global:
  scrape_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: hdfilter
    # One target for each replica.
    dns_sd_configs:
      - {names: [hdfilter], type: A, port: 9464}
  - job_name: hdfilter-gateway
    static_configs:
      - targets: ["gateway:8080"]
