# A new gateway behind an ingress controller and oauth2-proxy, which signs people
# in and tells scopegate their address. users.yaml says what each of them gets.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

namespace: openclaw

resources:
  - ../ingress
  - oauth2-proxy.yaml

components:
  - ../../safe-tools

configMapGenerator:
  - name: scopegate
    behavior: merge
    literals:
      - SCOPEGATE_USER_HEADER=X-Forwarded-Email
      # Replace this with the ranges that the pods of oauth2-proxy and of the controller are in.
      - SCOPEGATE_TRUSTED_PROXIES=192.0.2.0/24
  - name: oauth2-proxy
    files: [sign_in.html]

secretGenerator:
  - name: scopegate-tokens
    behavior: replace
    files: [tokens.yaml=users.yaml]

patches:
  - target: { kind: Ingress, name: scopegate }
    patch: |
      - { op: replace, path: /spec/rules/0/http/paths/0/backend/service/name, value: oauth2-proxy }
  # The controller would pass on a caller's own X-Forwarded-Email, so it may no
  # longer connect. oauth2-proxy replaces that header.
  - target: { kind: NetworkPolicy, name: scopegate }
    patch: |
      - op: replace
        path: /spec/ingress/0/from
        value:
          - podSelector:
              matchLabels:
                app.kubernetes.io/name: oauth2-proxy
