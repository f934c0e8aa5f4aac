# promtool test rules deploy/prometheus/alerts.test.yml
rule_files:
  - alerts.yml
evaluation_interval: 1m

tests:
  - name: a surface is missing an hour after the close, unless its name has failed and gone
    interval: 1m
    input_series:
      - {series: 'rectivol_surface_overdue_seconds{underlying="LATE"}', values: 0+60x90}
      - {series: 'rectivol_surface_overdue_seconds{underlying="PROMPT"}', values: 0+60x16 0x74}
      - {series: 'rectivol_surface_overdue_seconds{underlying="GONE"}', values: 900000+60x90}
      - {series: 'rectivol_surface_status{underlying="GONE",status="failed"}', values: 1x90}
    alert_rule_test:
      - alertname: RectivolSurfaceMissing
        eval_time: 55m
        exp_alerts: []
      - alertname: RectivolSurfaceMissing
        eval_time: 75m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Underlyings with no surface an hour after their close: 1"
              runbook: docs/runbook.md#rectivolsurfacemissing

  - name: a feed that stops shows as a market of carried surfaces
    interval: 1m
    input_series:
      - {series: 'rectivol_surface_status{underlying="A",status="fresh"}', values: 1x60}
      - {series: 'rectivol_surface_status{underlying="B",status="fresh"}', values: 1x20 stale}
      - {series: 'rectivol_surface_status{underlying="B",status="carried"}', values: _x21 1x39}
      - {series: 'rectivol_surface_status{underlying="GONE",status="failed"}', values: 1x60}
    alert_rule_test:
      - alertname: RectivolMarketNotFresh
        eval_time: 20m
        exp_alerts: []
      - alertname: RectivolMarketNotFresh
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "50% of surfaces are degraded or carried"
              runbook: docs/runbook.md#rectivolmarketnotfresh

  - name: one failed surface or state error is told, and an hour later forgotten
    interval: 1m
    input_series:
      - {series: 'rectivol_surfaces_total{status="failed"}', values: 0x10 1x80}
      - {series: 'rectivol_state_errors_total', values: 0x10 1x80}
    alert_rule_test:
      - alertname: RectivolSurfaceFailed
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "A surface was published as failed in the last hour"
              runbook: docs/runbook.md#rectivolsurfacefailed
      - alertname: RectivolStateErrors
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "A state record could not be read or stored"
              runbook: docs/runbook.md#rectivolstateerrors
      - alertname: RectivolSurfaceFailed
        eval_time: 80m
        exp_alerts: []

  - name: a spike is judged against the name's own week, across a change of pod
    interval: 3m
    input_series:
      - {series: 'rectivol_rectified_fraction{underlying="JUMPS",pod="old"}', values: 0.01x280}
      - {series: 'rectivol_rectified_fraction{underlying="JUMPS",pod="new"}', values: _x285 0.15x20}
      - {series: 'rectivol_rectified_fraction{underlying="NOISY"}', values: 0.15x305}
      - {series: 'rectivol_rectified_fraction{underlying="BROKEN"}', values: 0.4x305}
      - {series: 'rectivol_rectified_fraction{underlying="TINY"}', values: 0.4x305}
      - {series: 'rectivol_chain_quotes{underlying="JUMPS"}', values: 900x305}
      - {series: 'rectivol_chain_quotes{underlying="NOISY"}', values: 900x305}
      - {series: 'rectivol_chain_quotes{underlying="BROKEN"}', values: 900x305}
      - {series: 'rectivol_chain_quotes{underlying="TINY"}', values: 20x305}
    alert_rule_test:
      - alertname: RectivolOutlierSpike
        eval_time: 15h
        exp_alerts:
          - exp_labels: {severity: warning, underlying: JUMPS}
            exp_annotations:
              summary: "15% of JUMPS's quotes were rectified"
              runbook: docs/runbook.md#rectivoloutlierspike
          - exp_labels: {severity: warning, underlying: BROKEN}
            exp_annotations:
              summary: "40% of BROKEN's quotes were rectified"
              runbook: docs/runbook.md#rectivoloutlierspike

  - name: one dead letter warns, and a flood pages
    interval: 1m
    input_series:
      - {series: 'rectivol_dead_letters_total{reason="malformed"}', values: 0x5 1x15 1+500x20}
      - {series: 'rectivol_dead_letters_total{reason="late"}', values: 0x40}
    alert_rule_test:
      - alertname: RectivolDeadLetters
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: warning, reason: malformed}
            exp_annotations:
              summary: "Input was dead-lettered as malformed"
              runbook: docs/runbook.md#rectivoldeadletters
      - alertname: RectivolDeadLetterFlood
        eval_time: 10m
        exp_alerts: []
      - alertname: RectivolDeadLetterFlood
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Input is being dead-lettered in bulk"
              runbook: docs/runbook.md#rectivoldeadletterflood

  - name: a day sent late in large batches is a flood too
    interval: 1m
    input_series:
      - {series: 'rectivol_refused_records_total{reason="late"}', values: 0x5 30000x10}
    alert_rule_test:
      - alertname: RectivolDeadLetterFlood
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Input is being dead-lettered in bulk"
              runbook: docs/runbook.md#rectivoldeadletterflood

  - name: a consumer is stalled if it has a backlog and reads nothing, and not if it is idle or busy
    interval: 1m
    input_series:
      - {series: 'rectivol_backlog_messages{instance="stuck",partition="0"}', values: 50x30}
      - {series: 'rectivol_messages_total{instance="stuck"}', values: 100x30}
      - {series: 'rectivol_backlog_messages{instance="idle",partition="0"}', values: 0x30}
      - {series: 'rectivol_messages_total{instance="idle"}', values: 100x30}
      - {series: 'rectivol_backlog_messages{instance="busy",partition="0"}', values: 50x30}
      - {series: 'rectivol_messages_total{instance="busy"}', values: 0+100x30}
    alert_rule_test:
      - alertname: RectivolConsumerStalled
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical, instance: stuck}
            exp_annotations:
              summary: "stuck has messages waiting and reads none"
              runbook: docs/runbook.md#rectivolconsumerstalled

  - name: a restart is let pass, and a lasting outage is not
    interval: 1m
    input_series:
      - {series: 'rectivol_ready{instance="a"}', values: 1x5 0x3 1x10 0x20}
      - {series: 'rectivol_assigned_partitions{instance="a"}', values: 12x5 0x3 12x10 0x20}
    alert_rule_test:
      - alertname: RectivolNotReady
        eval_time: 18m
        exp_alerts: []
      - alertname: RectivolDown
        eval_time: 18m
        exp_alerts: []
      - alertname: RectivolNotReady
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: "a is not connected, or has not restored its state"
              runbook: docs/runbook.md#rectivolnotready
      - alertname: RectivolDown
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "No replica is reading quotes"
              runbook: docs/runbook.md#rectivoldown

  - name: a name stops paging once it is retired
    interval: 1m
    input_series:
      - {series: 'rectivol_surface_overdue_seconds{underlying="DELISTED"}', values: 90000+60x30 stale}
      - {series: 'rectivol_surface_status{underlying="DELISTED",status="carried"}', values: 1x30 stale}
      - {series: 'rectivol_surface_overdue_seconds{underlying="LISTED"}', values: 0x40}
      - {series: 'rectivol_surface_status{underlying="LISTED",status="fresh"}', values: 1x40}
    promql_expr_test:
      - expr: count(ALERTS{alertstate="firing", alertname!="RectivolDown"})
        eval_time: 30m
        exp_samples: [{labels: "{}", value: 2}]
      - expr: ALERTS{alertname!="RectivolDown"}
        eval_time: 32m
        exp_samples: []

  - name: a name that spans partitions counts once, however many replicas see it, until a day comes whole
    interval: 1m
    input_series:
      - {series: 'rectivol_split_feed{underlying="SPX",pod="a"}', values: 1x20 stale}
      - {series: 'rectivol_split_feed{underlying="SPX",pod="b"}', values: 1x20 stale}
      - {series: 'rectivol_split_feed{underlying="NDX",pod="b"}', values: 1x20 stale}
    alert_rule_test:
      - alertname: RectivolSplitFeed
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Underlyings whose quotes span partitions: 2"
              runbook: docs/runbook.md#rectivolsplitfeed
      - alertname: RectivolSplitFeed
        eval_time: 22m
        exp_alerts: []

  - name: what a replica did before its first scrape is told once, and not again for a missed scrape
    interval: 1m
    input_series:
      - {series: 'rectivol_dead_letters_total{reason="malformed"}', values: _x10 2000x40 stale _x5 2000x60}
    alert_rule_test:
      - alertname: RectivolDeadLetterFlood
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Input is being dead-lettered in bulk"
              runbook: docs/runbook.md#rectivoldeadletterflood
      - alertname: RectivolDeadLetters
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, reason: malformed}
            exp_annotations:
              summary: "Input was dead-lettered as malformed"
              runbook: docs/runbook.md#rectivoldeadletters
    promql_expr_test:
      - expr: max_over_time(ALERTS{alertname=~"RectivolDeadLetter.*"}[65m])
        eval_time: 110m
        exp_samples: []

  - name: a topic that is left out is noted once for all replicas
    interval: 1m
    input_series:
      - {series: 'rectivol_topic_left_out{topic="rectivol.checkpoints",pod="a"}', values: 1x20}
      - {series: 'rectivol_topic_left_out{topic="rectivol.checkpoints",pod="b"}', values: 1x20}
    alert_rule_test:
      - alertname: RectivolTopicLeftOut
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: info, topic: rectivol.checkpoints}
            exp_annotations:
              summary: "The service is running without the topic rectivol.checkpoints"
              runbook: docs/runbook.md#rectivoltopicleftout
