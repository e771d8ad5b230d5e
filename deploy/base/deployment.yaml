# The gateway alone. ../sidecar adds scopegate, and what the two must agree on.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: openclaw
  labels:
    scopegate/sidecar: "true"
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: openclaw
  template:
    metadata:
      labels:
        app.kubernetes.io/name: openclaw
    spec:
      automountServiceAccountToken: false # an agent could read it
      containers:
        - name: gateway
          image: openclaw
          # The flag holds even if an overlay's openclaw.json forgets the setting.
          args: [node, openclaw.mjs, gateway, --bind, loopback]
          envFrom:
            # OPENCLAW_GATEWAY_TOKEN, and the keys of the model providers.
            - secretRef:
                name: openclaw-secrets
          env:
            - name: OPENCLAW_CONFIG_PATH
              value: /etc/openclaw/openclaw.json
            # Or it would keep media beside that file, where it cannot write.
            - name: OPENCLAW_STATE_DIR
              value: /home/node/.openclaw
            - name: OPENCLAW_CONFIG_READONLY
              value: "1"
            # For allowedOrigins in openclaw.json.
            - name: SCOPEGATE_PUBLIC_URL
              valueFrom:
                configMapKeyRef:
                  name: scopegate
                  key: SCOPEGATE_PUBLIC_URL
          # The kubelet cannot reach the pod's loopback, so these run inside it.
          # Readiness is scopegate's /readyz, which logs in to the gateway.
          startupProbe:
            exec: &healthz
              command:
                - node
                - -e
                - 'fetch("http://127.0.0.1:18789/healthz").then(r => process.exit(r.ok ? 0 : 1))'
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          livenessProbe:
            exec: *healthz
            periodSeconds: 30
            timeoutSeconds: 10
          resources:
            requests: { cpu: 250m, memory: 1Gi }
            limits: { memory: 4Gi }
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
            runAsGroup: 1000
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          volumeMounts:
            - name: home
              mountPath: /home/node
            - name: tmp
              mountPath: /tmp
            # The gateway wants a regular file, not a symlink. A change renames
            # the ConfigMap, and so replaces the pod.
            - name: config
              mountPath: /etc/openclaw/openclaw.json
              subPath: openclaw.json
              readOnly: true
      volumes:
        - name: home
          persistentVolumeClaim:
            claimName: openclaw-home
        - name: tmp
          emptyDir: {}
        - name: config
          configMap:
            name: openclaw
