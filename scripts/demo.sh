#!/usr/bin/env bash
# Filters a photograph, or the file named, through the service into build/demo.png
source scripts/common.bash

if (($#)); then
  photo=$(cd "$CALLER_DIR" && realpath -e -- "$1")
else
  # NASA's portrait of Eileen Collins, which is in the public domain.
  if [[ $HDFILTER_PACKAGES == apt ]]; then need python3-skimage; else need_conda; fi
  photo=$("$PYTHON" -c 'from importlib.util import find_spec
print(*find_spec("skimage").submodule_search_locations)')/data/astronaut.png
fi
build hdfilter-server hdfilter

mkdir -p build
folder=$(mktemp -d)
"$BUILD"/bin/hdfilter-server --listen "unix:$folder/socket" --metrics-listen off --log-level warning &
server=$!
trap 'kill "$server"; wait "$server" || true; rm -rf "$folder"' EXIT
while [[ ! -S $folder/socket ]] && kill -0 "$server"; do sleep 0.05; done

"$BUILD"/bin/hdfilter bilateral "$photo" build/demo-result.tif --sigma-space 6 --sigma-range 30 \
  --server "unix:$folder/socket" --preview build/demo.png
echo "Before and after: $PWD/build/demo.png"
