#!/usr/bin/env bash
# Builds and starts `hdfilter serve`, with any of its flags, and prints the page's address
source scripts/common.bash

build hdfilter
program=$PWD/$BUILD/bin/hdfilter
cd "$CALLER_DIR"
exec "$program" serve "$@"
