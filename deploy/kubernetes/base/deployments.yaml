# What differs between the Deployments. pod.yaml adds what they share.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: order-acceptance
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: order-acceptance}
  template:
    metadata:
      labels: {app.kubernetes.io/name: order-acceptance}
    spec:
      containers:
        - name: orderloom
          args: [serve, order-acceptance]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: aggregate-scheduling
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: aggregate-scheduling}
  template:
    metadata:
      labels: {app.kubernetes.io/name: aggregate-scheduling}
    spec:
      containers:
        - name: orderloom
          args: [serve, aggregate-scheduling]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: supply-portfolio
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: supply-portfolio}
  template:
    metadata:
      labels: {app.kubernetes.io/name: supply-portfolio}
    spec:
      containers:
        - name: orderloom
          args: [serve, supply-portfolio]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: machine-scheduling
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: machine-scheduling}
  template:
    metadata:
      labels: {app.kubernetes.io/name: machine-scheduling}
    spec:
      containers:
        - name: orderloom
          args: [serve, machine-scheduling]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: ingest
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: ingest}
  template:
    metadata:
      labels: {app.kubernetes.io/name: ingest}
    spec:
      containers:
        - name: orderloom
          args: [ingest]
