#!/usr/bin/env bash
# Fits the constants of auto's cost model or risk model again: ./dev tune cost|risk
source scripts/common.bash

need_list bench
build hdfilter_python tune_cost tune_risk
exec /usr/bin/python3 bench/tune.py "$@"
