#!/usr/bin/env bash
# Checks auto's prices or risks, or fits the gains of denoise again: ./dev tune cost|risk|denoise
source scripts/common.bash

need_list bench
if [[ ${1:-} == denoise ]]; then
  build hdfilter_python
  exec /usr/bin/python3 bench/tune_denoise.py
fi
build hdfilter_python tune_routes
exec /usr/bin/python3 bench/tune.py "$@"
