#!/usr/bin/env bash
# Prints the folder that holds the identity providers of tests/peers, ready to run. The first run
# builds them in the user's cache folder, from pinned Go modules and npm packages.
set -euo pipefail
scripts=$(CDPATH='' cd -- "$(dirname "$0")" && pwd)
cd "$scripts/../tests/peers"

home="${XDG_CACHE_HOME:-$HOME/.cache}/sigledger/peers-$(cat oidc/*.js* saml/*go* | cksum | cut -d' ' -f1)"
mkdir -p "$home"
# Tests that run side by side all call this script, so the lock lets only one of them build.
exec 9>"$home.lock"
flock 9
if [ ! -e "$home/ready" ]; then
  "$scripts/packages.sh" nodejs npm
  cp oidc/*.js* "$home"
  (cd "$home" && npm ci --ignore-scripts --no-audit --no-fund) >&2
  cd saml
  PATH="$("$scripts/go.sh"):$PATH"
  CGO_ENABLED=0 GOWORK=off go build -buildvcs=false -o "$home/saml" . >&2
  touch "$home/ready"
fi
echo "$home"
