#!/bin/busybox sh
# shellcheck shell=dash
# The guest's first process. It runs each line that arrives on the second serial port, and ends the reply with a
# line that holds the exit code.
/bin/busybox --install -s /bin
mount -t proc proc /proc
mount -t devtmpfs dev /dev
for module in /modules/*; do
    insmod "$module"
done
echo 0 >/proc/sys/net/ipv6/conf/eth0/accept_dad
/sbin/ip link set lo up
/sbin/services &

exec </dev/ttyS1 >/dev/ttyS1 2>&1
stty raw -echo
echo "exit code 0"
while read -r line; do
    (set -e && eval "$line") </dev/null
    echo "exit code $?"
done
