#!/bin/sh
# boot.sh ROOT boots systemd with ROOT as its root folder and this machine's /usr.
# It must run in new namespaces. systemd sees only the units in ROOT/units.
set -eu
cd "$1"
mount --bind . "$1"
cd "$1"
mkdir -p usr proc sys dev run tmp var/tmp var/lib var/log home root old
mount --bind -o ro /usr usr
mount --bind -o ro shipped usr/local/bin
for link in bin sbin lib lib64; do ln -sfn usr/$link $link; done
mount -t proc proc proc
mount --bind -o ro proc/sys proc/sys
mount -t sysfs -o ro sysfs sys
mount -t cgroup2 cgroup2 sys/fs/cgroup
mount -t tmpfs -o mode=755 tmpfs dev
for device in null:3 zero:5 full:7 random:8 urandom:9; do mknod -m 666 dev/${device%:*} c 1 ${device#*:}; done
mknod -m 666 dev/tty c 5 0
mkdir dev/pts dev/shm
mount -t devpts -o newinstance,ptmxmode=666 devpts dev/pts
ln -s pts/ptmx dev/ptmx
for generators in usr/lib/systemd/system-generators usr/lib/systemd/system-shutdown; do
	[ ! -d $generators ] || mount -t tmpfs tmpfs $generators
done
chmod 1777 tmp var/tmp
hostname localhost
pivot_root . old
umount -l /old
exec env -i container=test SYSTEMD_UNIT_PATH=/units /lib/systemd/systemd --unit=test.service --log-target=null
