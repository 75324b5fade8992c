groups:
  - name: startup-boost
    rules:
      - alert: StartupBoostNoLeader
        expr: absent(startup_boost_leader == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: No updater is leading, so boosted pods stay boosted.
      - alert: StartupBoostWebhookDown
        expr: absent(startup_boost_certificate_expiry_timestamp_seconds)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No webhook is up, so pods are created without their boost.
      # A webhook cannot count the calls that never reach it, so this needs the API server's own metrics.
      - alert: StartupBoostWebhookUnreachable
        # Newer versions of Kubernetes end the metric's name with _total.
        expr: >-
          sum(increase(apiserver_admission_webhook_fail_open_total{name=~".+[.]pods[.]startup-boost"}[30m])) > 0
          or sum(increase(apiserver_admission_webhook_fail_open_count{name=~".+[.]pods[.]startup-boost"}[30m])) > 0
        for: 35m
        labels: {severity: warning}
        annotations:
          summary: The API server's calls to the webhook fail, so pods are created without their boost. Check the firewall.
      - alert: StartupBoostPodsStuck
        expr: sum by (reason) (startup_boost_stuck_pods) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Boosts are stuck ({{ $labels.reason }}). Run: kubectl boost status -A"
      - alert: StartupBoostSlowUnboost
        expr: histogram_quantile(0.9, sum by (le) (rate(startup_boost_unboost_delay_seconds_bucket[10m]))) > 15
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Boosts come off more than 15 s late.
      - alert: StartupBoostAdmissionErrors
        expr: sum(rate(startup_boost_admissions_total{outcome="error"}[10m])) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The webhook cannot plan some pods, and admits them unboosted.
      - alert: StartupBoostWatchStale
        expr: min by (watch) (startup_boost_watch_healthy) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The watch of {{ $labels.watch }} is not current."
      - alert: StartupBoostFileBroken
        expr: min by (file) (startup_boost_file_healthy) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.file }} file is broken. The last good one serves only until the webhook restarts."
      - alert: StartupBoostCertificateExpiring
        expr: min(startup_boost_certificate_expiry_timestamp_seconds) - time() < 14 * 86400
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: The webhook's certificate expires within 14 days.
