#!/usr/bin/env bash
# Builds the container image with buildah, as root, and filters an image through it
source scripts/common.bash

need buildah debootstrap
need_list test
build hdfilter

# All of it stays under build/, and needs neither a container engine nor an image registry.
work=$PWD/build/container
mkdir -p "$work"
export BUILDAH_ISOLATION=chroot BUILDAH_FORMAT=docker
buildah() { command buildah --storage-driver vfs --root "$work/storage" --runroot "$work/run" "$@"; }

if ! buildah inspect --type image hdfilter-base &>/dev/null; then
  [[ -d $work/rootfs ]] || debootstrap --variant=minbase bookworm "$work/rootfs" >/dev/null
  rm -rf "$work"/rootfs/var/{cache/apt/archives/*.deb,lib/apt/lists/*}
  base=$(buildah from scratch)
  buildah add --quiet "$base" "$work/rootfs" /
  buildah commit --quiet --rm "$base" hdfilter-base
fi
buildah bud --pull-never --build-arg BASE=localhost/hdfilter-base --tag hdfilter .

container=$(buildah from --pull-never hdfilter)
# The container shares this machine's network, so the server keeps to loopback.
address=127.0.0.1:50151
inside() {
  buildah run --env HDFILTER_LISTEN=$address --env HDFILTER_METRICS_LISTEN=off \
    --env HDFILTER_HEALTH_LISTEN=127.0.0.1:50152 "$container" -- "$@"
}
stop() {
  # shellcheck disable=SC2016
  inside sh -c 'kill "$(cat /tmp/pid)"' || true
  wait
  buildah rm "$container" >/dev/null
}
trap stop EXIT
inside sh -c 'echo $$ >/tmp/pid && exec hdfilter-server' &

[[ $(inside id -u) != 0 ]]
installed=$(inside dpkg-query -W)
if grep -E '^(g\+\+|gcc\s|cpp|cmake|lib(opencv|gdal|jpeg|png|tiff|webp))' <<<"$installed"; then
  echo "The image has a compiler or a codec" >&2
  exit 1
fi

/usr/bin/python3 -c 'import numpy, sys
numpy.save(sys.argv[1], numpy.random.default_rng(0).integers(0, 256, (512, 768, 3), "u1"))' "$work/in.npy"
filter() { build/bin/hdfilter bilateral "$work/in.npy" --sigma-space 3 --sigma-range 80 "$@"; }
filter "$work/remote.npy" --server $address
filter "$work/local.npy"
cmp "$work/remote.npy" "$work/local.npy"
inside hdfilter-server --probe
buildah images hdfilter
echo "The container's result equals this machine's"

buildah bud --pull-never --build-arg BASE=localhost/hdfilter-base --tag hdfilter-gateway \
  --file deploy/gateway.Dockerfile --ignorefile deploy/gateway.Dockerfile.dockerignore .
gateway=$(buildah from --pull-never hdfilter-gateway)
# It has confined a decoder by the time that it prints its address.
buildah run "$gateway" -- timeout --preserve-status 5 hdfilter serve --http 127.0.0.1:0
buildah rm "$gateway" >/dev/null
