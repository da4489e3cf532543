# promtool test rules trapline.rules.test.yml
rule_files:
  - trapline.rules.yml

tests:
  - name: a daemon that is well for an hour, and then has every fault
    interval: 1m
    input_series:
      - { series: 'up{job="trapline"}', values: "1x60 0x30" }
      - { series: "trapline_store_failing", values: "0x60 1x30" }
      - { series: "trapline_shed_total", values: "5x90" }
      - { series: "trapline_kernel_drops_total", values: "0x60 1+1x30" }
      - { series: 'trapline_target_failing{target="chat"}', values: "0x60 1x30" }
      - { series: 'trapline_delivery_failures_total{target="chat"}', values: "0x60 2+2x30" }
      - { series: 'trapline_outbox_pending{target="chat"}', values: "3x60 2000x30" }
      - { series: "trapline_dead_letters", values: "0x60 1x30" }
      - { series: 'trapline_rejected_total{reason="malformed"}', values: "0+1x90" }
      - { series: 'trapline_rejected_total{reason="wrong_digest"}', values: "0x60 1x30" }
      - { series: 'trapline_reloads_total{result="ok"}', values: "1x90" }
      - { series: 'trapline_reloads_total{result="failed"}', values: "0x60 1x30" }
    promql_expr_test:
      - expr: ALERTS
        eval_time: 60m
        exp_samples: []
      - expr: count(ALERTS{alertstate="firing"})
        eval_time: 85m
        exp_samples: [{ labels: "{}", value: 8 }]
