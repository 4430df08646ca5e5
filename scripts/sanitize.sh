#!/usr/bin/env bash
# Runs the tests under ASan and UBSan, or the short "soak" alone, or some under TSan ("thread")
source scripts/sanitizer.bash

if [[ ${1:-} == thread ]]; then
  # gRPC and TBB are not instrumented, and TSan would take their synchronisation for races. These
  # tests use neither gRPC's threads nor TBB's workers.
  sanitized_build thread server_test
  taskset --cpu-list "$(taskset --cpu-list --pid $$ | grep -oP ': \K\d+')" \
    build-thread/tests/bin/server_test --gtest_repeat=5 --gtest_brief=1
elif [[ ${1:-} == soak ]]; then
  need_list test
  sanitized_build address hdfilter-server server_test_stubs
  HDFILTER_SANITIZED=1 ctest --test-dir build-address --verbose --no-tests=error -R '^server\.soak$'
else
  need_list test
  sanitized_build address
  # An installation is for programs that are built without the sanitizers.
  HDFILTER_SANITIZED=1 ctest --test-dir build-address -j "$(nproc)" --output-on-failure -E test_install "$@"
fi
