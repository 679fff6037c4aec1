# What the service cannot report itself, since it may be the part that is down.
# The rules expect a scrape job named spotpilot. docs/runbook.md says what to do.
groups:
  - name: spotpilot
    rules:
      - alert: SpotPilotDown
        expr: up{job="spotpilot"} == 0 or absent(up{job="spotpilot"})
        for: 2m
        labels: {severity: critical}
        annotations: {summary: A SpotPilot process does not answer.}
      - alert: SpotPilotNotReady
        expr: spotpilot_ready == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The {{ $labels.check }} check fails."}
      - alert: SpotPilotPricesLate
        expr: max by (day) (spotpilot_prices_overdue_seconds) > 1800
        labels: {severity: critical}
        annotations: {summary: "The prices for {{ $labels.day }} are over 30 minutes late."}
      - alert: SpotPilotIntakeLag
        expr: max(spotpilot_intake_lag_seconds) > 120
        for: 2m
        labels: {severity: critical}
        annotations: {summary: Telemetry waits over two minutes before it is stored.}
      - alert: SpotPilotRoundsUnfinished
        expr: min(min_over_time(spotpilot_sites_due[30m])) > 0
        for: 30m
        labels: {severity: warning}
        annotations: {summary: No round has reached every site for half an hour.}
      - alert: SpotPilotWebhookStuck
        expr: max by (webhook) (spotpilot_webhook_backlog) > 0
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "Alerts do not reach {{ $labels.webhook }}."}
