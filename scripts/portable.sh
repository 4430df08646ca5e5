#!/usr/bin/env bash
# Compiles the Python package's library with clang and libc++, for linux, macos and windows or those named
source scripts/common.bash

# Zig is clang with the C libraries of all three systems. CMake downloads the other libraries, unless
# HDFILTER_SOURCES names a folder that has abseil, eigen, highway, protobuf and tbb.
need cmake ninja-build protobuf-compiler
venv portable ziglang==0.17.1
zig=$(echo "$PWD"/build/venv/portable/lib/*/site-packages/ziglang/zig)
fetch=(-DHDFILTER_FETCH=ALL -DCMAKE_DISABLE_PRECOMPILE_HEADERS=ON)
for folder in ${HDFILTER_SOURCES:+"$HDFILTER_SOURCES"/*}; do
  name=${folder##*/}
  fetch+=("-DFETCHCONTENT_SOURCE_DIR_${name^^}=$folder")
done

# use_zig SYSTEM TARGET makes the tools in $work, which is build-portable/SYSTEM.
use_zig() {
  work=$PWD/build-portable/$1
  mkdir -p "$work"
  for tool in cc c++ ar ranlib rc; do
    local flags=
    [[ $tool != c* ]] || flags="-target $2 -g0 -fno-sanitize=undefined"
    printf '#!/bin/sh\nexec "%s" %s %s "$@"\n' "$zig" "$tool" "$flags" >"$work/$tool"
    chmod +x "$work/$tool"
  done
  export CC=$work/cc CXX=$work/c++
  tools=("-DCMAKE_AR=$work/ar" "-DCMAKE_RANLIB=$work/ranlib" "-DCMAKE_RC_COMPILER=$work/rc")
}

# cross CMAKE_SYSTEM PROCESSOR compiles and links, unoptimised.
cross() {
  cmake -S . -B "$work/build" -G Ninja --log-level=ERROR -Wno-deprecated "${fetch[@]}" "${tools[@]}" \
    -DCMAKE_SYSTEM_NAME="$1" -DCMAKE_SYSTEM_PROCESSOR="$2" -DCMAKE_BUILD_TYPE=Plain \
    -DHDFILTER_PROTOC=/usr/bin/protoc -DHDFILTER_BUILD_SERVER=OFF -DHDFILTER_BUILD_PYTHON=ON \
    -DHDFILTER_BUILD_TESTS=OFF >/dev/null
  ninja -C "$work/build" -j "$(nproc)" -k 0 hdfilter_python
}

# pip installs the package as on a machine that has nothing but a compiler, and it filters.
native() {
  /usr/bin/python3 -m venv --clear "$work/venv"
  CMAKE_ARGS="${fetch[*]} ${tools[*]}" SKBUILD_BUILD_DIR=$work/build CMAKE_BUILD_PARALLEL_LEVEL=$(nproc) \
    "$work/venv/bin/pip" install -v --disable-pip-version-check ./client/python
  "$work/venv/bin/python" tests/python/smoke.py
}

(($#)) || set -- linux macos windows
for system; do
  case $system in
  linux) use_zig linux "$(uname -m)-linux-gnu" && native ;;
  macos) use_zig macos aarch64-macos && cross Darwin arm64 ;;
  windows) use_zig windows x86_64-windows-gnu && cross Windows AMD64 ;;
  *) echo "usage: ./dev portable [linux|macos|windows]..." >&2 && exit 2 ;;
  esac
done
