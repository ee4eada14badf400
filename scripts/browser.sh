#!/usr/bin/env bash
# Runs the tests in tests/browser, or eslint, and first installs whatever they lack.
# Usage: scripts/browser.sh FOLDER_OF_BINARIES [NODE_TEST_FLAG]... [TEST_FILE]...
#        scripts/browser.sh --lint
set -euo pipefail
root=$(CDPATH='' cd -- "$(dirname "$0")/.." && pwd)
tests=$root/tests/browser
: "${1:?Name the folder of binaries, such as target/debug, or give --lint}"

"$root/scripts/packages.sh" nodejs npm
if ! node -e 'process.exit(parseInt(process.versions.node) >= 20 ? 0 : 1)'; then
  echo "The browser tests need Node 20 or later, and the one on PATH is $(node --version)." >&2
  exit 1
fi
if ! cmp -s "$tests/package-lock.json" "$tests/node_modules/.installed"; then
  (cd "$tests" && npm ci --include=dev >&2 && cp package-lock.json node_modules/.installed)
fi

if [ "$1" = --lint ]; then
  cd "$root"
  shopt -s nullglob
  exec "$tests/node_modules/.bin/eslint" --max-warnings 0 --config "$tests/eslint.config.js" \
    tests/browser tests/peers/oidc console/*/assets/*.js
fi

"$root/scripts/packages.sh" chromium-headless-shell caddy oathtool faketime curl openssh-client openssl slapd
SIGLEDGER_BINARIES=$(CDPATH='' cd -- "$1" && pwd)
export SIGLEDGER_BINARIES
shift
[[ ${*: -1} == *.js ]] || set -- "$@" "$tests"/*.test.js
# Node would run one file fewer than there are cores, though a test often waits for its page or a sensor.
exec node --test --test-reporter spec --test-concurrency "$(($(getconf _NPROCESSORS_ONLN) + 1))" "$@"
