rule_files: [prometheus-rules.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="spotpilot"}', values: 1x9 0x60}
      - {series: 'spotpilot_ready{check="broker"}', values: 1x9 0x60}
      - {series: 'spotpilot_prices_overdue_seconds{day="tomorrow"}', values: 0+60x70}
      - {series: spotpilot_intake_lag_seconds, values: 0+10x70}
      - {series: spotpilot_sites_due, values: 0x5 9x65}
      - {series: 'spotpilot_webhook_backlog{webhook="ops_slack"}', values: 1x70}
    promql_expr_test:
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 9m, exp_samples: []}
      - {expr: 'count(ALERTS{alertstate="firing"})', eval_time: 70m, exp_samples: [{value: 6}]}
