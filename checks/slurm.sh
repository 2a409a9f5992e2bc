#!/usr/bin/env bash
# Both SLURM ways against a real one-node SLURM, compared with a local sweep.
# Needs root, Debian's slurm-wlm and munge, and opdyn[slurm] on the path. The daemons live
# in a temporary folder, listen on loopback only, and use no cgroups.
set -euo pipefail
root=$(mktemp -d)
chmod 755 "$root"
daemons=()
finish() {
    scancel --me 2>/dev/null || true
    sleep 2
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    rm -rf "$root"
}
trap finish EXIT

export SLURM_CONF=$root/slurm.conf
mkdir "$root/state" "$root/spool"
cat > "$SLURM_CONF" <<EOF
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket=$root/munge.socket
ProctrackType=proctrack/pgid
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
StateSaveLocation=$root/state
SlurmdSpoolDir=$root/spool
SlurmctldPidFile=$root/slurmctld.pid
SlurmdPidFile=$root/slurmd.pid
KillWait=2
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=localhost Default=YES State=UP
EOF
# Snakemake's plugin clears SLURM_CONF inside a job, and ours is not in the usual place.
mkdir "$root/bin"
printf '#!/bin/sh\nSLURM_CONF=%s exec %s "$@"\n' "$SLURM_CONF" "$(command -v srun)" > "$root/bin/srun"
chmod +x "$root/bin/srun"
export PATH=$root/bin:$PATH
(umask 077; head -c 128 /dev/urandom > "$root/munge.key")
munged --foreground --force --socket "$root/munge.socket" --key-file "$root/munge.key" \
    --pid-file "$root/munge.pid" --seed-file "$root/munge.seed" &> "$root/munged.log" &
daemons+=($!)
sleep 1
slurmctld -D &> "$root/slurmctld.log" &
daemons+=($!)
slurmd -D -N localhost &> "$root/slurmd.log" &
daemons+=($!)
for _ in $(seq 30); do
    [[ $(sinfo -h -o %t 2>/dev/null) == idle ]] && break
    sleep 1
done
sinfo || { tail "$root"/*.log; exit 1; }

opdyn init "$root/project" > /dev/null
cd "$root/project"
echo '{runs: 100, vary: {threshold: [0.25, 0.49]}}' > config/short.yaml
opdyn sweep config/short.yaml --store local.zarr > /dev/null
same_as() {
    python -c 'import sys, opdyn
one, other = (opdyn.open_results(path).drop_attrs().compute() for path in sys.argv[1:])
assert one.identical(other.sel(replicate=one.replicate))' local.zarr "$1"
}

echo "== Snakemake's SLURM executor"
snakemake results/tables/short.csv --profile profiles/slurm --set-threads sweep=2 \
    --slurm-status-command squeue \
    --slurm-init-seconds-before-status-checks 5 --seconds-between-status-checks 5
same_as results/stores/short.zarr
rm -r results

echo "== Dask workers as batch jobs, through the workflow"
echo '{jobs: 1, cores: 2, walltime: "00:01:00", host: 127.0.0.1}' > profiles/jobqueue/cluster.yaml
snakemake results/tables/short.csv --profile profiles/jobqueue
same_as results/stores/short.zarr

echo "== A sweep that outlasts its job's wall time"
echo '{runs: 100000, vary: {threshold: [0.25, 0.49]}}' > long.yaml
echo '{jobs: 1, cores: 1, walltime: "00:01:00", host: 127.0.0.1}' > one.yaml
opdyn sweep long.yaml --store long.zarr --cluster one.yaml &
sweep=$!
stored() { opdyn status long.zarr --json | python -c 'import json, sys; print(json.load(sys.stdin)["runs"])'; }
until [[ -n $(squeue -h -t TIMEOUT) ]]; do kill -0 $sweep; sleep 2; done
sleep 3
at_timeout=$(stored)
for _ in $(seq 45); do (($(stored) > at_timeout)) && break; sleep 2; done
(($(stored) > at_timeout))
echo "$at_timeout runs at the wall time, $(stored) with the next job"
kill $sweep
wait $sweep || true
sleep 5
[[ -z $(squeue -h) ]]
opdyn verify long.zarr
echo "== All passed"
