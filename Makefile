# Each target works alone on a fresh machine with Rust. docs/building.md says what it installs.

export CARGO_TARGET_DIR ?= $(CURDIR)/target

CARGO := scripts/cargo.sh
BIN := $$CARGO_TARGET_DIR/release
PROGRAMS := -p sigledger -p sigledger-sensor -p sigledger-verify

.PHONY: help build run demo test soak bench dist fuzz interop conformance

help: ## List the targets
	@sed -n 's/^\([a-z]*\):.*## /\1:/p' Makefile | awk -F: '{ printf "make %-12s %s\n", $$1, $$2 }'

build: ## Build sigledger, sigledger-sensor and sigledger-verify into target/release
	$(CARGO) build --locked --release $(PROGRAMS)

run: build ## Start a console on ./data; the first time, it prints the link that sets it up
	@scripts/run.sh "$(BIN)" $(ARGS)

demo: build ## Enroll, renew and revoke a real sensor, then audit the ledger
	@"$(BIN)/sigledger" demo --dir "$$CARGO_TARGET_DIR/demo"

test: ## Run all the tests
	scripts/packages.sh openssl faketime curl jq caddy systemd python3-aiosmtpd python3-prometheus-client
	scripts/packages.sh rsyslog rsyslog-openssl python3-venv oathtool
	scripts/packages.sh slapd ldap-utils strace postgresql
	scripts/oracles.sh
	scripts/peers.sh
	$(CARGO) build --locked --workspace --bins --tests
	$(CARGO) test --locked --workspace --no-fail-fast
	scripts/browser.sh "$$CARGO_TARGET_DIR/debug"

soak: build ## Kill a console under load 1,000 times, and take a sensor through 100 random histories
	SOAK_KILLS=$${KILLS:-1000} SIGLEDGER_BINARIES="$$(cd "$(BIN)" && pwd)" \
		$(CARGO) test --locked --workspace --test durability -- --nocapture soak::
	SIGLEDGER_BINARIES="$$(cd "$(BIN)" && pwd)" \
		$(CARGO) test --locked --workspace --test durability -- --ignored shuffle::

bench: ## Measure speed and size beside Tessera, in about half an hour; PARTS picks some
	scripts/packages.sh wrk time postgresql
	$(CARGO) build --locked --release $(PROGRAMS) -p sigledger-bench
	scripts/bench.sh "$(BIN)" $(PARTS)

dist: ## Build a tarball, Debian packages and their checksums into target/dist
	scripts/dist.sh

fuzz: ## Run each fuzz target for SECONDS_EACH=60
	scripts/packages.sh g++
	scripts/fuzz.sh $${SECONDS_EACH:-60}

# Naming a test gives the dependencies the features that they have in `make test`, so both share them.
interop: ## Check the binaries against a second verifier in Go, Tessera and litewitness
	$(CARGO) build --locked --workspace --bins --test vectors
	scripts/interop.sh "$$CARGO_TARGET_DIR/debug"

# Make passes VECTORS on in the environment, where any character in the path is safe.
conformance: ## Run the public test vectors in the folder VECTORS=dir
	@test -n "$$VECTORS" || { echo "Name the folder: make conformance VECTORS=dir" >&2; exit 1; }
	@test -d "$$VECTORS" || { echo "There is no folder of vectors at $$VECTORS" >&2; exit 1; }
	SIGLEDGER_VECTORS="$$(CDPATH= cd -- "$$VECTORS" && pwd)" \
		$(CARGO) test --locked --workspace --test conformance
	SIGLEDGER_VECTORS="$$(CDPATH= cd -- "$$VECTORS" && pwd)" \
		scripts/browser.sh "$$CARGO_TARGET_DIR/debug" tests/browser/conformance.js
