#!/usr/bin/env bash
# Builds a self-contained wheel into build/dist. With "bare", also tries it in a new Debian root
source scripts/python.bash

venv packaging auditwheel==6.8.2 patchelf==0.19.3.0 wheel
PATH=$PWD/build/venv/packaging/bin:$PATH

# add_notices FOLDER gives an unpacked wheel the terms of every library inside it.
add_notices() {
  local notices package libraries packages
  notices=$(echo "$1"/*.dist-info)/licenses
  # auditwheel has put a hash in each library's name.
  mapfile -t libraries < <(find "$1/hdfilter.libs" -type f -printf '*/%f\n' | sed -E 's/-[0-9a-f]{8}\.so/.so/')
  packages=$(dpkg-query --search "${libraries[@]}" | cut -d: -f1 | sort -u)
  # Eigen has only headers, which are compiled in.
  for package in $packages libeigen3-dev; do
    install -D -m 644 "/usr/share/doc/$package/copyright" "$notices/$package/copyright"
  done
  # Debian's notices only point to the full texts of the common licences.
  grep -rohE '/usr/share/common-licenses/[-A-Za-z0-9.]*[A-Za-z0-9]' "$notices" | sort -u |
    xargs install -D -m 644 -t "$notices/common-licenses"
}

# Installs the wheel where there is nothing but Python and pip, and filters there.
try_in_bare_root() {
  local root=$scratch/root sudo=() mirror
  ((EUID == 0)) || sudo=(sudo)
  trap '((EUID == 0)) || sudo chown -hR "$EUID" "$scratch"; rm -rf "$scratch"' EXIT
  need debootstrap
  # shellcheck disable=SC2016 # The format is apt's.
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Codename: bookworm' | sed -n 1p)
  "${sudo[@]}" debootstrap --variant=minbase --include=python3-pip bookworm "$root" "$mirror" >/dev/null
  pip download -q --dest "$root/tmp/wheels" build/dist/hdfilter-*.whl
  "${sudo[@]}" env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin chroot "$root" sh -e <<'END'
pip install -q --break-system-packages --root-user-action=ignore --no-index /tmp/wheels/*.whl
python3 -c '
import hdfilter, numpy
noisy = numpy.random.default_rng(0).normal(128, 20, (256, 256, 3))
result = hdfilter.bilateral(noisy, 10, 60)
print(f"In the bare root, noise of {noisy.std():.1f} became {result.array.std():.1f}")
assert result.array.std() < 5 and result.report.error.psnr_db >= 50'
END
}

rm -rf build-wheel
pip wheel -v --no-deps --wheel-dir "$scratch/plain" ./client/python >"$scratch/log" 2>&1 || true
# If the core does not compile, pip makes a wheel without it.
if ! compgen -G "$scratch/plain/*linux*.whl" >/dev/null; then
  cat "$scratch/log" >&2
  exit 1
fi
auditwheel repair --wheel-dir "$scratch/whole" "$scratch"/plain/*.whl 2>"$scratch/log" ||
  { cat "$scratch/log" >&2 && exit 1; }
wheel unpack --dest "$scratch/open" "$scratch"/whole/*.whl >/dev/null
add_notices "$scratch"/open/*
mkdir -p build/dist
rm -f build/dist/hdfilter-*.whl
wheel pack --dest-dir build/dist "$scratch"/open/*
[[ ${1:-} != bare ]] || try_in_bare_root
