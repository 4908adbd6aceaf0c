"""Gateways that share their state in etcd. docs/cluster.md describes what they do."""
