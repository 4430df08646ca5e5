#!/usr/bin/env bash
# Tries each way to install the Python package, and tests the wheel with the newest dependencies
source scripts/python.bash

need git openssl
build hdfilter-server hdfilter server_test_stubs
./dev wheel
root=$PWD
unset "${!HDFILTER_@}"
cd "$scratch"
/usr/bin/python3 -m venv venv
export PATH=$scratch/venv/bin:/usr/bin:/bin PIP_DISABLE_PIP_VERSION_CHECK=1
url="git+file://$root#subdirectory=client/python"
filter='import hdfilter; assert hdfilter.bilateral([7, 7], 1, 1).array.tolist() == [7, 7]'

echo "What is committed, compiled by pip, with nothing but its own dependencies"
TMPDIR=$scratch CCACHE_BASEDIR=$scratch pip install -q --no-compile "$url"
HDFILTER_CORE=$(echo "$scratch"/venv/lib/*/site-packages/hdfilter/libhdfilter.so) python -c "$filter"
pip uninstall -q -y hdfilter

echo "The same without a compiler, which leaves a client of servers"
CXX=/bin/false pip install -q --no-compile "$url"
(PATH=$scratch/venv/bin python -c "$filter" 2>&1 || true) | grep 'apt-get install g++' >/dev/null
PATH=$root/build/bin:$PATH python -c "$filter"
pip uninstall -q -y hdfilter

echo "The wheel"
wheel=("$root"/build/dist/hdfilter-*.whl)
pip install -q --no-compile "${wheel[0]}[dask]" distributed netCDF4 pillow pytest xarray zarr
pip freeze | grep -E '^(dask|grpcio|numpy|protobuf|xarray|zarr)=='
HDFILTER_BIN=$root/build/bin PYTHONPATH=$root/tests/server:$root/build/tests/server/stubs \
  pytest -q -p no:cacheprovider "$root/tests/python"
