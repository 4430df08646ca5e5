#!/usr/bin/env bash
# Builds everything and runs the tests. Arguments go to ctest, such as -R Exact
source scripts/common.bash

need_list test
build all
ctest --test-dir "$BUILD" -j "$(nproc)" --output-on-failure --no-tests=error "$@"
