# What the commands of ./dev share. They run from the repository's root.
set -euo pipefail

# Real images for tests and benchmarks. Tests that need them are skipped if the folder is absent.
export HDFILTER_DATA=${HDFILTER_DATA:-$PWD/../shared/data}

# With relative paths in ccache's keys, another checkout or a wheel's build reuses these objects.
export CCACHE_BASEDIR=$PWD
# Without these, ccache keeps nothing that uses a precompiled header.
export CCACHE_SLOPPINESS=pch_defines,time_macros

if [[ $(uname -s) != Linux ]]; then
  echo "The server and the CLI need Linux. Here, install the Python package: pip install ./client/python" >&2
  exit 1
fi

# Libraries come from apt, or from conda-forge on a system that has no apt.
if [[ -z ${HDFILTER_PACKAGES:-} ]]; then
  HDFILTER_PACKAGES=conda
  if command -v apt-get >/dev/null; then HDFILTER_PACKAGES=apt; fi
fi
BUILD=build PYTHON=/usr/bin/python3 cmake_options=()
if [[ $HDFILTER_PACKAGES == conda ]]; then
  BUILD=build-conda conda_env=$PWD/build-conda/env
  PYTHON=$conda_env/bin/python
  export HDFILTER_PACKAGES PATH=$conda_env/bin:$PATH CC=$conda_env/bin/gcc CXX=$conda_env/bin/g++
  export CMAKE_PREFIX_PATH=$conda_env PKG_CONFIG_LIBDIR=$conda_env/lib/pkgconfig PYTHONNOUSERSITE=1
  cmake_options=("-DCMAKE_IGNORE_PREFIX_PATH=/;/usr;/usr/local" "-DHDFILTER_PYTHON=$PYTHON")
fi

need_micromamba() {
  if ! command -v micromamba >/dev/null; then
    echo "Install micromamba, which needs no root: https://mamba.readthedocs.io" >&2
    exit 1
  fi
}

# Keeps the packages of scripts/conda/ in build-conda/env.
need_conda() {
  local packages
  mapfile -t packages < <(grep -hEv '^(#|$)' scripts/conda/*.txt)
  [[ $(cat "$conda_env/requirements" 2>/dev/null) != "${packages[*]}" ]] || return 0
  need_micromamba
  echo "Installing conda-forge's packages into $conda_env" >&2
  local verb=create
  [[ ! -d $conda_env/conda-meta ]] || verb=install
  micromamba $verb --quiet --yes --prefix "$conda_env" --override-channels -c conda-forge "${packages[@]}"
  echo "${packages[*]}" >"$conda_env/requirements"
}

# need PACKAGE... installs the Debian packages that are missing.
need() {
  local package missing=() sudo=()
  if [[ $HDFILTER_PACKAGES != apt ]]; then
    echo "This command needs apt, for $*. Without it there are build, conda, demo, serve, soak and test." >&2
    exit 1
  fi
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

# need_list NAME installs the packages of scripts/packages/NAME.txt, or conda-forge's in their place.
need_list() {
  if [[ $HDFILTER_PACKAGES == conda && $1 != bench ]]; then
    need_conda
    return
  fi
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
    -DCMAKE_COMPILE_WARNING_AS_ERROR="${CI:-false}" "${cmake_options[@]}" "${@:2}" >/dev/null
}

# The Python package carries the compiled filter.proto, since it must install without protoc. CI
# leaves the committed file alone, so that a test fails if it is stale.
refresh_descriptor() {
  local packaged=client/python/src/hdfilter/filter.binpb
  [[ ${CI:-false} != true && $HDFILTER_PACKAGES == apt ]] || return 0
  protoc -I proto -o build/filter.binpb hdfilter/v1/filter.proto
  cmp -s build/filter.binpb $packaged || cp -v build/filter.binpb $packaged
}

# build [TARGET...] builds those targets, or all, in build/ or build-conda/.
build() {
  configure $BUILD
  refresh_descriptor
  ninja -C $BUILD -j "$(nproc)" "$@"
}
