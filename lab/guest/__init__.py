"""Debian's kernel in QEMU: a peer whose ESP is not ours, whatever the host's kernel was built with."""
