# scopegate added to a gateway that you run already.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

namespace: openclaw

resources:
  - base

images:
  - name: scopegate
    newTag: dev

configMapGenerator:
  - name: scopegate
    behavior: merge
    literals:
      - SCOPEGATE_PUBLIC_URL=https://agents.example.com

# Needed only if the gateway's token is not in the Secret openclaw-secrets.
patches:
  - patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata:
        name: assistant
      spec:
        template:
          spec:
            initContainers:
              - name: scopegate
                env:
                  - name: OPENCLAW_GATEWAY_TOKEN
                    valueFrom:
                      secretKeyRef: { name: assistant, key: token }
