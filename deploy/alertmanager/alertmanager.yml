# An example: put in your own mail server and addresses.
global:
  smtp_smarthost: mail.example.org:587
  smtp_from: quaketensor@example.org

route:
  receiver: duty
  group_by: [alertname]
  group_wait: 10s
  repeat_interval: 4h
  routes:
    # Single stations can wait for the morning.
    - matchers: ['alertname =~ "QuaketensorStation.*|QuaketensorChannelFault"']
      receiver: field
      group_wait: 10m
      group_interval: 6h
      repeat_interval: 72h
    # Stations fall silent a little after their server, so wait and see if deafness follows.
    - matchers: ['alertname = "QuaketensorSeedLinkDead"']
      group_wait: 1m

# One cause sends one message.
inhibit_rules:
  # Not the other way round: a server that has long been dead must not hide new deafness.
  - source_matchers: ['alertname = "QuaketensorDeaf"']
    target_matchers: ['alertname = "QuaketensorSeedLinkDead"']
    equal: [instance]
  - source_matchers: ['alertname =~ "QuaketensorDeaf|QuaketensorSeedLinkDead"']
    target_matchers: ['alertname =~ "QuaketensorStreamsStale|QuaketensorStation.*"']
    equal: [instance]
  - source_matchers: ['alertname = "QuaketensorDatabaseDown"']
    target_matchers: ['alertname =~ "QuaketensorNoLeader|QuaketensorQueueStuck"']

receivers:
  - name: duty
    email_configs:
      - to: duty@example.org
        send_resolved: true
  - name: field
    email_configs:
      - to: stations@example.org
