# promtool test rules alerts.test.yml
# Each alert is quiet at the first time and fires at the second.
rule_files: [alerts.yml]

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="quaketensor"}', values: 1x9 0x30}
    alert_rule_test:
      - {alertname: QuaketensorDown, eval_time: 8m, exp_alerts: []}
      - alertname: QuaketensorDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, job: quaketensor}
            exp_annotations: {summary: "The daemon does not answer."}

  - interval: 1m
    input_series:
      - {series: 'quaketensor_leader{instance="a"}', values: 1x9 0x30}
      - {series: 'quaketensor_leader{instance="b"}', values: 0x40}
    alert_rule_test:
      - {alertname: QuaketensorNoLeader, eval_time: 8m, exp_alerts: []}
      - alertname: QuaketensorNoLeader
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "No daemon leads, so no event is being solved."}

  - interval: 1m
    input_series:
      - {series: 'quaketensor_database_up', values: 1x9 0x30}
    alert_rule_test:
      - {alertname: QuaketensorDatabaseDown, eval_time: 8m, exp_alerts: []}
      - alertname: QuaketensorDatabaseDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "The database does not answer."}

  - interval: 1m
    input_series:
      - {series: 'quaketensor_stream_latency_seconds{station="XX.A"}', values: 9000x40}
      - {series: 'quaketensor_stream_latency_seconds{station="XX.B"}', values: 3x9 900x30}
      - {series: 'quaketensor_stream_latency_seconds{station="XX.C"}', values: 3x40}
      - {series: 'quaketensor_stream_latency_seconds{station="XX.D"}', values: 3x40}
    alert_rule_test:
      - {alertname: QuaketensorStreamsStale, eval_time: 9m, exp_alerts: []}
      - alertname: QuaketensorStreamsStale
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "Over 30 % of the stations are more than ten minutes late."}

  - interval: 1m
    input_series:
      - {series: 'quaketensor_catalog_poll_age_seconds{catalog="local"}', values: 0+60x40}
    alert_rule_test:
      - {alertname: QuaketensorCatalogStale, eval_time: 9m, exp_alerts: []}
      - alertname: QuaketensorCatalogStale
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, catalog: local}
            exp_annotations: {summary: "The catalog local has not answered for ten minutes."}

  - interval: 1m
    input_series:
      - {series: 'quaketensor_queue_age_seconds', values: 0+60x40}
    alert_rule_test:
      - {alertname: QuaketensorQueueStuck, eval_time: 14m, exp_alerts: []}
      - alertname: QuaketensorQueueStuck
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: "A job has had its data for 15 minutes and is not finished."}

  - interval: 1m
    input_series:
      - {series: 'quaketensor_failures_total{reason="timeout"}', values: 0x4 1x5 4x30}
      - {series: 'quaketensor_failures_total{reason="catalog"}', values: 0+5x40}
    alert_rule_test:
      - {alertname: QuaketensorSolvesFailing, eval_time: 9m, exp_alerts: []}
      - alertname: QuaketensorSolvesFailing
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Several solves have failed within half an hour."}

  - interval: 1m
    input_series:
      - {series: 'quaketensor_outbox_age_seconds{target="bulletin"}', values: 0+60x40}
    alert_rule_test:
      - {alertname: QuaketensorOutboxUndelivered, eval_time: 9m, exp_alerts: []}
      - alertname: QuaketensorOutboxUndelivered
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, target: bulletin}
            exp_annotations: {summary: "A notice for bulletin has waited for ten minutes."}

  - interval: 1m
    input_series:
      - {series: 'quaketensor_disk_free_bytes{folder="buffer"}', values: 20x9 5x30}
      - {series: 'quaketensor_disk_size_bytes{folder="buffer"}', values: 100x40}
    alert_rule_test:
      - {alertname: QuaketensorDiskLow, eval_time: 15m, exp_alerts: []}
      - alertname: QuaketensorDiskLow
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning, folder: buffer}
            exp_annotations: {summary: "Under a tenth of the disk of the buffer folder is free."}

  - interval: 1m
    input_series:
      - {series: 'quaketensor_metadata_age_seconds', values: 40000x9 200000x30}
    alert_rule_test:
      - {alertname: QuaketensorMetadataStale, eval_time: 15m, exp_alerts: []}
      - alertname: QuaketensorMetadataStale
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "Station metadata have not been refreshed for two days."}

  - interval: 1m
    input_series:
      - {series: 'quaketensor_channel_fault{channel="XX.A..HHZ",fault="reversed-polarity"}', values: _x10 1x30}
    alert_rule_test:
      - {alertname: QuaketensorChannelFault, eval_time: 8m, exp_alerts: []}
      - alertname: QuaketensorChannelFault
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: info, channel: XX.A..HHZ, fault: reversed-polarity}
            exp_annotations: {summary: "XX.A..HHZ has a persistent fault: reversed-polarity."}

  - interval: 1m
    input_series:
      - {series: quaketensor_doubted_events, values: 0x10 2x30}
    alert_rule_test:
      - {alertname: QuaketensorConfirmedSolutionInDoubt, eval_time: 8m, exp_alerts: []}
      - alertname: QuaketensorConfirmedSolutionInDoubt
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: "The catalog no longer bears out 2 confirmed solutions."}
