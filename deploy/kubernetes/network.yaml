# Gossip and RPC are for the nodes, and the admin address for the namespace called monitoring.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: coldframe
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: coldframe}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: coldframe}
      ports:
        - {port: 7946, protocol: TCP}
        - {port: 7946, protocol: UDP}
        - {port: 7947, protocol: TCP}
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: monitoring}
      ports:
        - {port: 8081, protocol: TCP}
---
# Anybody may call an edge, and an edge may call only nodes and DNS. Shields may call anything: narrow that to your origins.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: coldframe-edge
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: coldframe, app.kubernetes.io/component: edge}
  policyTypes: [Ingress, Egress]
  ingress:
    - ports:
        - {port: 8080, protocol: TCP}
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: coldframe}
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
