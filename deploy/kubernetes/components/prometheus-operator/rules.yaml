# Made by make-rules.sh from deploy/prometheus/alerts.yml. Change that file, not this one.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: rectivol
spec:
  # `increase` misses what a new replica did before its first scrape. So where a rule takes a counter's rise, it adds
  # the first value of each series that began in the window.
  groups:
    - name: rectivol-surfaces
      interval: 1m
      rules:
        # A failed name that stays silent is no longer carried, and no longer due. A retired name has no series.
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
          expr: |
            sum by (namespace) (
              increase(rectivol_surfaces_total{status="failed"}[1h])
              or label_replace(
                min_over_time(rectivol_surfaces_total{status="failed"}[1h])
                unless last_over_time(rectivol_surfaces_total{status="failed"}[1d] offset 1h),
                "part", "first", "", "")
            ) > 0
          labels: {severity: warning}
          annotations:
            summary: A surface was published as failed in the last hour
            runbook: docs/runbook.md#rectivolsurfacefailed

        # One alert for all names: a producer that keys by contract splits every one of them.
        - alert: RectivolSplitFeed
          expr: count by (namespace) (max by (namespace, underlying) (rectivol_split_feed) > 0)
          for: 5m
          labels: {severity: critical}
          annotations:
            summary: "Underlyings whose quotes span partitions: {{ $value }}"
            runbook: docs/runbook.md#rectivolsplitfeed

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
          expr: |
            sum by (namespace, reason) (
              increase(rectivol_dead_letters_total[30m])
              or label_replace(
                min_over_time(rectivol_dead_letters_total[30m])
                unless last_over_time(rectivol_dead_letters_total[1d] offset 30m),
                "part", "first", "", "")
            ) > 0
          labels: {severity: warning}
          annotations:
            summary: "Input was dead-lettered as {{ $labels.reason }}"
            runbook: docs/runbook.md#rectivoldeadletters

        # One dead letter can stand for many refused records.
        - alert: RectivolDeadLetterFlood
          expr: |
            sum by (namespace) (
              increase(rectivol_dead_letters_total[10m])
              or label_replace(
                min_over_time(rectivol_dead_letters_total[10m])
                unless last_over_time(rectivol_dead_letters_total[1d] offset 10m),
                "part", "first", "", "")
            ) > 1000
            or
            sum by (namespace) (
              increase(rectivol_refused_records_total{reason!="after_close"}[10m])
              or label_replace(
                min_over_time(rectivol_refused_records_total{reason!="after_close"}[10m])
                unless last_over_time(rectivol_refused_records_total{reason!="after_close"}[1d] offset 10m),
                "part", "first", "", "")
            ) > 10000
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
          expr: |
            sum by (namespace) (
              increase(rectivol_state_errors_total[1h])
              or label_replace(
                min_over_time(rectivol_state_errors_total[1h])
                unless last_over_time(rectivol_state_errors_total[1d] offset 1h),
                "part", "first", "", "")
            ) > 0
          labels: {severity: warning}
          annotations:
            summary: A state record could not be read or stored
            runbook: docs/runbook.md#rectivolstateerrors

        - alert: RectivolTopicLeftOut
          expr: max by (namespace, topic) (rectivol_topic_left_out) > 0
          for: 15m
          labels: {severity: info}
          annotations:
            summary: "The service is running without the topic {{ $labels.topic }}"
            runbook: docs/runbook.md#rectivoltopicleftout
