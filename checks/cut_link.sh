#!/usr/bin/env bash
# A sweep between two network namespaces, whose link is cut for a minute, against a local sweep.
# Needs root, iproute2, and opdyn on the path. The link leads nowhere else.
set -euo pipefail
root=$(mktemp -d)
head=opdyn-head-$$ node=opdyn-node-$$
finish() {
    for space in "$head" "$node"; do
        ip netns pids "$space" | xargs -r kill -9
        ip netns delete "$space"
    done
    rm -rf "$root"
}
ip netns add "$head"
ip netns add "$node"
trap finish EXIT
ip link add wire netns "$head" type veth peer name wire netns "$node"
ip -n "$head" address add 192.0.2.1/24 dev wire
ip -n "$node" address add 192.0.2.2/24 dev wire
for space in "$head" "$node"; do
    ip -n "$space" link set lo up
    ip -n "$space" link set wire up
done

# A batch system of one node. The sweep starts its own scheduler, with TLS, as on a cluster.
mkdir "$root/bin"
cat > "$root/bin/sbatch" <<EOF
#!/usr/bin/env bash
script=\$(mktemp -p "$root") && cp "\$1" "\$script"
setsid ip netns exec $node bash "\$script" < /dev/null >> "$root/jobs.log" 2>&1 &
echo "Submitted batch job \$!"
EOF
printf '#!/usr/bin/env bash\nkill -- "-${@: -1}" || true\n' > "$root/bin/scancel"
chmod +x "$root"/bin/*
export PATH=$root/bin:$PATH

cd "$root"
echo '{runs: 3000, vary: {threshold: [0.25, 0.49]}}' > sweep.yaml
echo '{jobs: 1, host: 192.0.2.1, worker_interface: wire}' > cluster.yaml
opdyn sweep sweep.yaml --store local.zarr > /dev/null
ip netns exec "$head" timeout 600 opdyn sweep sweep.yaml --store cut.zarr --cluster cluster.yaml &
sweep=$!
stored() { opdyn status cut.zarr --json 2> /dev/null | grep -oP '"runs": \K\d+' || echo 0; }
until (($(stored) > 500)); do kill -0 $sweep; sleep 0.5; done

ip -n "$node" link set wire down
sleep 60
at_the_cut=$(stored)
((at_the_cut < 6000))
ip -n "$node" link set wire up
echo "== The link is back; $at_the_cut of 6000 runs were stored"
back=$SECONDS
wait $sweep
echo "== The sweep ended $((SECONDS - back)) s later"
python -c 'import opdyn
one, other = (opdyn.open_results(f"{name}.zarr").drop_attrs() for name in ("local", "cut"))
assert one.compute().identical(other.compute())'
opdyn verify cut.zarr
echo "== The same bits"
