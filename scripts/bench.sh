#!/usr/bin/env bash
# Runs the benchmarks on the programs that `make dist` ships, beside Tessera.
# Usage: scripts/bench.sh FOLDER_OF_RELEASE_BINARIES [PART]...
set -euo pipefail
release=$(CDPATH='' cd -- "$1" && pwd)
shift
scripts=$(CDPATH='' cd -- "$(dirname "$0")" && pwd)
static=$("$scripts/static.sh")
SIGLEDGER_BINARIES=$release/bench
mkdir -p "$SIGLEDGER_BINARIES"
ln -sf "$static/sigledger-verify" "$SIGLEDGER_BINARIES/verify-static"
ln -sf "$release/sigledger-verify" "$SIGLEDGER_BINARIES/verify-glibc"
ln -sf "$release/sigledger" "$static"/sigledger-{sensor,verify} "$SIGLEDGER_BINARIES"
cd "$scripts/../tests/interop"

PATH="$("$scripts/go.sh"):$PATH"
CGO_ENABLED=0 GOWORK=off go build -buildvcs=false -o "$SIGLEDGER_BINARIES/tessera-peer" ./peer
# /tmp is often in memory, where a sync costs nothing.
export SIGLEDGER_BINARIES TMPDIR="${BENCH_DIR:-/var/tmp}"
echo "$(nproc) cores of$(grep -m1 'model name' /proc/cpuinfo | cut -d: -f2), $(df --output=fstype "$TMPDIR" | tail -1) under $TMPDIR"
exec "$release/sigledger-bench" "$@"
