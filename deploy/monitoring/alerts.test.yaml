# promtool test rules alerts.test.yaml: each alert is quiet on a healthy series and fires once it turns bad.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'orderloom_ready', values: 1x20 0x20}
    alert_rule_test:
      - {alertname: OrderloomNotReady, eval_time: 20m, exp_alerts: []}
      - alertname: OrderloomNotReady
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: A replica cannot reach its store or broker, or cannot start solver processes.
  - interval: 1m
    input_series:
      - {series: 'orderloom_checker_refusals_total{problem="quote"}', values: 0x30 1x10}
    alert_rule_test:
      - {alertname: OrderloomCheckerRefusedPlan, eval_time: 20m, exp_alerts: []}
      - alertname: OrderloomCheckerRefusedPlan
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: ticket, problem: quote}
            exp_annotations:
              summary: A solver offered a plan that broke a rule. It was dropped; please report the defect.
  - interval: 1m
    input_series:
      - {series: 'orderloom_solver_failures_total{cause="memory"}', values: 0x20 0+1x20}
    alert_rule_test:
      - {alertname: OrderloomSolversLost, eval_time: 20m, exp_alerts: []}
      - alertname: OrderloomSolversLost
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: ticket, cause: memory}
            exp_annotations:
              summary: Solver processes keep crashing, overrunning or running out of memory.
  - interval: 1m
    input_series:
      - {series: 'orderloom_consumer_lag{service="order_acceptance"}', values: 5x20 5000x20}
    alert_rule_test:
      - {alertname: OrderloomConsumerLag, eval_time: 20m, exp_alerts: []}
      - alertname: OrderloomConsumerLag
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: page, service: order_acceptance}
            exp_annotations:
              summary: A service reads its topics more slowly than they fill.
  - interval: 1m
    input_series:
      - {series: 'orderloom_queued_events{service="order_acceptance"}', values: 5x20 5000x20}
    alert_rule_test:
      - {alertname: OrderloomEventBacklog, eval_time: 20m, exp_alerts: []}
      - alertname: OrderloomEventBacklog
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: page, service: order_acceptance}
            exp_annotations:
              summary: Messages wait in the inbox. Add replicas, or look for a plant whose handler fails.
  - interval: 1m
    input_series:
      - {series: 'orderloom_outbox_age_seconds{service="order_acceptance"}', values: 0x20 0+60x20}
    alert_rule_test:
      - {alertname: OrderloomOutboxStuck, eval_time: 20m, exp_alerts: []}
      - alertname: OrderloomOutboxStuck
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: page, service: order_acceptance}
            exp_annotations:
              summary: Results are stored but do not reach the bus.
  - interval: 1m
    input_series:
      - {series: 'orderloom_dead_letters{service="order_acceptance"}', values: 0x20 1x20}
    alert_rule_test:
      - {alertname: OrderloomDeadLetters, eval_time: 20m, exp_alerts: []}
      - alertname: OrderloomDeadLetters
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: ticket, service: order_acceptance}
            exp_annotations:
              summary: Messages were refused. Run `orderloom dead-letters list`.
  - interval: 1m
    input_series:
      - {series: 'orderloom_promises_at_risk', values: 0x20 3x20}
    alert_rule_test:
      - {alertname: OrderloomPromisesAtRisk, eval_time: 20m, exp_alerts: []}
      - alertname: OrderloomPromisesAtRisk
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: planner}
            exp_annotations:
              summary: No plan keeps some promised dates. Run `orderloom order list --at-risk`.
  - interval: 1m
    input_series:
      - {series: 'orderloom_requests_total{code="INTERNAL"}', values: 0x20 0+10x20}
    alert_rule_test:
      - {alertname: OrderloomCallsFailing, eval_time: 20m, exp_alerts: []}
      - alertname: OrderloomCallsFailing
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: More than one call in twenty fails on the service's side.
  - interval: 1m
    input_series:
      - {series: 'up{job="pods", instance="ours"}', values: 1x20 0x20}
      - {series: 'orderloom_ready{job="pods", instance="ours"}', values: 1x20 stale}
      - {series: 'up{job="pods", instance="another"}', values: 1x20 0x20}
    alert_rule_test:
      - {alertname: OrderloomReplicaDown, eval_time: 20m, exp_alerts: []}
      - alertname: OrderloomReplicaDown
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: page, job: pods, instance: ours}
            exp_annotations:
              summary: A replica does not answer Prometheus.
  - interval: 1m
    input_series:
      - {series: 'orderloom_consumer_lag{service="order_acceptance"}', values: 0x20 stale}
      - {series: 'orderloom_consumer_lag{service="aggregate_scheduling"}', values: 0x41}
      - {series: 'orderloom_consumer_lag{service="supply_portfolio"}', values: 0x41}
      - {series: 'orderloom_consumer_lag{service="machine_scheduling"}', values: 0x41}
      - {series: 'orderloom_consumer_lag{service="ingest.odoo"}', values: 0x20 stale}
    alert_rule_test:
      - {alertname: OrderloomServiceAbsent, eval_time: 20m, exp_alerts: []}
      - alertname: OrderloomServiceAbsent
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: page, service: order_acceptance}
            exp_annotations:
              summary: No replica of a service reports its metrics.
          - exp_labels: {severity: page, service: ingest.odoo}
            exp_annotations:
              summary: No replica of a service reports its metrics.
  - interval: 1m
    input_series:
      - {series: 'orderloom_offset_resets_total{service="order_acceptance"}', values: 0x30 1x10}
    alert_rule_test:
      - {alertname: OrderloomOffsetOutOfRange, eval_time: 20m, exp_alerts: []}
      - alertname: OrderloomOffsetOutOfRange
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: page, service: order_acceptance}
            exp_annotations:
              summary: Records were gone from Kafka before they were read. Have the ERP send them again.
  - interval: 1m
    input_series:
      - {series: 'orderloom_missing_topics{service="ingest.odoo"}', values: 0x20 1x20}
    alert_rule_test:
      - {alertname: OrderloomTopicMissing, eval_time: 20m, exp_alerts: []}
      - alertname: OrderloomTopicMissing
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: page, service: ingest.odoo}
            exp_annotations:
              summary: A topic that a service must read does not exist, or may not be read.
  - interval: 1m
    input_series:
      - {series: 'orderloom_queued_events{service="ingest.sap"}', values: 0x20 2x20}
    alert_rule_test:
      - {alertname: OrderloomFetchesWaiting, eval_time: 20m, exp_alerts: []}
      - alertname: OrderloomFetchesWaiting
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: page, service: ingest.sap}
            exp_annotations:
              summary: Orders cannot be fetched from the ERP. The log of `ingest` says why.
  - interval: 1m
    input_series:
      - {series: 'orderloom_snapshot_failures_total{service="order_acceptance"}', values: 0x20 1x20}
      - {series: orderloom_store_full, values: 0x20 1x20}
    alert_rule_test:
      - {alertname: OrderloomSnapshotFailed, eval_time: 20m, exp_alerts: []}
      - alertname: OrderloomSnapshotFailed
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: page, service: order_acceptance}
            exp_annotations:
              summary: A plant's whole plan broke a rule, or could not be checked. The log names the plant.
      - {alertname: OrderloomStoreFull, eval_time: 20m, exp_alerts: []}
      - alertname: OrderloomStoreFull
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: page}
            exp_annotations:
              summary: The store's disk is full. Work resumes when it has room.
