#!/usr/bin/env bash
# Builds into build-conda with conda-forge's current libraries, and runs the tests. Arguments go to ctest
export HDFILTER_PACKAGES=conda
source scripts/common.bash

build all
# The C library is the system's, as it is for all of conda-forge's programs.
glibc='/(ld-linux[^/]*|lib(c|dl|m|mvec|pthread|resolv|rt|util))\.so'
if ldd "$BUILD"/bin/* "$BUILD"/python/*.so | grep '=>' | grep -vF "=> $conda_env/" | grep -vE "$glibc"; then
  echo "These libraries are not those of $conda_env" >&2
  exit 1
fi
exec bash scripts/test.sh "$@"
