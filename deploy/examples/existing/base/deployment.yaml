apiVersion: apps/v1
kind: Deployment
metadata:
  name: assistant
  labels:
    scopegate/sidecar: "true" # add this
spec:
  strategy:
    rollingUpdate: { maxUnavailable: 1 } # becomes Recreate
  selector:
    matchLabels:
      app: assistant
  template:
    metadata:
      labels:
        app: assistant
    spec:
      containers:
        - name: openclaw
          image: openclaw:2026.9.6
          args: [node, openclaw.mjs, gateway, --bind, loopback] # and bind to loopback
          env:
            - name: OPENCLAW_GATEWAY_TOKEN
              valueFrom:
                secretKeyRef: { name: assistant, key: token }
          volumeMounts:
            - name: home
              mountPath: /home/node/.openclaw
      volumes:
        - name: home
          persistentVolumeClaim:
            claimName: assistant
