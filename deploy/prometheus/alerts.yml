# Each alert has a section of its name in docs/runbook.md. Prometheus serves that page, and the
# links lead to it, if it is started with --web.user-assets= and the path of the docs folder.
groups:
  - name: quaketensor
    rules:
      - alert: QuaketensorDown
        expr: up{job="quaketensor"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The daemon does not answer."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensordown"

      - alert: QuaketensorNoLeader
        expr: max by (job) (quaketensor_leader) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No daemon leads, so no event is being solved."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensornoleader"

      - alert: QuaketensorDatabaseDown
        expr: quaketensor_database_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The database does not answer."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensordatabasedown"

      - alert: QuaketensorDeaf
        expr: quaketensor_live_stations < quaketensor_needed_stations
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Only {{ $value }} stations are live, which is too few to solve an event."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensordeaf"

      - alert: QuaketensorSeedLinkDead
        expr: quaketensor_seedlink_dead > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The SeedLink server {{ $labels.server }} is away, or sends nothing on time."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensorseedlinkdead"

      - alert: QuaketensorStreamsStale
        expr: avg without (station) (quaketensor_stream_latency_seconds > bool 600) > 0.3
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Over 30 % of the stations are more than ten minutes late."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensorstreamsstale"

      - alert: QuaketensorCatalogStale
        expr: quaketensor_catalog_poll_age_seconds > 600
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The catalog {{ $labels.catalog }} has not answered for ten minutes."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensorcatalogstale"

      - alert: QuaketensorQueueStuck
        expr: quaketensor_queue_age_seconds > 900
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "A job has had its data for 15 minutes and is not finished."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensorqueuestuck"

      - alert: QuaketensorSolvesFailing
        expr: sum without (reason) (increase(quaketensor_failures_total{reason=~"solver-error|timeout|out-of-memory|worker-died|planning|internal"}[30m])) > 2.5
        labels: {severity: warning}
        annotations:
          summary: "Several solves have failed within half an hour."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensorsolvesfailing"

      - alert: QuaketensorOutboxUndelivered
        expr: quaketensor_outbox_age_seconds > 600
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "A notice for {{ $labels.target }} has waited for ten minutes."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensoroutboxundelivered"

      - alert: QuaketensorDiskLow
        expr: quaketensor_disk_free_bytes / quaketensor_disk_size_bytes < 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Under a tenth of the disk of the {{ $labels.folder }} folder is free."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensordisklow"

      - alert: QuaketensorMetadataStale
        expr: quaketensor_metadata_age_seconds > 2 * 86400
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Station metadata have not been refreshed for two days."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensormetadatastale"

      - alert: QuaketensorConfirmedSolutionInDoubt
        expr: quaketensor_doubted_events > 0
        labels: {severity: warning}
        annotations:
          summary: "The catalog no longer bears out {{ $value }} confirmed solutions."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensorconfirmedsolutionindoubt"

      - alert: QuaketensorReviewWaiting
        expr: quaketensor_review_age_seconds > 1800
        labels: {severity: warning}
        annotations:
          summary: "An event has waited half an hour for review."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensorreviewwaiting"

      - alert: QuaketensorReloadRefused
        expr: quaketensor_reload_refused > 0
        labels: {severity: warning}
        annotations:
          summary: "A reload was refused. The old settings are in force, and a restart may fail."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensorreloadrefused"

      - alert: QuaketensorStationDead
        expr: quaketensor_stream_latency_seconds > 3600 unless quaketensor_stream_never_seen
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.station }} has sent nothing for an hour."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensorstationdead"

      - alert: QuaketensorStationNeverSeen
        expr: quaketensor_stream_never_seen > 0
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.station }} is subscribed to, but has never been seen."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensorstationneverseen"

      - alert: QuaketensorMagnitudeStep
        expr: quaketensor_lasting_magnitude_step != 0
        labels: {severity: info}
        annotations:
          summary: "Our Mw keeps differing from the catalog's magnitude by {{ $value | printf \"%+.1f\" }}."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensormagnitudestep"

      - alert: QuaketensorChannelFault
        expr: quaketensor_channel_fault > 0
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.channel }} has a persistent fault: {{ $labels.fault }}."
          runbook_url: "{{ $externalURL }}/user/runbook.md#quaketensorchannelfault"
