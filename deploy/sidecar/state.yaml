# Invites and devices. Apart from the gateway's volume, which agents can write to.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: scopegate-state
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 1Gi
