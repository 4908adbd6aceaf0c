#!/bin/sh
# Becomes systemd over a throwaway copy of this machine's files. It is the first process of new namespaces.
# Arguments: an empty folder, then +FOLDER for each that must be there, and -FOLDER for each that must look empty.
set -eu
mount -t tmpfs tmpfs "$1"
cd "$1"
shift

layers=0
overlay() {
    layers=$((layers + 1))
    mkdir -p "upper$layers" "work$layers" "root$1"
    mount -t overlay -o "lowerdir=$1,upperdir=upper$layers,workdir=work$layers" overlay "root$1"
}

overlay /
mount -t tmpfs tmpfs root/tmp
mount -t tmpfs -o mode=755 tmpfs root/run
for folder; do
    case $folder in
    +*) overlay "${folder#+}" ;;
    -*) [ ! -d "root${folder#-}" ] || mount -t tmpfs -o mode=755 tmpfs "root${folder#-}" ;;
    esac
done

# Of the kernel's settings, only those of the network namespace can be changed.
mount -t proc proc root/proc
mount --bind -o ro root/proc/sys root/proc/sys
mount --bind /proc/sys/net root/proc/sys/net
mount -t sysfs -o ro sysfs root/sys
mount -t cgroup2 cgroup2 root/sys/fs/cgroup

mount -t tmpfs -o mode=755 tmpfs root/dev
mkdir root/dev/net root/dev/pts root/dev/shm
cp -a /dev/null /dev/zero /dev/full /dev/random /dev/urandom /dev/tty root/dev
mknod -m 666 root/dev/net/tun c 10 200
mount -t devpts -o newinstance,ptmxmode=666 devpts root/dev/pts
ln -s pts/ptmx root/dev/ptmx
mount -t tmpfs tmpfs root/dev/shm

mkdir root/run/old
cd root
pivot_root . run/old
umount --lazy /run/old
# Within the container only. Credentials reach a service this way.
mount --make-rshared /

# None of the machine's own services start. Nor does an esp that it has, or what a Docker image tells dpkg, count.
rm -rf /etc/systemd/system/* /lib/systemd/system/*.target.wants /lib/systemd/system-generators/* /etc/machine-id \
    /usr/sbin/policy-rc.d /etc/dpkg/dpkg.cfg.d/* /var/lib/man-db/auto-update /var/log/journal
dpkg --purge esp >/dev/null 2>&1
rm -rf /etc/esp /var/lib/esp /var/log/esp
systemd-machine-id-setup >/dev/null 2>&1
echo 'APT::Install-Recommends "false";' >/etc/apt/apt.conf.d/99lab
mkdir /etc/systemd/system/multi-user.target.wants
ln -s /lib/systemd/system/systemd-journald.service /etc/systemd/system/multi-user.target.wants
ln -s /dev/null /etc/systemd/system/systemd-journald-audit.socket
ln -s /dev/null /etc/systemd/system/systemd-tmpfiles-setup.service
exec setpriv --bounding-set=-sys_module,-sys_time,-sys_rawio,-sys_boot \
    env -i container=lab /lib/systemd/systemd --unit=multi-user.target
