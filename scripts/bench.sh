#!/usr/bin/env bash
# Runs a benchmark suite: speed (the default), accuracy, denoise, papers, gateway or earlier COMMIT
source scripts/common.bash

suite=speed
if [[ -f bench/${1:-}.py ]]; then
  suite=$1
  shift
fi
need_list bench
[[ $suite != speed ]] || venv wheel opencv-contrib-python-headless pydensecrf2 halide
# BM3D is a peer and nothing else: its licence allows non-commercial use only.
[[ $suite != denoise ]] || venv bm3d bm3d
build hdfilter_python bench_file_steps bench_loops hdfilter-server hdfilter
if [[ $suite == earlier ]]; then
  commit=$(git rev-parse --verify "${1:?name the commit to compare with}^{commit}")
  earlier=$PWD/build/earlier/$commit
  if [[ ! -f $earlier/build/python/libhdfilter.so ]]; then
    mkdir -p "$earlier"
    git archive "$commit" | tar -x -C "$earlier"
    CCACHE_BASEDIR=$earlier env -C "$earlier" ./dev build hdfilter_python
  fi
  set -- "$earlier" "${@:2}"
fi
exec /usr/bin/python3 "bench/$suite.py" "$@"
