#!/usr/bin/env bash
# Prints the name and license of each library in a program, with the license files that it comes with.
# Usage: scripts/notices.sh PROGRAM
set -euo pipefail
cd "$(dirname "$0")/.."
command -v cargo >/dev/null || PATH="${CARGO_HOME:-$HOME/.cargo}/bin:$PATH"

used=$(cargo tree --locked -p "$1" --edges normal,no-proc-macro --prefix none | cut -d' ' -f1,2)
echo "$1 has Rust's standard library (MIT OR Apache-2.0) and these crates built in, unchanged."
echo "The source of each is published under its name and version."
cargo metadata --locked --format-version 1 |
  jq -r --arg used "$used" '.packages[] | "\(.name) v\(.version)" as $crate
    | select(.source and any($used | split("\n")[]; . == $crate))
    | [$crate, .license // "see below", .manifest_path] | @tsv' |
  while IFS=$'\t' read -r crate license manifest; do
    printf '\n======== %s: %s\n' "$crate" "$license"
    # The files further down are those of the C libraries that a crate bundles.
    (cd "${manifest%/*}" && find . -maxdepth 4 -type f \( -iname 'licen[cs]e*' -o -iname 'notice*' -o -ipath './copy*' \) \
      ! -name '*.rs' -print0 | sort -z | xargs -0 -r tail -v -n +1)
  done
