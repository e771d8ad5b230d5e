# A new gateway behind an ingress controller, which ends TLS and speaks plain
# HTTP to scopegate.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

namespace: openclaw

resources:
  - ../tls
  - ingress.yaml

configMapGenerator:
  - name: scopegate
    behavior: merge
    literals:
      - SCOPEGATE_TLS_CERT=
      - SCOPEGATE_TLS_KEY=
      # Replace this with the range that the controller's pods are in.
      - SCOPEGATE_TRUSTED_PROXIES=192.0.2.0/24

patches:
  - target: { kind: Service, name: scopegate }
    patch: |
      - { op: replace, path: /spec/ports/0/name, value: http }
      - { op: replace, path: /spec/ports/0/port, value: 80 }
  # Whoever connects from that range is believed about a caller's address and
  # identity, so only the controller may connect.
  - target: { kind: NetworkPolicy, name: scopegate }
    patch: |
      - op: add
        path: /spec/ingress/0/from
        value:
          - namespaceSelector:
              matchLabels:
                kubernetes.io/metadata.name: ingress
