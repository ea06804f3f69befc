# Two replicas or more, TLS for gRPC from the Secret orderloom-tls, and SASL over TLS to Kafka.
# orderloom-secrets also needs ORDERLOOM_KAFKA_USERNAME and ORDERLOOM_KAFKA_PASSWORD.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: orderloom
resources: [namespace.yaml, ../../base, autoscaling.yaml]
replicas:
  - {name: ingest, count: 2}
patches:
  - {path: tls.yaml, target: {kind: Deployment}}
configMapGenerator:
  - name: orderloom-settings
    behavior: merge
    literals:
      - ORDERLOOM_TLS_CERT_FILE=/secrets/tls/tls.crt
      - ORDERLOOM_TLS_KEY_FILE=/secrets/tls/tls.key
      - ORDERLOOM_KAFKA_SERVERS=kafka:9093
      - ORDERLOOM_KAFKA_SECURITY_PROTOCOL=SASL_SSL
      - ORDERLOOM_KAFKA_SASL_MECHANISM=SCRAM-SHA-512
      - ORDERLOOM_KAFKA_REPLICATION_FACTOR=3
      - ORDERLOOM_KAFKA_MIN_INSYNC_REPLICAS=2
