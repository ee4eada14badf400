#!/usr/bin/env bash
# Prints the path of a Python that has the parsers which the tests check exports against. The first
# run installs them from PyPI into the user's cache folder.
set -euo pipefail

pins="$(dirname "$0")/oracles.txt"
home="${XDG_CACHE_HOME:-$HOME/.cache}/sigledger/oracles-$(cksum <"$pins" | cut -d' ' -f1)"
mkdir -p "$(dirname "$home")"
# Tests that run side by side all call this script, so the lock lets only one of them install.
exec 9>"$home.lock"
flock 9
if [ ! -e "$home/ready" ]; then
  /usr/bin/python3 -m venv --clear "$home" >&2
  "$home/bin/pip" install --quiet --disable-pip-version-check --requirement "$pins" >&2
  touch "$home/ready"
fi
echo "$home/bin/python"
