# This goes before the examples of each page of the manual. It does what a reader
# would do by hand: it gives a command that keeps running a terminal of its own,
# and stops the lab before a command that needs its folder or its ports.
set -eE -o pipefail
trap 'status=$?; echo "failed: $BASH_COMMAND" >&2; stop_all; exit $status' ERR
trap stop_all EXIT

stop_all() {
	kill $(jobs -p) 2>/dev/null || true
	wait
}

stop_lab() {
	if [[ -n ${lab_pid-} ]]; then
		kill "$lab_pid"
		wait "$lab_pid"
		lab_pid=
	fi
}

mcx() {
	local dir=${MCX_DIR:-mcx-lab} ports=()
	if [[ " $* " =~ \ --dir[\ =]([^ ]+) ]]; then
		dir=${BASH_REMATCH[1]#./}
	fi
	if [[ ! -e $dir/mcx.yaml && " $* " != *" --base-port"* ]]; then
		ports=(--base-port 0)
		[[ $dir != mcx-lab ]] || ports=(--base-port "$BASE_PORT")
	fi
	case " $* " in
	*" --help "*) command mcx "$@" ;;
	" init "*) command mcx "$@" "${ports[@]}" ;;
	" check "*)
		stop_lab
		command mcx "$@"
		;;
	" lab "*)
		stop_lab
		rm -f "$dir/endpoints.json"
		"$(type -P mcx)" "$@" "${ports[@]}" &
		lab_pid=$!
		until [[ -e $dir/endpoints.json ]]; do
			kill -0 "$lab_pid"
			sleep 0.1
		done
		;;
	" console "* | " proxy "* | " ims "*)
		stop_lab
		keep_running "$@"
		;;
	*" --watch "* | *" --follow "*) keep_running "$@" ;;
	*) command mcx "$@" ;;
	esac
}

keep_running() {
	"$(type -P mcx)" "$@" &
	sleep 2
	kill -0 $!
}

