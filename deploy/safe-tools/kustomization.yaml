# Lets a guest start a turn only while every tool of its agent is safe.
#
# List it under components in an overlay on ../base, or after ../sidecar.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component

configMapGenerator:
  - name: scopegate
    behavior: merge
    literals:
      - SCOPEGATE_REQUIRE_SAFE_TOOLS=true
