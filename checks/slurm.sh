#!/usr/bin/env bash
# The workflow on a real SLURM with a controller and three nodes, against a local run.
# Needs root, Debian's slurmctld, slurmd, slurm-client, munge, iproute2 and faketime, and
# opdyn[slurm] on the path, installed outside /tmp. It takes about twenty minutes, most of them idle.
#
# Each host has its own network, name, processes, /tmp and /run, and sees the rest of this machine's
# disk. The hosts' network leads nowhere else.
set -euo pipefail
root=$(mktemp -d -p /var/tmp)
nodes=(node1 node2 node3)
declare -A address=([head]=10.0.0.100 [node1]=10.0.0.1 [node2]=10.0.0.2 [node3]=10.0.0.3)
declare -A first_process
spaces=()

finish() {
    status=$?
    ((status == 0)) || tail -n 20 "$root"/*.log
    kill -9 "${first_process[@]}" 2> /dev/null || true
    wait
    for space in "${spaces[@]}"; do ip netns delete "$space"; done
    rm -rf "$root"
}
trap finish EXIT

# on HOST COMMAND...
on() { nsenter --target "${first_process[$1]}" --net --uts --pid --mount "${@:2}"; }

# in_folder FOLDER COMMAND...: run a command on the head, for a quarter of an hour at most.
in_folder() { on head env --chdir "$1" timeout 900 "${@:2}"; }

# await COMMAND...: repeat a command until it succeeds, for five minutes at most.
await() {
    local deadline=$((SECONDS + 300))
    until "$@" &> /dev/null; do
        ((SECONDS < deadline)) || { echo "waited in vain for: $*"; return 1; }
        sleep 2
    done
}

# The cluster

make_network() {
    for host in head "${nodes[@]}"; do
        ip netns add "opdyn-$$-$host"
        spaces+=("opdyn-$$-$host")
        ip -n "opdyn-$$-$host" link set lo up
        echo "${address[$host]} $host" >> "$root/hosts"
    done
    echo "127.0.0.1 localhost" >> "$root/hosts"
    ip -n "opdyn-$$-head" link add wire up type bridge
    ip -n "opdyn-$$-head" address add "${address[head]}/24" dev wire
    for node in "${nodes[@]}"; do
        ip -n "opdyn-$$-head" link add "$node" master wire type veth \
            peer name wire netns "opdyn-$$-$node"
        ip -n "opdyn-$$-$node" address add "${address[$node]}/24" dev wire
        ip -n "opdyn-$$-$node" link set wire up
    done
}

configure_slurm() {
    mkdir "$root/slurm" "$root/banner"
    (umask 077; head -c 128 /dev/urandom > "$root/munge.key")
    cat > "$root/slurm/slurm.conf" <<END
ClusterName=check
SlurmctldHost=head
SlurmUser=root
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
StateSaveLocation=/run/slurm
SlurmdSpoolDir=/tmp/spool
SlurmdTimeout=30
ReturnToService=2
KillWait=2
NodeName=node[1-3] CPUs=1 RealMemory=4000
PartitionName=main Nodes=ALL Default=YES State=UP
END
    echo "CgroupPlugin=cgroup/v1" > "$root/slurm/cgroup.conf"  # which is content with none mounted
    # An sbatch that prints a number before the job's. Snakemake's executor refuses that.
    printf '#!/bin/sh\necho "Down for repairs on 12 May"\nexec %s "$@"\n' \
        "$(command -v sbatch)" > "$root/banner/sbatch"
    chmod +x "$root/banner/sbatch"

    cat > "$root/boot.sh" <<END
hostname \$1
mount -t tmpfs none /tmp
mount -t tmpfs none /run
mount --bind $root/hosts /etc/hosts
mount --bind /dev/null /etc/resolv.conf
mount --bind $root/slurm /etc/slurm
mkdir /run/munge /run/slurm /tmp/spool
munged --force --key-file $root/munge.key --seed-file /run/munge/seed --log-file /run/munge/log
\$2 -D &
wait
END
}

# boot HOST DAEMON: all processes of a host end with its first.
boot() {
    [[ $1 == head ]] || ip -n "opdyn-$$-head" link set "$1" up
    ip netns exec "opdyn-$$-$1" unshare --uts --pid --fork --mount-proc \
        bash -e "$root/boot.sh" "$@" &>> "$root/$1.log" &
    await pgrep --parent $!
    first_process[$1]=$(pgrep --parent $!)
    await on "$1" pgrep "$2"
}

# lose NODE: as in a power cut, its connections fall silent and are never closed.
lose() {
    ip -n "opdyn-$$-head" link set "$1" down
    kill -9 "${first_process[$1]}"
    unset "first_process[$1]"
}

all_nodes_are_idle() { [[ $(on head sinfo --noheader --format '%D %t') == "3 idle" ]]; }

# The sweep

# Its rules and network must reach workers that cannot read them. The measure sleeps, so that the
# sweep lasts long enough on any machine, and it leaves a trace in the log of each job that computes.
make_project() {
    on head opdyn init "$1" > /dev/null
    on head tee "$1/config/rules.py" > /dev/null <<'END'
import select

import opdyn


@opdyn.influence
def pull(me, other, delta):
    return (delta, 1.0) if abs(delta) <= me.threshold else (0.0, 0.0)


@opdyn.measure
def spread(model, state):
    select.select([], [], [], 0.25)  # faketime breaks time.sleep
    print("measured", flush=True)
    return state.opinion.std()
END
    for k in {0..39}; do echo "$k $(((k + 1) % 40))"; done |
        on head tee "$1/config/ring.edges" > /dev/null
    on head tee "$1/config/small.yaml" > /dev/null <<'END'
rules: rules.py
model: {influence: pull, network: {file: ring.edges}}
vary: {threshold: [0.25, 0.49]}
measure: [spread]
steps: 200
runs: 200
END
}
runs=400 store=results/stores/small.zarr targets=(results/{tables/small.csv,figures/small.png})

stored() { in_folder "$1" opdyn status $store --json | grep -oP '"runs": \K\d+'; }
has_begun() { (($(stored "$1") >= 20)); }
has_computed() { on "$1" sh -c 'grep -q measured /tmp/opdyn-*.out'; }

# lose_midway NODE FOLDER
lose_midway() {
    lose "$1"
    so_far=$(stored "$2")
    echo "== Lost $1 after $so_far of $runs runs"
    ((so_far < runs))
}

# same_as_local FOLDER [FILE...]: compare the store bit for bit, and these files byte for byte.
same_as_local() {
    in_folder "$1" opdyn verify $store
    in_folder "$1" python -c 'import sys, opdyn
one, other = (opdyn.open_results(path).drop_attrs().compute() for path in sys.argv[1:])
assert one.identical(other)
assert one["opinion"].values.tobytes() == other["opinion"].values.tobytes()' "/tmp/local/$store" $store
    for file in "${@:2}"; do in_folder "$1" cmp "/tmp/local/$file" "$file"; done
}

make_network
configure_slurm
boot head slurmctld
for node in "${nodes[@]}"; do boot "$node" slurmd; done
await all_nodes_are_idle

echo "== A local run"
make_project /tmp/local
in_folder /tmp/local snakemake "${targets[@]}" --cores 2 --quiet

echo "== The profile jobqueue, in a folder that no node sees"
make_project /tmp/jobqueue
on node1 test ! -e /tmp/jobqueue
on head tee /tmp/jobqueue/profiles/jobqueue/cluster.yaml > /dev/null <<END
jobs: 3
log_directory: results/logs/jobs
prologue:  # on node3, the workers' clock lags by a day
  - '[ \$(hostname) != node3 ] || export FAKETIME=-1d DONT_FAKE_MONOTONIC=1
     LD_PRELOAD=$(echo /usr/lib/*/faketime/libfaketimeMT.so.1)'
END
PATH=$root/banner:$PATH \
    in_folder /tmp/jobqueue snakemake "${targets[@]}" --profile profiles/jobqueue --quiet &
workflow=$!
for node in "${nodes[@]}"; do await has_computed "$node"; done
lose_midway node1 /tmp/jobqueue
wait $workflow
same_as_local /tmp/jobqueue "${targets[@]}"
boot node1 slurmd
await all_nodes_are_idle  # so no job is left

echo "== The profile slurm, in a folder that all nodes share"
make_project "$root/shared"
in_folder "$root/shared" snakemake "${targets[@]}" --profile profiles/slurm --set-threads sweep=1 \
    --slurm-status-command squeue --slurm-init-seconds-before-status-checks 5 \
    --seconds-between-status-checks 5 &
workflow=$!
await has_begun "$root/shared"
node=$(on head squeue --noheader --states running --format %N)
lose_midway "$node" "$root/shared"
wait $workflow
same_as_local "$root/shared" "${targets[@]}"
boot "$node" slurmd
await all_nodes_are_idle

echo "== A sweep that outlasts its job's wall time"
make_project /tmp/short
sweep() { in_folder /tmp/short opdyn sweep config/small.yaml --store "$1" --cluster cluster.yaml; }
echo '{jobs: 1, walltime: "00:01:00", log_directory: /tmp, interface: wire, worker_interface: wire}' |
    on head tee /tmp/short/cluster.yaml > /dev/null
sweep $store
[[ -n $(on head squeue --noheader --states timeout) ]]
same_as_local /tmp/short
await all_nodes_are_idle

echo "== A sweep whose jobs all fail as they start"
echo '{jobs: 2, python: /no/python, log_directory: /tmp}' |
    on head tee /tmp/short/cluster.yaml > /dev/null
sweep never.zarr &> "$root/never.log" && exit 1
grep "ended before its workers joined, like those before it" "$root/never.log"
echo "== All passed"
