"""Benchmarks of the whole gateway. docs/performance.md explains the method."""
