groups:
  - name: rectivol-surfaces
    interval: 1m
    rules:
      # A failed name that stays silent has been delisted: it is no longer carried, and no longer due.
      - alert: RectivolSurfaceMissing
        expr: |
          count by (namespace) (
            min by (namespace, underlying) (rectivol_surface_overdue_seconds) > 3600
            unless on (namespace, underlying) rectivol_surface_status{status="failed"}
          )
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "Underlyings with no surface an hour after their close: {{ $value }}"
          runbook: docs/runbook.md#rectivolsurfacemissing

      # When a feed stops, surfaces still come, carried, so the rule above stays quiet.
      - alert: RectivolMarketNotFresh
        expr: |
          count by (namespace) (rectivol_surface_status{status=~"degraded|carried"})
            / count by (namespace) (rectivol_surface_status{status!="failed"}) > 0.25
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of surfaces are degraded or carried"
          runbook: docs/runbook.md#rectivolmarketnotfresh

      - alert: RectivolSurfaceFailed
        expr: sum by (namespace) (increase(rectivol_surfaces_total{status="failed"}[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: A surface was published as failed in the last hour
          runbook: docs/runbook.md#rectivolsurfacefailed

      # High for any name, or high for this one. In a small chain a few quotes are a large share.
      - alert: RectivolOutlierSpike
        expr: |
          (
            max by (namespace, underlying) (rectivol_rectified_fraction) > 0.25
            or
            max by (namespace, underlying) (rectivol_rectified_fraction) > 0.1 +
              quantile_over_time(0.5, (max by (namespace, underlying) (rectivol_rectified_fraction))[7d:4h])
          )
          and on (namespace, underlying) rectivol_chain_quotes >= 100
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of {{ $labels.underlying }}'s quotes were rectified"
          runbook: docs/runbook.md#rectivoloutlierspike

  - name: rectivol-consumer
    interval: 1m
    rules:
      - alert: RectivolDeadLetters
        expr: sum by (namespace, reason) (increase(rectivol_dead_letters_total[30m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "Input was dead-lettered as {{ $labels.reason }}"
          runbook: docs/runbook.md#rectivoldeadletters

      # One dead letter can stand for many refused records.
      - alert: RectivolDeadLetterFlood
        expr: |
          sum by (namespace) (increase(rectivol_dead_letters_total[10m])) > 1000
          or
          sum by (namespace) (increase(rectivol_refused_records_total{reason!="after_close"}[10m])) > 10000
        labels: {severity: critical}
        annotations:
          summary: Input is being dead-lettered in bulk
          runbook: docs/runbook.md#rectivoldeadletterflood

      # The group's committed lag is a whole day by design, so it cannot show this.
      - alert: RectivolConsumerStalled
        expr: |
          sum by (namespace, instance) (rectivol_backlog_messages) > 0
          and
          sum by (namespace, instance) (increase(rectivol_messages_total[5m])) == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has messages waiting and reads none"
          runbook: docs/runbook.md#rectivolconsumerstalled

      - alert: RectivolNotReady
        expr: max by (namespace, instance) (rectivol_ready) == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not connected, or has not restored its state"
          runbook: docs/runbook.md#rectivolnotready

      # With no replica there are no metrics, and every other rule is quiet.
      - alert: RectivolDown
        expr: absent(rectivol_assigned_partitions > 0)
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: No replica is reading quotes
          runbook: docs/runbook.md#rectivoldown

      - alert: RectivolStateErrors
        expr: sum by (namespace) (increase(rectivol_state_errors_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: A state record could not be read or stored
          runbook: docs/runbook.md#rectivolstateerrors
