# A base for your own overlay. It needs a Secret called coldframe: see docs/deploying.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: coldframe
resources:
  - namespace.yaml
  - shield.yaml
  - edge.yaml
  - network.yaml
configMapGenerator:
  - name: coldframe
    files: [coldframe.yaml]
    options:
      # A change is for `coldframe reload --all`. With a new name it would restart every pod,
      # which empties the edges.
      disableNameSuffixHash: true
