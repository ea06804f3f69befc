apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    spec:
      initContainers:
        - name: migrate
          volumeMounts:
            - {name: tls, mountPath: /secrets/tls, readOnly: true}
      containers:
        - name: orderloom
          volumeMounts:
            - {name: tls, mountPath: /secrets/tls, readOnly: true}
      volumes:
        - {name: tls, secret: {secretName: orderloom-tls}}
