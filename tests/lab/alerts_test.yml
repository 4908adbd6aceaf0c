# For promtool test rules. Each alert has a gateway that raises it, and one that comes near and must not.
rule_files:
  - ../../packaging/monitoring/alerts.yml

tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="esp", instance="bad"}', values: 0x70 }
      - { series: 'up{job="esp", instance="good"}', values: 1x69 0 }
      - { series: 'up{job="another", instance="good"}', values: 0x70 }
      - { series: 'esp_dataplane_process_id{instance="bad"}', values: 7x60 9x9 }
      - { series: 'esp_dataplane_process_id{instance="good"}', values: 7x30 9x39 }
      - { series: 'esp_port_up{instance="bad"}', values: 0x70 }
      - { series: 'esp_port_up{instance="good"}', values: 1x70 }
      - { series: 'esp_port_received_packets_total{instance="bad"}', values: 0+10000x70 }
      - { series: 'esp_port_missed_packets_total{instance="bad"}', values: 0+20x70 }
      - { series: 'esp_port_received_packets_total{instance="good"}', values: 0+10000x70 }
      - { series: 'esp_port_missed_packets_total{instance="good"}', values: 0+5x70 }
      - { series: 'esp_core_polls_total{instance="bad"}', values: 0+100x70 }
      - { series: 'esp_core_busy_polls_total{instance="bad"}', values: 0+95x70 }
      - { series: 'esp_core_polls_total{instance="good"}', values: 0+100x70 }
      - { series: 'esp_core_busy_polls_total{instance="good"}', values: 0+85x70 }
      - { series: 'esp_buffers{instance="bad"}', values: 100x70 }
      - { series: 'esp_buffers_in_use{instance="bad"}', values: 95x70 }
      - { series: 'esp_buffers{instance="good"}', values: 100x70 }
      - { series: 'esp_buffers_in_use{instance="good"}', values: 85x70 }
      - { series: 'esp_dropped_packets_total{instance="bad", reason="no-iv"}', values: 0x69 1 }
      - { series: 'esp_dropped_packets_total{instance="bad", reason="no-route"}', values: 0+120x70 }
      - { series: 'esp_dropped_packets_total{instance="bad", reason="integrity"}', values: 0+120x70 }
      - { series: 'esp_dropped_packets_total{instance="good", reason="no-iv"}', values: 5x70 }
      - { series: 'esp_dropped_packets_total{instance="good", reason="no-sa"}', values: 0+30x70 }
      - { series: 'esp_dropped_packets_total{instance="good", reason="replay"}', values: 0+30x70 }
      - { series: 'esp_dropped_packets_total{instance="good", reason="discard"}', values: 0+9000x70 }
      - { series: 'esp_sas_omitted{instance="bad"}', values: 3x70 }
      - { series: 'esp_sas_omitted{instance="good"}', values: 0x70 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples:
          - { value: 1, labels: '{instance="bad", alertname="EspDown"}' }
          - { value: 1, labels: '{instance="bad", alertname="EspDataplaneRestarted"}' }
          - { value: 1, labels: '{instance="bad", alertname="EspLinkDown"}' }
          - { value: 1, labels: '{instance="bad", alertname="EspPortMissesFrames"}' }
          - { value: 1, labels: '{instance="bad", alertname="EspCoreSaturated"}' }
          - { value: 1, labels: '{instance="bad", alertname="EspBuffersLow"}' }
          - { value: 1, labels: '{instance="bad", alertname="EspCannotEncrypt"}' }
          - { value: 1, labels: '{instance="bad", alertname="EspDropsTraffic"}' }
          - { value: 1, labels: '{instance="bad", alertname="EspRejectsPackets"}' }
          - { value: 1, labels: '{instance="bad", alertname="EspSasUnwatched"}' }

  - interval: 1m
    input_series:
      - { series: 'esp_sa_state{sa="a", connection="dead", direction="out", state="expired"}', values: 1x5 }
      - { series: 'esp_sa_lifetime_used_ratio{sa="a", connection="dead", direction="out"}', values: 1x5 }
      - { series: 'esp_sa_state{sa="b", connection="dead", direction="in", state="active"}', values: 1x5 }
      - { series: 'esp_sa_state{sa="c", connection="rekeyed", direction="out", state="exhausted"}', values: 1x5 }
      - { series: 'esp_sa_state{sa="d", connection="rekeyed", direction="out", state="active"}', values: 1x5 }
      - { series: 'esp_sa_lifetime_used_ratio{sa="e", connection="old", direction="out"}', values: 0.97x5 }
      - { series: 'esp_sa_sequence_used_ratio{sa="e", connection="old", direction="out"}', values: 0.1x5 }
      - { series: 'esp_sa_lifetime_used_ratio{sa="f", connection="busy", direction="out"}', values: 0.1x5 }
      - { series: 'esp_sa_sequence_used_ratio{sa="f", connection="busy", direction="out"}', values: 0.97x5 }
      - { series: 'esp_sa_lifetime_used_ratio{sa="g", connection="rekeyed", direction="in"}', values: 0.97x5 }
      - { series: 'esp_sa_packets_total{sa="g", connection="rekeyed", direction="in"}', values: 9x5 }
      - { series: 'esp_sa_packets_total{sa="unlimited", connection="rekeyed", direction="in"}', values: 9x5 }
    alert_rule_test:
      - alertname: EspConnectionDead
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, connection: dead, direction: out }
            exp_annotations: { summary: Connection dead has no usable outbound SA }
      - alertname: EspConnectionNeedsRekey
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, connection: old, direction: out }
            exp_annotations: { summary: Connection old is using up its last outbound SA }
          - exp_labels: { severity: warning, connection: busy, direction: out }
            exp_annotations: { summary: Connection busy is using up its last outbound SA }
