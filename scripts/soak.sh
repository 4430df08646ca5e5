#!/usr/bin/env bash
# Measures a server under load: short, mixed, overload, latency, cube, or all
source scripts/common.bash

need_list test
build hdfilter-server hdfilter server_test_stubs
HDFILTER_BIN=$PWD/build/bin PYTHONPATH=build/tests/server/stubs:tests/server \
  /usr/bin/python3 tests/soak/soak.py "$@"
