"""Debian's strongSwan: as the gateway's IKE daemon, and as its peer."""
