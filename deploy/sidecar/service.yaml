apiVersion: v1
kind: Service
metadata:
  name: scopegate
spec:
  selector:
    scopegate/sidecar: "true"
  ports:
    - name: https
      port: 443
      # A number, since older clusters do not look for a port's name in a sidecar.
      targetPort: 18780
