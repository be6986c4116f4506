# Prometheus alert rules for mapest. List this file under rule_files in prometheus.yml, and scrape the
# address of "metrics" in the plant file with job_name: mapest.
groups:
  - name: mapest
    rules:
      - alert: MapestDeparture
        expr: mapest_alarm{code="departure"} == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.plant }}: {{ $labels.signal }} differs from its baseline now"

      - alert: MapestWear
        expr: mapest_alarm{code="wear"} == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.plant }}: {{ $labels.signal }} has worn beyond its limit"

      - alert: MapestWearDue
        expr: >-
          mapest_time_to_alarm_seconds{bound="earliest"} < 14 * 86400
          unless on (job, instance, plant, map)
          label_replace(mapest_alarm{code="wear"} == 1, "map", "$1", "signal", "(.*)")
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.plant }}: {{ $labels.map }} may reach its wear limit within two weeks of running"

      - alert: MapestNoBaseline
        expr: mapest_finding{code="no_baseline"} == 1
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.plant }}: {{ $labels.signal }} has no baseline where the plant runs"

      - alert: MapestDown
        expr: up{job="mapest"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The daemon at {{ $labels.instance }} does not answer"

      - alert: MapestFault
        expr: mapest_status{status="fault"} == 1 and on (job, instance, plant) mapest_up == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.plant }}: do not use the estimate"

      - alert: MapestNotRunning
        expr: mapest_up == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "The plant of {{ $labels.file }} does not run"

      - alert: MapestStaleOrDegraded
        expr: >-
          sum without (status) (mapest_status{status=~"stale|degraded"}) == 1
          and on (job, instance, plant) mapest_up == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.plant }}: samples or readings are missing or rejected"

      - alert: MapestPoorFit
        expr: mapest_fit{fit="poor"} == 1
        for: 1h
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.plant }}: the estimates may be off by more than their bands"

      - alert: MapestCheckpointFailing
        expr: mapest_checkpoint_failing == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.plant }}: the checkpoint cannot be saved"

      - alert: MapestEditRefused
        expr: mapest_config_refused == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.plant }}: the last edit of the plant file was refused"
