# Alerts for Prometheus. Name this file under `rule_files` in prometheus.yml.
# The waits match those of `collect --notify`, which docs/alerts.md explains.
groups:
  - name: tinytally
    rules:
      - alert: TinytallyBoardSilent
        expr: tinytally_finding{finding="silent"}
        keep_firing_for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.device }} has missed three of its reports."}

      - alert: TinytallyBoardRestarting
        expr: tinytally_finding{finding="restarting"}
        keep_firing_for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.device }} restarts again and again."}

      - alert: TinytallyBoardLosingData
        expr: max without (name) (tinytally_finding{finding="losing"})
        keep_firing_for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.device }} is losing data."}

      - alert: TinytallyRuleBroken
        expr: tinytally_finding{finding="rule"}
        keep_firing_for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.device }} breaks the rule {{ $labels.rule }}."}

      # Chance gets a new try at every scrape. So these two fire only for a finding that is clear,
      # or for one that has outlasted its day of data.
      - alert: TinytallyBoardOdd
        expr: >
          tinytally_finding{finding="odd"} and (
            tinytally_finding_is_clear == 1
            or count_over_time(tinytally_finding[1d:5m]) >= 288
          )
        keep_firing_for: 6h
        labels: {severity: info}
        annotations: {summary: "{{ $labels.device }} is far from its peers in {{ $labels.name }}."}

      - alert: TinytallyFirmwareChanged
        expr: >
          tinytally_finding{finding="changed"} and (
            tinytally_finding_is_clear == 1
            or count_over_time(tinytally_finding[1d:5m]) >= 288
          )
        keep_firing_for: 6h
        labels: {severity: info}
        annotations: {summary: "{{ $labels.name }} changed from {{ $labels.upgrade }}."}

      - alert: TinytallyCollectorUnwell
        expr: tinytally_collector_healthy == 0
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The collector has a trouble, which its /health names."}

      - alert: TinytallyFindingsMissing
        expr: absent(tinytally_findings)
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "No findings come from tinytally, so no board is being watched."}
