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
  - name: a share of failures counts, and not their number
    interval: 1m
    input_series:
      - {series: 'kauri_http_responses_total{instance="busy",status="200"}', values: 0+10000x30}
      - {series: 'kauri_http_responses_total{instance="busy",status="503"}', values: 0+100x30}
      - {series: 'kauri_http_responses_total{instance="failing",status="200"}', values: 0+100x30}
      - {series: 'kauri_http_responses_total{instance="failing",status="504"}', values: 0+10x30}
      - {series: 'kauri_transactions_total{instance="busy"}', values: 0+10000x30}
      - {series: 'kauri_failed_transactions_total{instance="busy",code="rule_violated"}', values: 0+100x30}
      - {series: 'kauri_failed_transactions_total{instance="busy",code="condition_failed"}', values: 0+9000x30}
      - {series: 'kauri_transactions_total{instance="failing"}', values: 0+100x30}
      - {series: 'kauri_failed_transactions_total{instance="failing",code="rule_violated"}', values: 0+50x30}
    alert_rule_test:
      - eval_time: 25m
        alertname: KauriServerErrors
        exp_alerts:
          - exp_labels: {severity: warning, instance: failing}
            exp_annotations: {summary: "failing fails over one request in twenty."}
      - eval_time: 25m
        alertname: KauriRulesRefusing
        exp_alerts:
          - exp_labels: {severity: warning, instance: failing}
            exp_annotations: {summary: "Rules refuse over a quarter of the transactions, as failing sees it."}
  - name: a certificate is named two weeks before it expires
    interval: 1m
    input_series:
      - {series: 'kauri_https_certificate_expiry_timestamp_seconds{instance="soon"}', values: 1100000x5}
      - {series: 'kauri_https_certificate_expiry_timestamp_seconds{instance="later"}', values: 1300000x5}
    alert_rule_test:
      - eval_time: 1m
        alertname: KauriCertificateExpiring
        exp_alerts:
          - exp_labels: {severity: warning, instance: soon}
            exp_annotations: {summary: "The HTTPS certificate of soon expires within 14 days."}
