#!/usr/bin/env bash
# Cross-compiles the core for 64-bit ARM, and runs its tests on NEON under qemu. Arguments go to ctest
source scripts/common.bash

need ccache cmake g++-aarch64-linux-gnu ninja-build qemu-user
root=$PWD/build-arm/root

# ARM's libraries are unpacked into a folder, so that the system's packages stay as they are.
if [[ ! -d $root ]]; then
  state=$PWD/build-arm/apt
  mkdir -p "$state/lists/partial"
  apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
    -o "Dir::State::Lists=$state/lists" -o "Dir::Cache=$state" -o Dir::State::Status=/dev/null)
  "${apt[@]}" update
  (cd "$state" && "${apt[@]}" download libabsl-dev libabsl20220623 libeigen3-dev libgmock-dev \
    libgtest-dev libhwy-dev libhwy1 libtbb-dev libtbb12 libtbbbind-2-5 libtbbmalloc2)
  for package in "$state"/*.deb; do dpkg-deb --extract "$package" "$state/root"; done
  mv "$state/root" "$root"
fi

libraries=$root/usr/lib/aarch64-linux-gnu
cmake -S . -B build-arm -G Ninja --log-level=WARNING -DHDFILTER_BUILD_SERVER=OFF \
  -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 -DCMAKE_CXX_COMPILER_LAUNCHER=ccache \
  -DCMAKE_C_COMPILER=aarch64-linux-gnu-gcc -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ \
  -DCMAKE_FIND_ROOT_PATH="$root" -DCMAKE_FIND_ROOT_PATH_MODE_PACKAGE=ONLY \
  -DCMAKE_CXX_FLAGS=-Wno-psabi -DCMAKE_EXE_LINKER_FLAGS="-Wl,-rpath-link,$libraries" \
  -DCMAKE_CROSSCOMPILING_EMULATOR="qemu-aarch64;-cpu;neoverse-n1;-L;/usr/aarch64-linux-gnu;-E;LD_LIBRARY_PATH=$libraries" \
  >/dev/null
ninja -C build-arm -j "$(nproc)"
ctest --test-dir build-arm -j "$(nproc)" --output-on-failure --no-tests=error "$@"
