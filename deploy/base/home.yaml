apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: openclaw-home
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 10Gi
