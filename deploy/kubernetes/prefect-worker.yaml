# Runs the flows, and so is the driver of each run.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: fillpoint-worker
spec:
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: fillpoint-worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: fillpoint-worker}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: fillpoint:0.4.0
          args: [prefect, worker, start, --pool, fillpoint, --type, process, --install-policy, never]
          env:
            - {name: FILLPOINT_SCHEDULER, value: "tcp://fillpoint-scheduler:8786"}
          envFrom:
            - secretRef: {name: fillpoint}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
