# One writer, which takes uploads and jobs, and read-only replicas, all on one bucket.
# Set the image and the bucket, and make the secret: see docs/deployment.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: bluerank
data:
  BLUERANK_STORE: s3://points/store
  BLUERANK_LOG_FORMAT: json
  AWS_REGION: us-east-1
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: bluerank-writer
spec:
  serviceName: bluerank-writer
  replicas: 1
  selector:
    matchLabels: {app: bluerank, role: writer}
  template:
    metadata:
      labels: {app: bluerank, role: writer}
    spec:
      # Kubernetes would turn the services' names into variables that start like the server's own.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # The pause before SIGTERM, the 25 s of --drain-timeout, and some room.
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: bluerank
          image: bluerank:0.1.0
          envFrom:
            - configMapRef: {name: bluerank}
            - secretRef: {name: bluerank}
          env:
            - {name: BLUERANK_SOURCES, value: "s3://points/inputs"}
          ports:
            - {name: http, containerPort: 7700}
          # Connections keep coming until every node has learnt that the pod is leaving.
          lifecycle:
            preStop:
              exec: {command: [sleep, "10"]}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "4", memory: 8Gi}
            limits: {cpu: "4", memory: 8Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
  # The queue of jobs, uploads, copies of inputs, and steps before their commit.
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 100Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: bluerank-reader
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  minReadySeconds: 5
  selector:
    matchLabels: {app: bluerank, role: reader}
  template:
    metadata:
      labels: {app: bluerank, role: reader}
    spec:
      # Kubernetes would turn the services' names into variables that start like the server's own.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # The pause before SIGTERM, the 25 s of --drain-timeout, and some room.
      terminationGracePeriodSeconds: 45
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: bluerank
          image: bluerank:0.1.0
          envFrom:
            - configMapRef: {name: bluerank}
            - secretRef: {name: bluerank}
          env:
            - {name: BLUERANK_READ_ONLY, value: "true"}
            - {name: BLUERANK_CACHE_SIZE, value: 8GiB}
          ports:
            - {name: http, containerPort: 7700}
          # Connections keep coming until every node has learnt that the pod is leaving.
          lifecycle:
            preStop:
              exec: {command: [sleep, "10"]}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          # A replica starts only if the bucket answers. If the bucket goes away later, /readyz
          # would take all replicas out of the service, though they still serve their caches.
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi, ephemeral-storage: 10Gi}
            limits: {cpu: "2", memory: 4Gi, ephemeral-storage: 10Gi}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - name: data
          emptyDir: {sizeLimit: 10Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: bluerank-reader
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: bluerank, role: reader}
---
apiVersion: v1
kind: Service
metadata:
  name: bluerank-writer
spec:
  selector: {app: bluerank, role: writer}
  ports:
    - {name: http, port: 7700, targetPort: http}
---
apiVersion: v1
kind: Service
metadata:
  name: bluerank
spec:
  selector: {app: bluerank, role: reader}
  ports:
    - {name: http, port: 7700, targetPort: http}
