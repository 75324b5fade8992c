# Written by `make generate`.
# What tls.mode=certManager adds: a private CA, and a certificate from it.
---
# Source: startup-boost/templates/tls.yaml
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: startup-boost-ca
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: ca
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: Helm
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
spec:
  isCA: true
  commonName: startup-boost CA
  secretName: startup-boost-ca
  duration: 87600h
  privateKey: {algorithm: ECDSA, rotationPolicy: Never}
  issuerRef: {name: startup-boost-root}


---
# Source: startup-boost/templates/tls.yaml
apiVersion: cert-manager.io/v1
kind: Certificate
metadata:
  name: startup-boost-webhook
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: webhook
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: Helm
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
spec:
  secretName: startup-boost-issued-tls
  dnsNames: [startup-boost-webhook.startup-boost.svc]
  privateKey: {algorithm: ECDSA, rotationPolicy: Always}
  issuerRef: {"name":"startup-boost-ca"}


---
# Source: startup-boost/templates/tls.yaml
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: startup-boost-root
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: root
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: Helm
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
spec:
  selfSigned: {}


---
# Source: startup-boost/templates/tls.yaml
apiVersion: cert-manager.io/v1
kind: Issuer
metadata:
  name: startup-boost-ca
  namespace: "startup-boost"
  labels:
    app.kubernetes.io/component: ca
    app.kubernetes.io/instance: startup-boost
    app.kubernetes.io/managed-by: Helm
    app.kubernetes.io/name: startup-boost
    app.kubernetes.io/version: 0.3.0
    helm.sh/chart: startup-boost-0.3.0
spec:
  ca: {secretName: startup-boost-ca}


