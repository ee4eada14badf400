#!/usr/bin/env bash
# Builds Tessera's side beside the release binaries, and runs the benchmarks.
# Usage: scripts/bench.sh FOLDER_OF_BINARIES [PART]...
set -euo pipefail
SIGLEDGER_BINARIES=$(CDPATH='' cd -- "$1" && pwd)
shift
scripts=$(CDPATH='' cd -- "$(dirname "$0")" && pwd)
cd "$scripts/../tests/interop"

PATH="$("$scripts/go.sh"):$PATH"
CGO_ENABLED=0 GOWORK=off go build -buildvcs=false -o "$SIGLEDGER_BINARIES/tessera-peer" ./peer
# /tmp is often in memory, where a sync costs nothing.
export SIGLEDGER_BINARIES TMPDIR="${BENCH_DIR:-/var/tmp}"
echo "$(nproc) cores of$(grep -m1 'model name' /proc/cpuinfo | cut -d: -f2), $(df --output=fstype "$TMPDIR" | tail -1) under $TMPDIR"
exec "$SIGLEDGER_BINARIES/sigledger-bench" "$@"
