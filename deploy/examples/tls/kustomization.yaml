# A new gateway. scopegate ends TLS itself, with the Secret scopegate-tls.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

namespace: openclaw

resources:
  - ../../base

# Give each a newName: where your cluster pulls it from.
images:
  - name: scopegate
    newTag: dev
  - name: openclaw
    newTag: 2026.9.6

configMapGenerator:
  - name: scopegate
    behavior: merge
    literals:
      - SCOPEGATE_PUBLIC_URL=https://agents.example.com
