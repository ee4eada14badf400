#!/usr/bin/env bash
# Runs cargo with what the build needs: the system packages, and RocksDB from the user's cache.
# Usage: scripts/cargo.sh ARGUMENT...
set -euo pipefail
scripts=$(dirname "$0")

command -v cargo >/dev/null || PATH="${CARGO_HOME:-$HOME/.cargo}/bin:$PATH"
if ! command -v cargo >/dev/null; then
  echo "There is no cargo on PATH. Install Rust from https://rustup.rs and try again." >&2
  exit 1
fi

"$scripts/packages.sh" g++ libclang-dev

# On other systems the rocksdb crate builds the library itself.
if [ -z "${ROCKSDB_LIB_DIR:-}" ] && [ "$(uname -s)" = Linux ]; then
  ROCKSDB_LIB_DIR=$("$scripts/rocksdb.sh")
  export ROCKSDB_LIB_DIR ROCKSDB_STATIC=1
fi

# This lets rustc's allocator use huge pages, which makes it compile faster.
[ "$(uname -s)" != Linux ] || export MALLOC_CONF="${MALLOC_CONF:-thp:always,metadata_thp:always}"

exec cargo "$@"
