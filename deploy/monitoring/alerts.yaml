groups:
  - name: orderloom
    rules:
      - alert: OrderloomNotReady
        expr: orderloom_ready == 0
        for: 10m
        labels: {severity: page}
        annotations:
          summary: A replica cannot reach its store or broker, or cannot start solver processes.
      - alert: OrderloomCheckerRefusedPlan
        expr: sum by (problem) (increase(orderloom_checker_refusals_total[15m])) > 0
        labels: {severity: ticket}
        annotations:
          summary: A solver offered a plan that broke a rule. It was dropped; please report the defect.
      - alert: OrderloomSnapshotFailed
        expr: sum by (service) (increase(orderloom_snapshot_failures_total[15m])) > 0
        labels: {severity: page}
        annotations:
          summary: A plant's whole plan broke a rule, or could not be checked. The log names the plant.
      - alert: OrderloomStoreFull
        expr: max(orderloom_store_full) > 0
        labels: {severity: page}
        annotations:
          summary: The store's disk is full. Work resumes when it has room.
      - alert: OrderloomSolversLost
        expr: sum by (cause) (increase(orderloom_solver_failures_total[15m])) > 3
        labels: {severity: ticket}
        annotations:
          summary: Solver processes keep crashing, overrunning or running out of memory.
      - alert: OrderloomConsumerLag
        expr: sum by (service) (orderloom_consumer_lag) > 1000
        for: 10m
        labels: {severity: page}
        annotations:
          summary: A service reads its topics more slowly than they fill.
      - alert: OrderloomEventBacklog
        expr: max by (service) (orderloom_queued_events) > 1000
        for: 10m
        labels: {severity: page}
        annotations:
          summary: Messages wait in the inbox. Add replicas, or look for a plant whose handler fails.
      - alert: OrderloomOutboxStuck
        expr: max by (service) (orderloom_outbox_age_seconds) > 120
        for: 5m
        labels: {severity: page}
        annotations:
          summary: Results are stored but do not reach the bus.
      - alert: OrderloomDeadLetters
        expr: max by (service) (orderloom_dead_letters) > 0
        for: 5m
        labels: {severity: ticket}
        annotations:
          summary: Messages were refused. Run `orderloom dead-letters list`.
      - alert: OrderloomPromisesAtRisk
        expr: max(orderloom_promises_at_risk) > 0
        for: 15m
        labels: {severity: planner}
        annotations:
          summary: No plan keeps some promised dates. Run `orderloom order list --at-risk`.
      - alert: OrderloomCallsFailing
        expr: |
          sum(rate(orderloom_requests_total{code=~"INTERNAL|UNAVAILABLE|RESOURCE_EXHAUSTED"}[5m]))
            > 0.05 * sum(rate(orderloom_requests_total[5m]))
        for: 10m
        labels: {severity: page}
        annotations:
          summary: More than one call in twenty fails on the service's side.
      # By its own metric, so that it holds whatever the scrape job is called.
      - alert: OrderloomReplicaDown
        expr: up == 0 and on (job, instance) (last_over_time(orderloom_ready[1d]) or up{job="orderloom"})
        for: 5m
        labels: {severity: page}
        annotations:
          summary: A replica does not answer Prometheus.
      # The four services must always be there, and a feed once it has been seen.
      - alert: OrderloomServiceAbsent
        expr: |
          absent(orderloom_consumer_lag{service="order_acceptance"})
            or absent(orderloom_consumer_lag{service="aggregate_scheduling"})
            or absent(orderloom_consumer_lag{service="supply_portfolio"})
            or absent(orderloom_consumer_lag{service="machine_scheduling"})
            or (group by (service) (last_over_time(orderloom_consumer_lag[1d]))
              unless group by (service) (orderloom_consumer_lag))
        for: 5m
        labels: {severity: page}
        annotations:
          summary: No replica of a service reports its metrics.
      - alert: OrderloomOffsetOutOfRange
        expr: sum by (service) (increase(orderloom_offset_resets_total[1h])) > 0
        labels: {severity: page}
        annotations:
          summary: Records were gone from Kafka before they were read. Have the ERP send them again.
      - alert: OrderloomTopicMissing
        expr: max by (service) (orderloom_missing_topics) > 0
        for: 10m
        labels: {severity: page}
        annotations:
          summary: A topic that a service must read does not exist, or may not be read.
      - alert: OrderloomFetchesWaiting
        expr: max by (service) (orderloom_queued_events{service=~"ingest.+"}) > 0
        for: 15m
        labels: {severity: page}
        annotations:
          summary: Orders cannot be fetched from the ERP. The log of `ingest` says why.
