# Prometheus alert rules. docs/monitoring.md says what to do about each.
groups:
  - name: kauri
    rules:
      - alert: KauriReplicaDown
        expr: up{job="kauri"} == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} does not answer."}
      - alert: KauriNoQuorum
        expr: kauri_state{state="no_quorum"} == 1
        for: 30s
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} cannot reach a quorum."}
      - alert: KauriCommitsStalled
        expr: min_over_time(kauri_pending_bytes[2m]) > 0 and changes(kauri_height[2m]) == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} holds writes, and nothing commits."}
      - alert: KauriDiskFull
        expr: kauri_state{state="disk_full"} == 1
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} has stopped voting for lack of disk space."}
      - alert: KauriEquivocation
        expr: increase(kauri_equivocations_total[1h]) > 0
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} saw a leader sign two conflicting rounds."}
      - alert: KauriDuplicateReplica
        expr: increase(kauri_peer_duplicates_total[10m]) > 0
        labels: {severity: critical}
        annotations: {summary: "Two processes connect to {{ $labels.instance }} as replica {{ $labels.peer }}."}
      - alert: KauriDiskFilling
        expr: predict_linear(kauri_disk_free_bytes[6h], 2 * 86400) < 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} will fill its disk within two days."}
      - alert: KauriValidatorUnreachable
        expr: kauri_peer_up{role="validator"} == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} has no connection to validator {{ $labels.peer }}."}
      - alert: KauriCatchingUp
        expr: kauri_state{state="catching_up"} == 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} is still behind."}
      - alert: KauriViewChurn
        expr: increase(kauri_view_changes_total[10m]) > 10
        labels: {severity: warning}
        annotations: {summary: "Leaders keep failing, as {{ $labels.instance }} sees it."}
      - alert: KauriPeerMisbehaving
        expr: increase(kauri_peer_faults_total[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "Replica {{ $labels.peer }} sends {{ $labels.instance }} invalid messages."}
      - alert: KauriSlowDisk
        expr: histogram_quantile(0.99, rate(kauri_vote_sync_seconds_bucket[5m])) > 0.25
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "Syncs at {{ $labels.instance }} take over 250 ms."}
      - alert: KauriServerErrors
        expr: >-
          sum without (status) (rate(kauri_http_responses_total{status=~"5.."}[5m]))
          > 0.05 * sum without (status) (rate(kauri_http_responses_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} fails over one request in twenty."}
      - alert: KauriCredentialsRefused
        expr: increase(kauri_refused_credentials_total[10m]) > 100
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} keeps refusing tokens or signatures."}
      - alert: KauriRulesRefusing
        expr: >-
          sum without (code) (rate(kauri_failed_transactions_total{code="rule_violated"}[10m]))
          > 0.25 * rate(kauri_transactions_total[10m])
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Rules refuse over a quarter of the transactions, as {{ $labels.instance }} sees it."}
      - alert: KauriCertificateExpiring
        expr: kauri_https_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations: {summary: "The HTTPS certificate of {{ $labels.instance }} expires within 14 days."}
      - alert: KauriPruningBehind
        expr: min_over_time(kauri_prune_pending_blocks[30m]) > 10000
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} does not keep up with pruning."}
      - alert: KauriErasuresPending
        expr: kauri_erasures_pending > 0
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "Erased values are still on the disk of {{ $labels.instance }}."}
