apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: orderloom
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/part-of: orderloom}
  policyTypes: [Ingress, Egress]
  ingress:
    - from: [{namespaceSelector: {matchLabels: {orderloom/client: "true"}}}]
      ports: [{port: grpc}]
    - from: [{namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: monitoring}}}]
      ports: [{port: metrics}]
  # Add `to` once you know where yours run.
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53}]  # Name lookups.
    - ports: [{port: 5432}, {port: 6432}]  # PostgreSQL and PgBouncer.
    - ports: [{port: 9092, endPort: 9098}]  # Kafka's listeners, those of managed clusters too.
    - ports: [{port: 443}, {port: 8443}]  # The identity provider.
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: ingest-to-odata
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: ingest}
  policyTypes: [Egress]
  egress:
    - ports: [{port: 443}, {port: 44300, endPort: 44399}]  # SAP in the cloud, and on premises.
    - ports: [{port: 8080}, {port: 8081}]  # The schema registry.
