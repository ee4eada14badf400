#!/usr/bin/env bash
# Freezes what this version stores as tests/fixtures/NAME, which every later version must verify and open.
# Usage: scripts/freeze-fixtures.sh NAME
set -euo pipefail
cd "$(dirname "$0")/.."

fixture="$PWD/tests/fixtures/${1:?give the fixture a name}"
if [ -e "$fixture" ]; then
  echo "$fixture exists, and a fixture never changes. Give a new name." >&2
  exit 1
fi

scripts/packages.sh postgresql oathtool
scripts/cargo.sh build --locked --workspace --bins --examples
trap 'rm -rf "$fixture"' ERR
"${CARGO_TARGET_DIR:-target}/debug/examples/freeze" "$fixture"
FREEZE_INTO="$fixture/every-type" scripts/cargo.sh test --locked --workspace --test replay frozen::
echo "Froze $fixture."
