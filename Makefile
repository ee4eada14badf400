# Each target works alone on a fresh machine with Rust. docs/design/building.md says what it installs.

export CARGO_TARGET_DIR ?= $(CURDIR)/target

CARGO := scripts/cargo.sh
BIN := $$CARGO_TARGET_DIR/release
PROGRAMS := -p sigledger -p sigledger-sensor -p sigledger-verify

.PHONY: help build run demo test-programs peers test test-servers test-browser test-peers test-all soak bench dist fuzz interop conformance

help: ## List the targets
	@sed -n 's/^\([a-z-]*\):.*## /\1:/p' Makefile | awk -F: '{ printf "make %-12s %s\n", $$1, $$2 }'

build: ## Build sigledger, sigledger-sensor and sigledger-verify into target/release
	$(CARGO) build --locked --release $(PROGRAMS)

run: build ## Start a console on ./data; the first time, it prints the link that sets it up
	@scripts/run.sh "$(BIN)" $(ARGS)

demo: build ## Enroll, renew and revoke a real sensor, then audit the ledger
	@"$(BIN)/sigledger" demo --dir "$$CARGO_TARGET_DIR/demo"

# Many tests wait for a process or for a certificate to expire, so more run at once than there are cores.
export RUST_TEST_THREADS ?= $(shell expr $$(getconf _NPROCESSORS_ONLN) + 4)

# These tests need a server or a parser that only `test-peers` installs. Each word is part of a test's name.
NEED_PEERS := cluster:: fixtures::a_frozen_database \
	sso_ldap:: sso_oidc:: sso_saml:: ledger_keys::provider_settings:: \
	fleet_sensor::proxy:: fleet_sensor::live::through_tinyproxy fleet_console::delivery:: fleet_console::observability:: \
	siem::forwarding:: mirror::a_bucket api_schemathesis:: systemd_finds \
	exports::every_csv_row exports::a_csv_cell exports::a_cef_parser exports::an_entry_of_every_type

# These tests check limits with very large inputs. They take a fifth of the time, so `test` leaves them out too.
LARGE := api_export::exports_at_tile_boundaries command_sensor::downloads:: siem::abandoned:: \
	cli_policy::memory:: more_than_a_thousand a_sensor_that_renews_without_end

test-programs:
	scripts/packages.sh openssl faketime curl jq oathtool strace openssh-client
	$(CARGO) build --locked --workspace --bins --tests

test: test-programs ## Run the tests that need only small tools
	$(CARGO) test --locked --workspace --no-fail-fast -- $(addprefix --skip ,$(NEED_PEERS) $(LARGE))

peers:
	scripts/packages.sh postgresql slapd ldap-utils caddy tinyproxy-bin rsyslog rsyslog-openssl systemd
	scripts/packages.sh samba-ad-dc samba-ad-provision xmlsec1
	scripts/packages.sh python3-venv python3-aiosmtpd python3-prometheus-client
	scripts/oracles.sh
	scripts/peers.sh

test-servers: test-programs peers
	$(CARGO) test --locked --workspace --no-fail-fast --tests -- $(NEED_PEERS) $(LARGE)
	$(CARGO) test --locked --workspace --test store_postgres

test-browser: test-programs peers
	scripts/browser.sh "$$CARGO_TARGET_DIR/debug"

test-peers: test-servers test-browser ## Run the others: with real servers and Chromium, and with very large inputs

test-all: test test-peers ## Run every test

soak: build ## Kill a console under load 1,000 times, and take a sensor through 100 random histories
	SOAK_KILLS=$${KILLS:-1000} SIGLEDGER_BINARIES="$$(cd "$(BIN)" && pwd)" \
		$(CARGO) test --locked --workspace --test product -- --nocapture durability::soak::
	SIGLEDGER_BINARIES="$$(cd "$(BIN)" && pwd)" \
		$(CARGO) test --locked --workspace --test product -- --ignored durability::shuffle::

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
	$(CARGO) build --locked --workspace --bins --test product
	scripts/interop.sh "$$CARGO_TARGET_DIR/debug"

# Make passes VECTORS on in the environment, where any character in the path is safe.
conformance: ## Run the public test vectors in the folder VECTORS=dir
	@test -n "$$VECTORS" || { echo "Name the folder: make conformance VECTORS=dir" >&2; exit 1; }
	@test -d "$$VECTORS" || { echo "There is no folder of vectors at $$VECTORS" >&2; exit 1; }
	SIGLEDGER_VECTORS="$$(CDPATH= cd -- "$$VECTORS" && pwd)" \
		$(CARGO) test --locked --workspace --test conformance
	SIGLEDGER_VECTORS="$$(CDPATH= cd -- "$$VECTORS" && pwd)" \
		scripts/browser.sh "$$CARGO_TARGET_DIR/debug" tests/browser/conformance.js
