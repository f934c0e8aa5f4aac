#!/usr/bin/env bash
# Runs a command beside a Kubernetes cluster of one real node, and then removes the cluster.
#
#   one_node.sh IMAGE BINARY COMMAND...
#
# The node has an API server, a scheduler, controllers, a kubelet and containerd, but no DNS and no Service proxy.
# IMAGE is made there of BINARY and its libraries. COMMAND gets kubectl, $KUBECONFIG and $NODE_IP, the address at
# which pods reach what it starts. All of it runs in namespaces of its own with no route out, so whatever COMMAND
# needs must be installed first. It takes root, Debian, micromamba and control groups of version 1.
set -euo pipefail

version=1.34.3
tools=${XDG_CACHE_HOME:-$HOME/.cache}/rectivol-ci/kubernetes-$version
controllers=()
for name in cpu cpuacct cpuset memory devices freezer blkio pids systemd unified; do
    [[ ! -d /sys/fs/cgroup/$name ]] || controllers+=("$name")
done

fail() { echo "$*" >&2; exit 1; }

install() {
    [[ -x $tools/bin/kubelet ]] ||
        micromamba create -qy -p "$tools" -c conda-forge kubernetes-{server,node,client}=$version etcd
    if [[ ! -x /usr/lib/cni/bridge ]] || ! hash containerd runc ip 2>/dev/null; then
        apt-get update -q
        DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends \
            containerd runc containernetworking-plugins iproute2
    fi
}

# Runs this file again in new namespaces. Its control groups hang below the caller's, whose limits so still hold.
enter_namespaces() {
    local name own group
    # A short path, because sockets live in it.
    NODE_HOME=$(mktemp -d /tmp/node-XXXXXX)
    groups=()
    trap 'for group in "${groups[@]}"; do find "$group" -depth -type d -delete; done; rm -rf "$NODE_HOME"' EXIT
    for name in "${controllers[@]}"; do
        own=$(awk -F: -v n="$name" '$2 == n || $2 == "name=" n || ($2 == "" && n == "unified") {print $3}' /proc/self/cgroup)
        group=/sys/fs/cgroup/$name$own/${NODE_HOME##*/}
        mkdir "$group"
        groups+=("$group")
        if [[ $name == cpuset ]]; then
            cat "$group/../cpuset.cpus" >"$group/cpuset.cpus"
            cat "$group/../cpuset.mems" >"$group/cpuset.mems"
        fi
    done
    (
        for group in "${groups[@]}"; do echo $BASHPID >"$group/cgroup.procs"; done
        export NODE_HOME
        exec unshare --net --mount --pid --uts --cgroup --fork --kill-child --mount-proc "$0" "$@"
    )
}

start() { "$@" >"$NODE_HOME/$1.log" 2>&1 & }

wait_for() {
    local deadline=$((SECONDS + 300))
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || { tail -n 10 "$NODE_HOME"/*.log; fail "Gave up waiting for: $*"; }
        sleep 0.5
    done
}

make_network() {
    hostname node
    ip link set lo up
    ip link add pods type bridge
    ip address add "$NODE_IP/24" dev pods
    ip link set pods up
}

# Gives the node its own view of all that the kubelet and containerd would change on the machine.
make_mounts() {
    local name folder setting
    umount -R /sys/fs/cgroup
    mount -t tmpfs cgroups /sys/fs/cgroup
    for name in "${controllers[@]}"; do
        mkdir "/sys/fs/cgroup/$name"
        case $name in
        unified) mount -t cgroup2 cgroup2 /sys/fs/cgroup/unified ;;
        systemd) mount -t cgroup -o none,name=systemd cgroup /sys/fs/cgroup/systemd ;;
        *) mount -t cgroup -o "$name" cgroup "/sys/fs/cgroup/$name" ;;
        esac
    done
    for folder in /run /var/lib /var/log; do mount -t tmpfs private "$folder"; done
    for setting in vm/{overcommit_memory,panic_on_oom} kernel/{panic,panic_on_oops} kernel/keys/root_max{keys,bytes}; do
        cat "/proc/sys/$setting" >"$NODE_HOME/${setting##*/}"
        mount --bind "$NODE_HOME/${setting##*/}" "/proc/sys/$setting"
    done
    mount --make-rshared /
}

# import_image NAME PROGRAM [ARGUMENT]: an image of one layer, with the user of deploy/Dockerfile.
import_image() {
    local image
    image=$(mktemp -d -p "$NODE_HOME")
    mkdir "$image/root"
    cp "$2" "$image/root/program"
    ldd "$2" | grep -o '/[^ ]*' | xargs cp -L --parents -t "$image/root"
    tar -C "$image/root" -cf "$image/layer.tar" .
    jq -n --arg layer "sha256:$(sha256sum "$image/layer.tar" | cut -c 1-64)" --args '{
        architecture: "amd64", os: "linux", rootfs: {type: "layers", diff_ids: [$layer]},
        config: {User: "65532:65532", Entrypoint: $ARGS.positional}
    }' /program "${@:3}" >"$image/config.json"
    jq -n --arg name "$1" '[{Config: "config.json", RepoTags: [$name], Layers: ["layer.tar"]}]' >"$image/manifest.json"
    tar -C "$image" -c manifest.json config.json layer.tar | ctr -n k8s.io images import - >/dev/null
    rm -rf "$image"
}

start_containerd() {
    mkdir "$NODE_HOME/cni"
    cat >"$NODE_HOME/cni/pods.conflist" <<END
{"cniVersion": "1.0.0", "name": "pods", "plugins": [
    {"type": "bridge", "bridge": "pods", "ipam": {"type": "host-local", "subnet": "10.244.0.0/24", "gateway": "$NODE_IP"}}
]}
END
    cat >"$NODE_HOME/containerd.toml" <<END
version = 2
disabled_plugins = ["io.containerd.internal.v1.opt"]
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "docker.io/library/pause:1"
restrict_oom_score_adj = true
cni = { bin_dir = "/usr/lib/cni", conf_dir = "$NODE_HOME/cni" }
END
    start containerd --config "$NODE_HOME/containerd.toml"
    wait_for ctr version
    import_image pause:1 /usr/bin/sleep infinity
}

start_control_plane() {
    local token etcd=http://127.0.0.1:2379 key=$NODE_HOME/accounts.key authority=$NODE_HOME/certificates/apiserver.crt
    token=$(openssl rand -hex 16)
    echo "$token,admin,admin,system:masters" >"$NODE_HOME/tokens.csv"
    openssl genrsa -out "$key" 2048 2>/dev/null
    start etcd --data-dir /var/lib/etcd --listen-client-urls $etcd --advertise-client-urls $etcd
    start kube-apiserver --etcd-servers $etcd --cert-dir "${authority%/*}" --advertise-address "$NODE_IP" \
        --token-auth-file "$NODE_HOME/tokens.csv" --authorization-mode RBAC --service-cluster-ip-range 10.96.0.0/24 \
        --kubelet-preferred-address-types InternalIP --service-account-issuer rig \
        --service-account-key-file "$key" --service-account-signing-key-file "$key"
    wait_for test -s "$authority"
    {
        kubectl config set-cluster rig --server "https://$NODE_IP:6443" --certificate-authority "$authority"
        kubectl config set-credentials admin --token "$token"
        kubectl config set-context rig --cluster rig --user admin
        kubectl config use-context rig
    } >/dev/null
    wait_for kubectl get --raw /readyz
    start kube-controller-manager --kubeconfig "$KUBECONFIG" --leader-elect=false --root-ca-file "$authority" \
        --service-account-private-key-file "$key" --flex-volume-plugin-dir "$NODE_HOME/plugins"
    start kube-scheduler --kubeconfig "$KUBECONFIG" --leader-elect=false
}

start_kubelet() {
    cat >"$NODE_HOME/kubelet.yaml" <<END
apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
failSwapOn: false
resolvConf: ""
oomScoreAdj: 0
makeIPTablesUtilChains: false
volumePluginDir: $NODE_HOME/plugins
evictionHard: {memory.available: 100Mi}
# Only the node's own network namespace can reach it.
authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
END
    start kubelet --kubeconfig "$KUBECONFIG" --config "$NODE_HOME/kubelet.yaml" --node-ip "$NODE_IP"
    wait_for kubectl wait --for condition=Ready node/node --timeout 0
    wait_for kubectl get serviceaccount default
}

(($# > 2)) || fail "$(sed -n '2,9s/^# \?//p' "$0")"
# Only the first process of a new namespace has this id.
if (($$ != 1)) || [[ -z ${NODE_HOME:-} ]]; then
    ((EUID == 0)) || fail "The node needs root."
    [[ -d /sys/fs/cgroup/memory ]] || fail "The node needs control groups of version 1."
    install
    enter_namespaces "$@"
    exit
fi

export PATH=$tools/bin:$PATH KUBECONFIG=$NODE_HOME/kubeconfig NODE_IP=10.244.0.1
make_network
make_mounts
start_containerd
import_image "$1" "$2"
start_control_plane
start_kubelet
"${@:3}"
