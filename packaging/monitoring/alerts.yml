groups:
  - name: esp
    rules:
      - alert: EspDown
        expr: up{job="esp"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} gives no metrics: its control plane or its dataplane is down"

      - alert: EspDataplaneRestarted
        expr: changes(esp_dataplane_process_id[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The dataplane of {{ $labels.instance }} was started again"

      - alert: EspLinkDown
        expr: esp_port_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Port {{ $labels.port }} of {{ $labels.instance }} has no link"

      - alert: EspPortMissesFrames
        expr: rate(esp_port_missed_packets_total[5m]) > 0.001 * rate(esp_port_received_packets_total[5m])
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Port {{ $labels.port }} of {{ $labels.instance }} receives more than the cores can take"

      - alert: EspCoreSaturated
        expr: rate(esp_core_busy_polls_total[5m]) / rate(esp_core_polls_total[5m]) > 0.9
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Core {{ $labels.core }} of {{ $labels.instance }} is hardly ever idle"

      - alert: EspBuffersLow
        expr: esp_buffers_in_use / esp_buffers > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has few packet buffers left"

      # Nobody outside can cause these.
      - alert: EspCannotEncrypt
        expr: rate(esp_dropped_packets_total{reason=~"no-iv|unreserved|sequence-overflow|device"}[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} drops packets that it should protect: {{ $labels.reason }}"

      # Strangers can cause some of these, so a few are no news.
      - alert: EspDropsTraffic
        expr: >-
          rate(esp_dropped_packets_total{
            reason=~"no-sa|expired|selector-mismatch|encapsulation|no-route|no-neighbor|queue-full|no-buffer"}[5m]) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps dropping packets: {{ $labels.reason }}"

      - alert: EspRejectsPackets
        expr: rate(esp_dropped_packets_total{reason=~"integrity|replay"}[5m]) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps rejecting ESP packets: {{ $labels.reason }}"

      # An SA that is past its time is harmless while its connection has a newer one for that direction.
      - alert: EspConnectionDead
        expr: >-
          count without (sa, state) (esp_sa_state{state=~"expired|exhausted"})
          unless count without (sa, state) (esp_sa_state{state=~"active|soft-expired"})
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Connection {{ $labels.connection }} has no usable {{ $labels.direction }}bound SA"

      - alert: EspConnectionNeedsRekey
        expr: >-
          min without (sa) (
            esp_sa_lifetime_used_ratio > esp_sa_sequence_used_ratio
            or esp_sa_sequence_used_ratio
            or esp_sa_lifetime_used_ratio
            or 0 * esp_sa_packets_total
          ) > 0.95 < 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "Connection {{ $labels.connection }} is using up its last {{ $labels.direction }}bound SA"

      - alert: EspTablesNearlyFull
        expr: esp_table_counted_bytes / esp_table_limit_bytes > 0.9
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The tables of {{ $labels.instance }} are nearly full: see dataplane.maxTableBytes"

      - alert: EspQuotaRefuses
        expr: increase(esp_quota_refusals_total[15m]) > 0
        labels: { severity: info }
        annotations:
          summary: "The quota {{ $labels.quota }} has refused a tenant of {{ $labels.instance }}"

      - alert: EspSasUnwatched
        expr: esp_sas_omitted > 0
        for: 1h
        labels: { severity: info }
        annotations:
          summary: "{{ $value }} SAs of {{ $labels.instance }} have no metrics or alerts: see metrics.maxSas"
