#!/usr/bin/env bash
# Runs fuzz targets under libFuzzer, on stable Rust. What it finds is kept in target/fuzz.
# Usage: scripts/fuzz.sh SECONDS_EACH [TARGET]...
set -euo pipefail

# Cargo calls this same script in place of rustc, for the workspace's own crates alone.
if [ -n "${FUZZ_INSTRUMENT:-}" ]; then
  exec "$@" -Copt-level=1 -Cdebug-assertions -Cpasses=sancov-module \
    -Cllvm-args=-sanitizer-coverage-{level=4,inline-8bit-counters,pc-table,trace-compares}
fi

cd "$(dirname "$0")/.."
seconds=${1:?Give the number of seconds for each target}
shift
[ $# -gt 0 ] || mapfile -t targets < <(sed -n 's/^ *Target { name: "\([a-z]*\)".*/\1/p' tests/fuzz/src/lib.rs)
[ $# -eq 0 ] || targets=("$@")
out=${CARGO_TARGET_DIR:-target}/fuzz

FUZZ_INSTRUMENT=1 RUSTC_WORKSPACE_WRAPPER=$PWD/scripts/fuzz.sh \
  cargo build --locked -p sigledger-fuzz --features libfuzzer --bin sigledger-fuzz --target-dir "$out"
for target in "${targets[@]}"; do
  mkdir -p "$out/$target"
  echo "== $target"
  FUZZ_TARGET=$target FUZZ_CORPUS=$out/$target "$out/debug/sigledger-fuzz" "$out/$target" \
    -max_total_time="$seconds" -timeout=10 -artifact_prefix="$out/$target-" -verbosity=0 -print_final_stats=1
done
