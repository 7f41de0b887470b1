rule_files: [alerts.yml]
tests:
  - name: an idle ledger is not stalled, but one with waiting writes is
    interval: 15s
    input_series:
      - {series: 'kauri_height{instance="idle"}', values: 5x40}
      - {series: 'kauri_pending_bytes{instance="idle"}', values: 0x40}
      - {series: 'kauri_height{instance="busy"}', values: 5+9x40}
      - {series: 'kauri_pending_bytes{instance="busy"}', values: 100x40}
      - {series: 'kauri_height{instance="stuck"}', values: 5x40}
      - {series: 'kauri_pending_bytes{instance="stuck"}', values: 100x40}
    alert_rule_test:
      - eval_time: 5m
        alertname: KauriCommitsStalled
        exp_alerts:
          - exp_labels: {severity: critical, instance: stuck}
            exp_annotations: {summary: "stuck holds writes, and nothing commits."}
  - name: a replica that runs twice is named until ten minutes after one is stopped
    interval: 15s
    input_series:
      - {series: 'kauri_peer_duplicates_total{instance="a",peer="1"}', values: 0x80}
      - {series: 'kauri_peer_duplicates_total{instance="a",peer="2"}', values: 0x8 30+30x8 270x64}
    alert_rule_test:
      - eval_time: 3m
        alertname: KauriDuplicateReplica
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, peer: "2"}
            exp_annotations: {summary: "Two processes connect to a as replica 2."}
      - eval_time: 16m
        alertname: KauriDuplicateReplica
        exp_alerts: []
