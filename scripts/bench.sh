#!/usr/bin/env bash
# Runs a benchmark suite: speed (the default), accuracy, denoise, papers or gateway
source scripts/common.bash

suite=speed
if [[ -f bench/${1:-}.py ]]; then
  suite=$1
  shift
fi
need_list bench
[[ $suite != speed ]] || venv wheel opencv-contrib-python-headless pydensecrf2
# BM3D is a peer and nothing else: its licence allows non-commercial use only.
[[ $suite != denoise ]] || venv bm3d bm3d
build hdfilter_python bench_file_steps bench_loops hdfilter-server hdfilter
exec /usr/bin/python3 "bench/$suite.py" "$@"
