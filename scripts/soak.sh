#!/usr/bin/env bash
# Measures a server under load: short, mixed, overload, latency, link, cube, or all
source scripts/common.bash

need_list test
build hdfilter-server hdfilter server_test_stubs
HDFILTER_BIN=$PWD/$BUILD/bin PYTHONPATH=$BUILD/tests/server/stubs:tests/server \
  "$PYTHON" tests/soak/soak.py "$@"
