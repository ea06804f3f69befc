# What every pod shares. The name here is ignored: kustomization.yaml names the targets.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    metadata:
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # A Service's variables could be taken for settings.
      terminationGracePeriodSeconds: 70  # The pause before the stop, the drain, and some to spare.
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      # Pods that start together take turns at the store's lock, and all but the first find nothing to do.
      initContainers:
        - name: migrate
          image: orderloom
          args: [migrate]
          envFrom:
            - configMapRef: {name: orderloom-settings}
            - secretRef: {name: orderloom-secrets}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {cpu: "2", memory: 6Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
            - {name: jwt, mountPath: /secrets/jwt, readOnly: true}
      containers:
        - name: orderloom
          image: orderloom
          envFrom:
            - configMapRef: {name: orderloom-settings}
            - secretRef: {name: orderloom-secrets}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: probe, containerPort: 50052}
            - {name: metrics, containerPort: 9464}
          # Probes use a port of their own, because the kubelet has no client certificate.
          startupProbe: {grpc: {port: 50052, service: liveness}, periodSeconds: 2, failureThreshold: 60}
          livenessProbe: {grpc: {port: 50052, service: liveness}, timeoutSeconds: 5}
          readinessProbe: {grpc: {port: 50052}, periodSeconds: 5, timeoutSeconds: 5}
          # Longer than a connection may last, so that every client has moved on before the pod stops.
          lifecycle:
            preStop: {sleep: {seconds: 30}}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {cpu: "2", memory: 6Gi}  # Solver threads follow the CPU limit.
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: scratch, mountPath: /tmp}
            - {name: jwt, mountPath: /secrets/jwt, readOnly: true}
      volumes:
        - {name: scratch, emptyDir: {sizeLimit: 1Gi}}
        - {name: jwt, secret: {secretName: orderloom-jwt}}
