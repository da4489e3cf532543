# Trapline's own health. Send these by a way that does not pass through Trapline.
groups:
  - name: trapline
    rules:
      - alert: TraplineDown
        expr: up{job="trapline"} == 0 or absent(up{job="trapline"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Trapline does not answer, so traps may be going unheard.

      - alert: TraplineStoreFailing
        expr: trapline_store_failing == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: Trapline cannot write to its state folder. `trapline status` says why.

      - alert: TraplineLosingTraps
        expr: increase(trapline_shed_total[10m]) + increase(trapline_kernel_drops_total[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: Traps came faster than Trapline could take them. Its console shows from whom.

      - alert: TraplineTargetFailing
        # A refused message leaves a target failing until the next one. That is a dead letter.
        expr: trapline_target_failing == 1 and increase(trapline_delivery_failures_total[5m]) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: Target {{ $labels.target }} takes no messages. `trapline status` has its error.

      - alert: TraplineBacklog
        expr: trapline_outbox_pending > 1000
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Target {{ $labels.target }} is over a thousand messages behind.

      - alert: TraplineDeadLetters
        expr: trapline_dead_letters > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A target refused messages for good. See `trapline outbox --state dead`.

      - alert: TraplineRejectingSenders
        # The other reasons are mostly scanners, and the first step of an SNMPv3 inform.
        expr: >
          increase(trapline_rejected_total{
            reason=~"unknown_community|unknown_user|wrong_digest|decryption_failed|security_level"
          }[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: Senders are rejected as {{ $labels.reason }}. `trapline rejects` has the fix.

      - alert: TraplineReloadFailed
        expr: >
          increase(trapline_reloads_total{result="failed"}[1h]) > 0
          unless ignoring (result) increase(trapline_reloads_total{result="ok"}[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: A reload failed, and the old config still runs. `trapline check` says why.
