apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: console
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: console}
  policyTypes: [Ingress, Egress]
  ingress:
    - from: [{namespaceSelector: {matchLabels: {orderloom/client: "true"}}}]
      ports: [{port: http}]
  egress:
    - ports: [{port: 53, protocol: UDP}, {port: 53}]  # Name lookups.
    - ports: [{port: 443}, {port: 8443}]  # The identity provider.
    - to: [{podSelector: {matchLabels: {app.kubernetes.io/part-of: orderloom}}}]
      ports: [{port: 50051}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: console-to-services
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/part-of: orderloom}
  policyTypes: [Ingress]
  ingress:
    - from: [{podSelector: {matchLabels: {app.kubernetes.io/name: console}}}]
      ports: [{port: grpc}]
