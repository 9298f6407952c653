#!/bin/sh
# Runs under the systemd that boot.sh starts, and uses both units as an operator would.
set -eux
export MCX_DIR=/var/lib/mcxcore
services="mcxcore@idms mcxcore@kms mcxcore@cms mcxcore@gms"

retry() {
	for _ in $(seq 120); do
		if "$@"; then return; fi
		sleep 1
	done
	return 1
}
pid() { systemctl show --value -p MainPID "$1"; }

systemctl start mcxcore-lab
retry test -e $MCX_DIR/endpoints.json
mcx ue alice --timeout 1m
before=$(pid mcxcore-lab)
systemctl reload mcxcore-lab
retry grep -q 'loaded the certificate' /var/log/units
test "$(pid mcxcore-lab)" = "$before"
systemctl stop mcxcore-lab
test "$(systemctl show --value -p Result mcxcore-lab)" = success

# The four services take over the lab's folder, and none sees another's secrets.
systemctl start $services
retry mcx ue alice
view=/proc/$(pid mcxcore@gms)/root$MCX_DIR
test -e "$view/gms/seal.key"
test ! -e "$view/kms"
test ! -e "$view/ca.key"

before=$(pid mcxcore@kms)
systemctl reload mcxcore@kms
mcx ue alice --timeout 1m
test "$(pid mcxcore@kms)" = "$before"
kill -KILL "$before"
retry mcx ue alice
systemctl stop $services
mcx check
echo "the units work"
