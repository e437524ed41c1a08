apiVersion: apps/v1
kind: Deployment
metadata:
  name: coldframe-edge
spec:
  replicas: 3
  strategy:
    rollingUpdate: {maxSurge: 1, maxUnavailable: 0}
  # Time for the load balancer to take up a new edge, before an old one goes.
  minReadySeconds: 30
  selector:
    matchLabels:
      app.kubernetes.io/name: coldframe
      app.kubernetes.io/component: edge
  template:
    metadata:
      labels:
        app.kubernetes.io/name: coldframe
        app.kubernetes.io/component: edge
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8081"
    spec:
      terminationGracePeriodSeconds: 150 # outlasts --drain-delay and --drain-timeout together
      # Or each Service called coldframe-* would add COLDFRAME_* variables, which is where flags are read from.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        # Only preferred, so that the pods of a lost zone can start in another.
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: coldframe, app.kubernetes.io/component: edge}
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: coldframe, app.kubernetes.io/component: edge}
      containers:
        - name: coldframe
          image: coldframe
          args:
            - serve
            - --role=edge
            - --name=$(POD_NAME)
            - --advertise=$(POD_IP)
            - --join=coldframe-gossip
            - --admin=:8081
            - --config=/etc/coldframe/coldframe.yaml
            - --secret-file=/run/coldframe/secret
            - --purge-token-file=/run/coldframe/purge-token
            - --memory=1GiB
            # A balancer that checks every 30 s, and wants two failures, sends requests for another 60 s.
            - --drain-delay=75s
            - --drain-timeout=60s
          env:
            # A variable and not a flag, so that commands run by `kubectl exec` find the token too.
            - name: COLDFRAME_ADMIN_TOKEN_FILE
              value: /run/coldframe/admin-token
            - name: POD_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          ports:
            - {name: http, containerPort: 8080}
            - {name: admin, containerPort: 8081}
            - {name: gossip, containerPort: 7946}
            - {name: gossip-udp, containerPort: 7946, protocol: UDP}
            - {name: rpc, containerPort: 7947}
          # No requests until the edge has synced with a shield, which may itself take 60 s to turn ready.
          startupProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          # Not /readyz, which fails during the drain delay. A deleted pod leaves the Service anyway, and
          # kube-proxy passes it what the balancer still sends to its machine only while this probe succeeds.
          readinessProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 2
            timeoutSeconds: 2
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          # 1.25 × --memory + 64 MiB, and room for socket buffers. No limit on CPU: a throttled node looks like a failed one.
          resources:
            requests: {cpu: "1", memory: 1600Mi}
            limits: {memory: 1600Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          # Whole directories, since a subPath is never updated.
          volumeMounts:
            - {name: config, mountPath: /etc/coldframe, readOnly: true}
            - {name: secrets, mountPath: /run/coldframe, readOnly: true}
      volumes:
        - name: config
          configMap: {name: coldframe}
        - name: secrets
          secret: {secretName: coldframe, defaultMode: 288} # 0440
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: coldframe-edge
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: coldframe
      app.kubernetes.io/component: edge
---
apiVersion: v1
kind: Service
metadata:
  name: coldframe
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local # keeps the client's address
  selector:
    app.kubernetes.io/name: coldframe
    app.kubernetes.io/component: edge
  ports:
    - {name: http, port: 80, targetPort: http}
