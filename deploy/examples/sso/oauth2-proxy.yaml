apiVersion: apps/v1
kind: Deployment
metadata:
  name: oauth2-proxy
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: oauth2-proxy
  template:
    metadata:
      labels:
        app.kubernetes.io/name: oauth2-proxy
    spec:
      automountServiceAccountToken: false
      # Its own Service would set variables that start with OAUTH2_PROXY_, as its settings do.
      enableServiceLinks: false
      containers:
        - name: oauth2-proxy
          image: quay.io/oauth2-proxy/oauth2-proxy:v7.15.6
          args:
            # Replace these four with your provider, domain and host, and the controller's range.
            - --oidc-issuer-url=https://login.example.com
            - --email-domain=example.com
            - --redirect-url=https://agents.example.com/oauth2/callback
            - --trusted-proxy-ip=192.0.2.0/24
            - --provider=oidc
            - --code-challenge-method=S256
            # sign_in.html leads to the provider. With --skip-provider-button, each background
            # request of the Control UI would start a sign-in, and spoil the user's own.
            - --custom-templates-dir=/etc/oauth2-proxy/templates
            # So that two tabs can sign in at once.
            - --cookie-csrf-per-request=true
            - --cookie-samesite=lax
            - --reverse-proxy=true
            - --http-address=0.0.0.0:4180
            - --upstream=http://scopegate:80/
            # An answer that is not streamed comes only when the agent has finished.
            - --upstream-timeout=10m
            # These send X-Forwarded-Email, in place of any that the caller sent.
            - --pass-user-headers=true
            - --skip-auth-strip-headers=true
          envFrom:
            # OAUTH2_PROXY_CLIENT_ID, OAUTH2_PROXY_CLIENT_SECRET and OAUTH2_PROXY_COOKIE_SECRET.
            - secretRef:
                name: oauth2-proxy
          ports:
            - name: http
              containerPort: 4180
          readinessProbe:
            httpGet: { path: /ping, port: 4180 }
          resources:
            requests: { cpu: 10m, memory: 32Mi }
            limits: { memory: 256Mi }
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          volumeMounts:
            - name: templates
              mountPath: /etc/oauth2-proxy/templates
              readOnly: true
      volumes:
        - name: templates
          configMap:
            name: oauth2-proxy
---
apiVersion: v1
kind: Service
metadata:
  name: oauth2-proxy
spec:
  selector:
    app.kubernetes.io/name: oauth2-proxy
  ports:
    - name: http
      port: 80
      targetPort: 4180
---
# oauth2-proxy passes on the address and scheme that it is told, and scopegate believes them.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: oauth2-proxy
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: oauth2-proxy
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: ingress
      ports:
        - port: 4180
