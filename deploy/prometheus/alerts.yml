groups:
  - name: hdfilter
    rules:
      - alert: HdfilterDown
        # Compose's targets are known by their job, and those of Kubernetes by the pod's label.
        # Both are discovered, so a server that stops leaves no series that could be 0.
        expr: >-
          (up{job="hdfilter"} or up{app_kubernetes_io_name="hdfilter"}) == 0
          or absent(up{job="hdfilter"} or up{app_kubernetes_io_name="hdfilter"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: >-
            {{ with $labels.instance }}{{ . }} does not answer scrapes.
            {{- else }}Prometheus finds no hdfilter server.{{ end }}
      - alert: HdfilterInternalErrors
        expr: sum by (instance) (increase(hdfilter_requests_total{status="INTERNAL"}[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} fails requests by its own fault. Its log has the cause."
      - alert: HdfilterRefusing
        expr: >-
          sum(rate(hdfilter_requests_total{status="RESOURCE_EXHAUSTED"}[5m]))
          / sum(rate(hdfilter_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $value | humanizePercentage }} of requests are refused. The log names the limit.
      - alert: HdfilterQueueNearlyFull
        expr: avg_over_time(hdfilter_queued_jobs[5m]) / hdfilter_max_queued_jobs > 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The queue of {{ $labels.instance }} is nearly full. Add replicas."
      - alert: HdfilterMemoryAboveBudget
        # The default budget is 3/4 of the memory, so 1.33 would be an out-of-memory kill.
        expr: process_resident_memory_bytes / hdfilter_memory_budget_bytes > 1.2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} holds well over its memory budget."
