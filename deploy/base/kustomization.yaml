# An OpenClaw gateway on loopback, with scopegate as the only way in.
# ../examples/tls shows what an overlay has to add.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - deployment.yaml
  - home.yaml

components:
  - ../sidecar

configMapGenerator:
  - name: openclaw
    files:
      - openclaw.json
