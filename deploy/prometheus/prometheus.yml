# For deploy/compose. Elsewhere, scrape each node's admin address, in one job for each cluster.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: coldframe
    static_configs:
      - targets: ["edge-0:8081", "edge-1:8081", "shield-0:8081", "shield-1:8081"]
