apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: scopegate
spec:
  tls:
    - hosts: [agents.example.com]
      secretName: agents-tls
  rules:
    - host: agents.example.com
      http:
        paths:
          - path: /
            pathType: Prefix
            backend:
              service:
                name: scopegate
                port: { name: http }
