# What ./dev wheel and ./dev python share.
source scripts/common.bash

need_list python
need ccache cmake ninja-build python3-venv
# pip's builds use the compiler and flags of ./dev build, in a folder as deep as build/. So ccache
# serves them, and the core is not compiled again.
export CXX=${CXX:-c++}
export CMAKE_ARGS="-DCMAKE_CXX_COMPILER_LAUNCHER=ccache -DCMAKE_COMPILE_WARNING_AS_ERROR=${CI:-false}"
export SKBUILD_BUILD_DIR=../../build-wheel CMAKE_BUILD_PARALLEL_LEVEL
CMAKE_BUILD_PARALLEL_LEVEL=$(nproc)

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
