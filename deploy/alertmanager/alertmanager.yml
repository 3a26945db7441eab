# An example: put in your own mail server and addresses.
global:
  smtp_smarthost: mail.example.org:587
  smtp_from: quaketensor@example.org

route:
  receiver: duty
  group_by: [alertname]
  group_wait: 10s
  repeat_interval: 4h

receivers:
  - name: duty
    email_configs:
      - to: duty@example.org
        send_resolved: true
