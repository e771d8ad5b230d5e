# Closes every port of the pod but the callers', should the gateway ever leave
# loopback. The kubelet's probes come from the pod's own node, which a policy
# always lets in. Egress stays open, for the gateway's models and channels.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: scopegate
spec:
  podSelector:
    matchLabels:
      scopegate/sidecar: "true"
  policyTypes: [Ingress]
  ingress:
    - ports:
        - port: 18780
