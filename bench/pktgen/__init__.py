"""RFC 2544 throughput, with Pktgen-DPDK as the tester. docs/load-testing.md is the guide."""
