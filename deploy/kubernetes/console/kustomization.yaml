# The console, for the namespace of an overlay: kubectl apply --namespace orderloom --kustomize deploy/kubernetes/console
# It shares the Secret orderloom-jwt with the services, and gets none of the store's or Kafka's secrets.
# The optional Secret orderloom-console-secrets may hold ORDERLOOM_CONSOLE_OIDC_CLIENT_SECRET.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [console.yaml, network-policies.yaml]
images:
  - {name: orderloom, newTag: 0.1.0}
configMapGenerator:
  - name: orderloom-console-settings
    literals:
      - ORDERLOOM_HOST=0.0.0.0
      - ORDERLOOM_JWT_PUBLIC_KEY_FILE=/secrets/jwt/public.pem
      # The address at your ingress, which ends TLS.
      - ORDERLOOM_CONSOLE_URL=https://orderloom.example.com
      # Beside the production overlay, put tls:// before each, and mount a private CA as ORDERLOOM_SERVER_CA_FILE.
      - ORDERLOOM_SERVER=order-acceptance:50051,aggregate-scheduling:50051,supply-portfolio:50051,machine-scheduling:50051
