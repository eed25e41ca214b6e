#!/usr/bin/env bash
# Runs flows, an equilibrium and an ensemble across four hosts, and kills one host in mid-ensemble.
#
# The hosts are network namespaces on one bridge, each with its own name. The script first enters namespaces
# of its own, which have no link to this machine's network. So no packet leaves them, and the kernel removes
# them, with all their processes, however the script ends. It needs Open MPI, iproute2 and util-linux.
set -euo pipefail
cd "$(dirname "$0")/.."
export VENV=${VENV:-$PWD/.venv} PATH=$PATH:/usr/sbin

say() { echo "test-hosts: $*"; }
fail() { say "FAILED: $*" >&2; exit 1; }

if [ "${1:-}" != --inside ]; then
    "$VENV/bin/mpiexec" --version | grep -qE 'Open ?(MPI|RTE)' || fail "it needs Open MPI"
    command -v ip >/dev/null || fail "it needs the command ip, from iproute2"
    work=$(mktemp -d)
    unshare --map-root-user --net --mount --pid --fork --kill-child --mount-proc "$0" --inside "$work" ||
        fail "the logs are in $work"
    rm -rf "$work"
    say "all passed"
    exit
fi

cd "$2"
hosts=(10.77.0.1 10.77.0.2 10.77.0.3 10.77.0.4)
petscflow=$VENV/bin/petscflow

make_hosts() {
    local index host
    mount -t tmpfs tmpfs /run # for the names of the namespaces
    ip link set lo up
    ip link add switch type bridge
    ip link set switch up
    for index in "${!hosts[@]}"; do
        host=${hosts[index]}
        ip netns add "$host"
        ip link add "port$index" type veth peer name eth0 netns "$host"
        ip link set "port$index" master switch up
        ip -n "$host" address add "$host/24" dev eth0
        ip -n "$host" link set eth0 up
        ip -n "$host" link set lo up
    done
    # It stands in for ssh: HOST COMMAND...
    cat >login <<'LOGIN'
#!/bin/sh
host=$1
shift
exec ip netns exec "$host" unshare --uts sh -c "hostname host${host##*.}; $*"
LOGIN
    chmod +x login
}

on_hosts() { # RANKS COMMAND...
    local list
    list=$(printf "%s:$(($1 / ${#hosts[@]}))," "${hosts[@]}")
    timeout 600 ./login "${hosts[0]}" "${VENV@Q}/bin/mpiexec" --allow-run-as-root -n "$1" --host "${list%,}" \
        --bind-to none --mca plm_rsh_agent "${PWD@Q}/login" --mca plm_rsh_no_tree_spawn 1 --mca pml ob1 \
        --mca btl self,vader,tcp --mca mpi_yield_when_idle 1 "$(printf '%q ' "${@:2}")"
}

received() { ip netns exec "$1" cat /sys/class/net/eth0/statistics/rx_packets; }

test_names() {
    local names
    names=$(on_hosts 4 "$VENV/bin/python" -c \
        'from mpi4py import MPI; n = MPI.COMM_WORLD.gather(MPI.Get_processor_name()); n and print(*n)')
    [ "$names" = "host1 host2 host3 host4" ] || fail "the ranks ran on: $names"
    say "ok: four ranks run on $names"
}

agrees_with_one_rank() { # NAME TOLERANCE ARGUMENTS...
    local before
    "$petscflow" "${@:3}" --out "$1-alone" >"$1.log"
    before=$(received "${hosts[3]}")
    on_hosts 8 "$petscflow" "${@:3}" --out "$1" >>"$1.log"
    "$VENV/bin/python" - "$1" "$2" <<'PYTHON' || fail "$1 differs from one rank's"
import sys
import petscflow as pf

many, one = pf.load(sys.argv[1]), pf.load(sys.argv[1] + "-alone")
assert many.summary["ranks"] == (1 if "index" in many.summary else 8)  # One rank computes an equilibrium.
assert many.status == one.status != "breakdown"
assert many.summary.get("index") == one.summary.get("index")
assert abs(many.summary["energy"] / one.summary["energy"] - 1) < float(sys.argv[2])
assert abs(many.curves[-1] - one.curves[-1]).max() < 100 * float(sys.argv[2])
PYTHON
    say "ok: $1 on 8 ranks gives the result of one; host4 received $(($(received "${hosts[3]}") - before)) packets"
}

finished() { "$petscflow" status "$1" 2>/dev/null | sed -n 's/.* \([0-9]*\) finished.*/\1/p'; }

test_losing_a_host() {
    local sweep=(ensemble sweep --packed --quiet --set time.end=0.5 --set time.step=2e-5) job count deadline
    "$petscflow" "${sweep[@]}" --out whole >ensemble.log
    on_hosts 4 "$petscflow" "${sweep[@]}" --out cut >>ensemble.log 2>&1 &
    job=$! deadline=$((SECONDS + 120))
    until count=$(finished cut || true) && ((${count:-0} >= 4)); do
        ((SECONDS < deadline)) || fail "the ensemble did not begin"
        sleep 0.2
    done
    ip netns pids "${hosts[2]}" | xargs kill -KILL
    ! wait "$job" || fail "the job did not notice that it had lost a host"
    count=$(finished cut || true)
    ((count < 36)) || fail "the host died too late"
    on_hosts 8 "$petscflow" "${sweep[@]}" --out cut --resume >>ensemble.log
    cmp whole/members.csv cut/members.csv || fail "the resumed table differs"
    say "ok: a packed ensemble lost host3 after $count of 36 members, and resumed to the same table"
}

make_hosts
test_names
agrees_with_one_rank polygon 1e-9 run torus --set time.end=0.5
agrees_with_one_rank spline 1e-6 run torus --set flow.accuracy=1e-6 --set time.end=2
agrees_with_one_rank equilibrium 1e-6 equilibrium elastica
test_losing_a_host
