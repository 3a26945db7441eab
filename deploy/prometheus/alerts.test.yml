# promtool test rules alerts.test.yml
# Each alert is quiet at the first time and fires at the second.
rule_files: [alerts.yml]
evaluation_interval: 15s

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
            exp_annotations:
              summary: "The daemon does not answer."
              runbook_url: "/user/runbook.md#quaketensordown"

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
            exp_annotations:
              summary: "No daemon leads, so no event is being solved."
              runbook_url: "/user/runbook.md#quaketensornoleader"

  - interval: 1m
    input_series:
      - {series: 'quaketensor_database_up', values: 1x9 0x30}
    alert_rule_test:
      - {alertname: QuaketensorDatabaseDown, eval_time: 8m, exp_alerts: []}
      - alertname: QuaketensorDatabaseDown
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "The database does not answer."
              runbook_url: "/user/runbook.md#quaketensordatabasedown"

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
            exp_annotations:
              summary: "Over 30 % of the stations are more than ten minutes late."
              runbook_url: "/user/runbook.md#quaketensorstreamsstale"

  - interval: 1m
    input_series:
      - {series: 'quaketensor_catalog_poll_age_seconds{catalog="local"}', values: 0+60x40}
    alert_rule_test:
      - {alertname: QuaketensorCatalogStale, eval_time: 9m, exp_alerts: []}
      - alertname: QuaketensorCatalogStale
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, catalog: local}
            exp_annotations:
              summary: "The catalog local has not answered for ten minutes."
              runbook_url: "/user/runbook.md#quaketensorcatalogstale"

  - interval: 1m
    input_series:
      - {series: 'quaketensor_queue_age_seconds', values: 0+60x40}
    alert_rule_test:
      - {alertname: QuaketensorQueueStuck, eval_time: 14m, exp_alerts: []}
      - alertname: QuaketensorQueueStuck
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "A job has had its data for 15 minutes and is not finished."
              runbook_url: "/user/runbook.md#quaketensorqueuestuck"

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
            exp_annotations:
              summary: "Several solves have failed within half an hour."
              runbook_url: "/user/runbook.md#quaketensorsolvesfailing"

  - interval: 1m
    input_series:
      - {series: 'quaketensor_outbox_age_seconds{target="bulletin"}', values: 0+60x40}
    alert_rule_test:
      - {alertname: QuaketensorOutboxUndelivered, eval_time: 9m, exp_alerts: []}
      - alertname: QuaketensorOutboxUndelivered
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, target: bulletin}
            exp_annotations:
              summary: "A notice for bulletin has waited for ten minutes."
              runbook_url: "/user/runbook.md#quaketensoroutboxundelivered"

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
            exp_annotations:
              summary: "Under a tenth of the disk of the buffer folder is free."
              runbook_url: "/user/runbook.md#quaketensordisklow"

  - interval: 1m
    input_series:
      - {series: 'quaketensor_metadata_age_seconds', values: 40000x9 200000x30}
    alert_rule_test:
      - {alertname: QuaketensorMetadataStale, eval_time: 15m, exp_alerts: []}
      - alertname: QuaketensorMetadataStale
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "Station metadata have not been refreshed for two days."
              runbook_url: "/user/runbook.md#quaketensormetadatastale"

  - interval: 1m
    input_series:
      - {series: 'quaketensor_channel_fault{channel="XX.A..HHZ",fault="reversed-polarity"}', values: _x10 1x30}
    alert_rule_test:
      - {alertname: QuaketensorChannelFault, eval_time: 8m, exp_alerts: []}
      - alertname: QuaketensorChannelFault
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: info, channel: XX.A..HHZ, fault: reversed-polarity}
            exp_annotations:
              summary: "XX.A..HHZ has a persistent fault: reversed-polarity."
              runbook_url: "/user/runbook.md#quaketensorchannelfault"

  - interval: 1m
    input_series:
      - {series: quaketensor_lasting_magnitude_step, values: 0x10 0.42x30}
    alert_rule_test:
      - {alertname: QuaketensorMagnitudeStep, eval_time: 8m, exp_alerts: []}
      - alertname: QuaketensorMagnitudeStep
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: info}
            exp_annotations:
              summary: "Our Mw keeps differing from the catalog's magnitude by +0.4."
              runbook_url: "/user/runbook.md#quaketensormagnitudestep"

  - interval: 1m
    input_series:
      - {series: quaketensor_doubted_events, values: 0x10 2x30}
    alert_rule_test:
      - {alertname: QuaketensorConfirmedSolutionInDoubt, eval_time: 8m, exp_alerts: []}
      - alertname: QuaketensorConfirmedSolutionInDoubt
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "The catalog no longer bears out 2 confirmed solutions."
              runbook_url: "/user/runbook.md#quaketensorconfirmedsolutionindoubt"

  # A station counts as dead a minute after it stops. The first outage lasts 105 s, and rings nothing.
  # The second starts at 9m, and rings within three minutes.
  - interval: 15s
    input_series:
      - {series: 'quaketensor_live_stations', values: 96x7 0x2 96x28 2x30}
      - {series: 'quaketensor_needed_stations', values: 3x80}
    alert_rule_test:
      - {alertname: QuaketensorDeaf, eval_time: 2m30s, exp_alerts: []}
      - {alertname: QuaketensorDeaf, eval_time: 3m, exp_alerts: []}
      - alertname: QuaketensorDeaf
        eval_time: 11m30s
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: "Only 2 stations are live, which is too few to solve an event."
              runbook_url: "/user/runbook.md#quaketensordeaf"

  - interval: 15s
    input_series:
      - {series: 'quaketensor_seedlink_dead{server="a:18000"}', values: 0x7 1x2 0x28 1x30}
    alert_rule_test:
      - {alertname: QuaketensorSeedLinkDead, eval_time: 2m30s, exp_alerts: []}
      - {alertname: QuaketensorSeedLinkDead, eval_time: 3m, exp_alerts: []}
      - alertname: QuaketensorSeedLinkDead
        eval_time: 11m30s
        exp_alerts:
          - exp_labels: {severity: critical, server: "a:18000"}
            exp_annotations:
              summary: "The SeedLink server a:18000 is away, or sends nothing on time."
              runbook_url: "/user/runbook.md#quaketensorseedlinkdead"

  - interval: 1m
    input_series:
      - {series: 'quaketensor_review_age_seconds', values: 0+60x40}
    alert_rule_test:
      - {alertname: QuaketensorReviewWaiting, eval_time: 29m, exp_alerts: []}
      - alertname: QuaketensorReviewWaiting
        eval_time: 32m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "An event has waited half an hour for review."
              runbook_url: "/user/runbook.md#quaketensorreviewwaiting"

  - interval: 1m
    input_series:
      - {series: 'quaketensor_reload_refused', values: 0x9 1x30}
    alert_rule_test:
      - {alertname: QuaketensorReloadRefused, eval_time: 8m, exp_alerts: []}
      - alertname: QuaketensorReloadRefused
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: "A reload was refused. The old settings are in force, and a restart may fail."
              runbook_url: "/user/runbook.md#quaketensorreloadrefused"

  - interval: 1m
    input_series:
      - {series: 'quaketensor_stream_latency_seconds{station="XX.A"}', values: 0+60x80}
      - {series: 'quaketensor_stream_latency_seconds{station="XX.B"}', values: 0+60x80}
      - {series: 'quaketensor_stream_never_seen{station="XX.B"}', values: 1x80}
    alert_rule_test:
      - {alertname: QuaketensorStationDead, eval_time: 59m, exp_alerts: []}
      - alertname: QuaketensorStationDead
        eval_time: 70m
        exp_alerts:
          - exp_labels: {severity: warning, station: XX.A}
            exp_annotations:
              summary: "XX.A has sent nothing for an hour."
              runbook_url: "/user/runbook.md#quaketensorstationdead"

  - interval: 1m
    input_series:
      - {series: 'quaketensor_stream_never_seen{station="XX.B"}', values: 1x80}
    alert_rule_test:
      - {alertname: QuaketensorStationNeverSeen, eval_time: 55m, exp_alerts: []}
      - alertname: QuaketensorStationNeverSeen
        eval_time: 65m
        exp_alerts:
          - exp_labels: {severity: info, station: XX.B}
            exp_annotations:
              summary: "XX.B is subscribed to, but has never been seen."
              runbook_url: "/user/runbook.md#quaketensorstationneverseen"
