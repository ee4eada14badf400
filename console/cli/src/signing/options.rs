//! The options that every command has for signing.

use std::cell::{Cell, OnceCell};
use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use clap::Args;
use sigledger_core::{Actor, text};

use super::key::Key;

#[derive(Args, Clone)]
pub(crate) struct Options {
    /// Sign with this OpenSSH key, .pub file or Ed25519 PEM key [default: yours in ssh-agent]
    #[arg(long, global = true, env = "SIGLEDGER_SIGNING_KEY", value_name = "FILE")]
    pub(super) signing_key: Option<PathBuf>,
    /// Sign only for this ledger: its first vkey, or a file that holds it
    #[arg(long, global = true, env = "SIGLEDGER_VKEY", value_name = "VKEY_OR_FILE")]
    pub(super) vkey: Option<String>,
    /// Sign nothing, and leave an action that needs signatures as a proposal
    #[arg(long, global = true)]
    pub(super) propose: bool,
    /// Wait until a proposal has its signatures, instead of exiting with status 3
    #[arg(long, global = true)]
    pub(super) wait: bool,
    /// Do not ask before signing
    #[arg(long, short, global = true)]
    pub(super) yes: bool,
}

/// What one run of a command knows about signing.
pub(crate) struct Signing {
    pub(super) options: Options,
    /// The API key in use, which must be the requester of each claim.
    pub(super) requester: Option<Actor>,
    /// Whether the request's secret has been printed, because its proposal had to wait.
    pub(super) has_shown_secret: Cell<bool>,
    /// The key of `--signing-key`. It is read only once, since its file may be a pipe.
    given: OnceCell<Result<Key, String>>,
}

impl Signing {
    pub(crate) fn new(options: Options, api_key: &str) -> Self {
        // An API key holds its own id, between its prefix and its random part.
        let id = text::word(api_key).split('_').nth(1).and_then(|id| id.parse().ok());
        let (has_shown_secret, given) = Default::default();
        Self { options, requester: id.map(Actor::ApiKey), has_shown_secret, given }
    }

    /// Returns the key of `--signing-key`, if that was given.
    pub(super) fn given_key(&self, deadline: Option<Instant>) -> Result<Option<Key>> {
        let Some(path) = &self.options.signing_key else { return Ok(None) };
        let read = || Key::read(path, deadline).map_err(|error| format!("{error:#}"));
        self.given.get_or_init(read).clone().map(Some).map_err(anyhow::Error::msg)
    }
}
