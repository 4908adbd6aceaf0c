"""A long run with rekeying, overloads and link flaps. docs/load-testing.md is the guide."""
