#!/usr/bin/env bash
# Runs a benchmark suite: speed (the default), accuracy, denoise or papers
source scripts/common.bash

suite=speed
if [[ -f bench/${1:-}.py ]]; then
  suite=$1
  shift
fi
need_list bench
[[ $suite != speed ]] || venv wheel opencv-contrib-python-headless
build hdfilter_python bench_loops hdfilter-server hdfilter
exec /usr/bin/python3 "bench/$suite.py" "$@"
