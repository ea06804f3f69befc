# One replica of each, on topics of their own.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: orderloom-staging
resources: [namespace.yaml, ../../base]
configMapGenerator:
  - name: orderloom-settings
    behavior: merge
    literals:
      - ORDERLOOM_TOPIC_PREFIX=orderloom-staging
      - ORDERLOOM_KAFKA_PARTITIONS=3
