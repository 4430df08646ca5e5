# What the commands of ./dev share. They run from the repository's root.
set -euo pipefail

# Real images for tests and benchmarks. Tests that need them are skipped if the folder is absent.
export HDFILTER_DATA=${HDFILTER_DATA:-$PWD/../shared/data}

# With relative paths in ccache's keys, another checkout or a wheel's build reuses these objects.
export CCACHE_BASEDIR=$PWD
# Without these, ccache keeps nothing that uses a precompiled header.
export CCACHE_SLOPPINESS=pch_defines,time_macros

# need PACKAGE... installs the Debian packages that are missing.
need() {
  local package missing=() sudo=()
  for package; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  ((EUID == 0)) || sudo=(sudo)
  echo "Installing ${missing[*]}" >&2
  "${sudo[@]}" apt-get update -qq
  "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# need_list NAME installs the packages of scripts/packages/NAME.txt.
need_list() {
  local packages
  mapfile -t packages < <(grep -Ev '^(#|$)' "scripts/packages/$1.txt")
  need "${packages[@]}"
}

# venv NAME REQUIREMENT... keeps a Python environment in build/venv/NAME.
venv() {
  local folder=build/venv/$1
  [[ $(cat "$folder/requirements" 2>/dev/null) != "${*:2}" ]] || return 0
  need python3-venv
  /usr/bin/python3 -m venv --clear "$folder"
  "$folder/bin/pip" install -q --disable-pip-version-check "${@:2}"
  echo "${*:2}" >"$folder/requirements"
}

# configure FOLDER [CMAKE_OPTION...] prepares a build. Warnings are errors in CI.
configure() {
  need_list server
  need_list client
  need_list build
  cmake -S . -B "$1" -G Ninja --log-level=WARNING -DCMAKE_CXX_COMPILER_LAUNCHER=ccache \
    -DCMAKE_COMPILE_WARNING_AS_ERROR="${CI:-false}" "${@:2}" >/dev/null
}

# The Python package carries the compiled filter.proto, since it must install without protoc. CI
# leaves the committed file alone, so that a test fails if it is stale.
refresh_descriptor() {
  local packaged=client/python/src/hdfilter/filter.binpb
  [[ ${CI:-false} != true ]] || return 0
  protoc -I proto -o build/filter.binpb hdfilter/v1/filter.proto
  cmp -s build/filter.binpb $packaged || cp -v build/filter.binpb $packaged
}

# build [TARGET...] builds those targets, or all, in build/.
build() {
  configure build
  refresh_descriptor
  ninja -C build -j "$(nproc)" "$@"
}
