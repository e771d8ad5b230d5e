# Adds scopegate to the Deployment that has the label scopegate/sidecar: "true".
#
# It needs two Secrets that are left out on purpose, since a placeholder would
# work as well as a real secret: openclaw-secrets and scopegate-tls.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

resources:
  - networkpolicy.yaml
  - service.yaml
  - state.yaml

patches:
  - path: deployment.yaml
    target:
      kind: Deployment
      labelSelector: scopegate/sidecar=true

# An overlay adds SCOPEGATE_PUBLIC_URL, and any other setting, with behavior: merge.
configMapGenerator:
  - name: scopegate
    literals:
      - SCOPEGATE_LISTEN=:18780
      # The kubelet probes the pod's address. The Service leaves this port out.
      - SCOPEGATE_OPS_LISTEN=:18781
      - SCOPEGATE_UPSTREAM=ws://127.0.0.1:18789
      - SCOPEGATE_STATE_DIR=/var/lib/scopegate
      - SCOPEGATE_TOKENS_FILE=/etc/scopegate/tokens/tokens.yaml
      - SCOPEGATE_TLS_CERT=/etc/scopegate/tls/tls.crt
      - SCOPEGATE_TLS_KEY=/etc/scopegate/tls/tls.key
      # A native sidecar gets SIGTERM only once the gateway has exited, so no
      # call is left to wait for.
      - SCOPEGATE_SHUTDOWN_TIMEOUT=5s

secretGenerator:
  - name: scopegate-tokens
    literals:
      - "tokens.yaml=tokens: []"
    options:
      # Under a new name, each change would restart the gateway.
      disableNameSuffixHash: true
