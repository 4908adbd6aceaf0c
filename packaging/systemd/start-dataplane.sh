#!/bin/sh
# Starts the dataplane that suits the CPU, as a service of its own. The argument is the state directory.
set -eu
program=$(dirname "$0")/esp-dataplane
/lib64/ld-linux-x86-64.so.2 --help | grep -q 'x86-64-v3 (supported' || program=$program-v2

# By this the next control plane knows whether an upgrade has replaced the program.
sha256sum "$program" >"$1/dataplane.sha256"
exec "$program" --serve "$1/dataplane.sock"
