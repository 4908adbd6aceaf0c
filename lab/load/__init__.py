"""Two gateways under load, joined by memif. docs/load-testing.md is the guide."""
