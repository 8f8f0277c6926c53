apiVersion: v2
name: credential-gateway
description: Keeps API credentials away from AI agents, judges each request, and records it in a signed log
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.29.0-0"  # native sidecars
keywords: [agents, audit, credentials, proxy]
