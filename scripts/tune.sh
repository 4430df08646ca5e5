#!/usr/bin/env bash
# Sets auto's prices or risks beside what they predict: ./dev tune cost|risk
source scripts/common.bash

need_list bench
build hdfilter_python tune_routes
exec /usr/bin/python3 bench/tune.py "$@"
