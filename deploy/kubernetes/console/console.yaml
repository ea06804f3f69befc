apiVersion: apps/v1
kind: Deployment
metadata:
  name: console
spec:
  replicas: 2  # They share nothing, so any of them can answer any request.
  selector:
    matchLabels: {app.kubernetes.io/name: console}
  template:
    metadata:
      labels: {app.kubernetes.io/name: console}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # A Service's variables could be taken for settings.
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: orderloom
          image: orderloom
          args: [console]
          envFrom:
            - configMapRef: {name: orderloom-console-settings}
            - secretRef: {name: orderloom-console-secrets, optional: true}
          ports:
            - {name: http, containerPort: 8080}
          startupProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 2, failureThreshold: 60}
          livenessProbe: {httpGet: {path: /healthz, port: http}, timeoutSeconds: 5}
          lifecycle:
            preStop: {sleep: {seconds: 5}}
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {cpu: "1", memory: 2Gi}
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
---
apiVersion: v1
kind: Service
metadata:
  name: console
spec:
  selector: {app.kubernetes.io/name: console}
  ports:
    - {name: http, port: 8080, targetPort: http}
