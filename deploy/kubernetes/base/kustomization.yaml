# Expects the Secret orderloom-secrets, with ORDERLOOM_DATABASE_URL and any other secret setting, and the Secret
# orderloom-jwt, with public.pem.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [deployments.yaml, services.yaml, disruption-budgets.yaml, network-policies.yaml]
labels:
  - pairs: {app.kubernetes.io/part-of: orderloom}
    includeTemplates: true
patches:
  - {path: pod.yaml, target: {kind: Deployment}}
images:
  - {name: orderloom, newTag: 0.1.0}
configMapGenerator:
  - name: orderloom-settings
    literals:
      - ORDERLOOM_HOST=0.0.0.0
      - ORDERLOOM_PROBE_PORT=50052
      - ORDERLOOM_MAX_CONNECTION_AGE_SECONDS=20
      - ORDERLOOM_JWT_PUBLIC_KEY_FILE=/secrets/jwt/public.pem
      - ORDERLOOM_MIGRATE_ON_START=false
      - ORDERLOOM_KAFKA_SERVERS=kafka:9092
      - ORDERLOOM_SOLVER_MEMORY_MEGABYTES=2048
      - ORDERLOOM_MAPPING=odoo
      - ORDERLOOM_PLANT=main
