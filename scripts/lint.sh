#!/usr/bin/env bash
# Checks the format, the linters and that the API is unbroken, on all files or on those named
source scripts/common.bash

# The latest release. Programs that were written against its API must keep working.
release=9808619e5f3eb3b2464b631b3e96e374f47dd965

need clang-format git shellcheck
# Debian's clang-tidy is several times slower on large headers, and Debian has no buf or ruff.
venv lint buf-bin==1.75.0 clang-tidy==23.1.7 mypy==2.5.0 ruff==0.17.8 numpy==2.2.6 \
  types-grpcio==1.85.0.20261028 types-protobuf==7.35.1.20260906
PATH=$PWD/build/venv/lint/bin:$PATH

mapfile -t chosen < <(git ls-files --cached --others --exclude-standard -- "$@")
# each PATTERN XARGS_ARGUMENT... runs a command on the chosen files that match.
each() {
  { printf '%s\n' "${chosen[@]}" | grep -E "$1" || true; } | xargs -r -d '\n' "${@:2}"
}

each '\.(cc|h)$' clang-format --dry-run --Werror
each '\.(sh|bash)$|^dev$|^\.ci/run$' shellcheck --shell=bash --external-sources
each '^proto/.*\.proto$' -I{} buf lint proto
if ! git cat-file -e "$release^{commit}"; then
  echo "This clone lacks the release $release: run git fetch --unshallow" >&2
  exit 1
fi
mkdir -p build
git archive -o build/released-proto.tar "$release:proto"
each '^proto/.*\.proto$' -I{} buf breaking proto --against build/released-proto.tar
each '\.py$' ruff check --force-exclude --quiet
each '\.py$' ruff format --force-exclude --check --quiet
each '^(client/python/src|bench|scripts)/.*\.py$' mypy --no-error-summary

if printf '%s\n' "${chosen[@]}" | grep '^client/gateway/.*\.\(css\|js\|json\)$' >/dev/null; then
  command -v npm >/dev/null || need npm
  (cd client/gateway && npm ci --silent --no-audit && npx biome ci --error-on-warnings && npx tsc)
fi

configure build
if grep -q '^build hdfilter_generated:' build/build.ninja; then build hdfilter_generated; fi
# clang cannot read g++'s precompiled headers, and each file should stand without them.
mkdir -p build/lint
sed -E 's/ -(fpch-preprocess|Winvalid-pch|include [^ ]*cmake_pch\.hxx)//g' \
  build/compile_commands.json >build/lint/compile_commands.json
# Compiler warnings are the build's job: clang finds a deprecation in g++'s own library.
each '\.cc$' -n 1 -P "$(nproc)" clang-tidy -p build/lint --quiet --extra-arg=-Wno-error
echo "Lint passed"
