# Your own manifests, with the component added. Its settings go in the overlay
# above, because Kustomize runs a file's generators before its components.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - deployment.yaml

components:
  - ../../../sidecar
