#!/usr/bin/env bash
# Builds the sensor and the verifier as static programs, and prints the folder that holds them.
set -euo pipefail
cd "$(dirname "$0")/.."
command -v cargo >/dev/null || PATH="${CARGO_HOME:-$HOME/.cargo}/bin:$PATH"

static="$(uname -m)-unknown-linux-musl"
{
  scripts/packages.sh musl-tools
  [ -d "$(rustc --print sysroot)/lib/rustlib/$static" ] || rustup target add "$static"
  cargo build --locked --profile static --target "$static" -p sigledger-sensor -p sigledger-verify
} >&2
realpath "${CARGO_TARGET_DIR:-target}/$static/static"
