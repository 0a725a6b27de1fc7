# Prometheus alert rules for dlepgw. They expect the scrape job to be named dlepgw.
groups:
  - name: dlepgw
    rules:
      - alert: DlepgwDown
        expr: up{job="dlepgw"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: DlepgwWorkerStuck
        expr: dlepgw_worker_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Worker {{ $labels.worker }} serves no modems"

      - alert: DlepgwPortDown
        expr: dlepgw_port_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Port {{ $labels.port }} has no link or no address"

      - alert: DlepgwFeedFull
        expr: increase(dlepgw_feed_full_total[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: The feed cannot grow; make room in its file system

      - alert: DlepgwModemsLost
        expr: dlepgw_modems_lost > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Modems that have lost their session: {{ $value }}"

      - alert: DlepgwLinksWithheld
        expr: dlepgw_destinations_suppressed / dlepgw_destinations > 0.1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Flap dampening withholds {{ $value | humanizePercentage }} of the links"

      - alert: DlepgwModemLimit
        expr: increase(dlepgw_modems_refused_total{reason="over_limit"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: Modems are refused because a limit is reached

      - alert: DlepgwSessionErrors
        expr: increase(dlepgw_session_errors_total[15m]) >= 3
        labels: {severity: warning}
        annotations:
          summary: "Sessions keep ending with {{ $labels.reason }}; see dlepctl show events"

      - alert: DlepgwWorkerBusy
        expr: rate(dlepgw_worker_busy_seconds_total[5m]) > 0.8
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Worker {{ $labels.worker }} is busy {{ $value | humanizePercentage }} of the time"
