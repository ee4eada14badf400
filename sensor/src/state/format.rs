//! The JSON of `state.json` and of the files in `previous/`, in every version.
//!
//! In versions 1 and 2, each file had a whole state, with the identity's fields at the top level.
//! Version 3 has them under `identity`, and a file in `previous/` normally has nothing else.

use anyhow::{Result, anyhow, bail};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::{Route, State};
use crate::command::Commands;
use crate::identity::Identity;
use crate::ledger::KnownLedger;
use crate::policy::Policy;

/// The version that this release writes, and the newest that it reads.
const VERSION: u64 = 3;

/// The contents of a file in `previous/`.
pub(crate) struct SetAside {
    pub(crate) identity: Identity,
    /// The whole state, if the host left this identity's ledger for another, or the file is older
    /// than version 3. It is used only if the host comes back to that ledger.
    pub(crate) state: Option<State>,
}

#[derive(Serialize, Deserialize)]
struct IdentityFile<I> {
    identity: I,
}

/// Whether the file is from before version 3. A newer version than this release's is an error.
pub(super) fn is_old(text: &str) -> Result<bool> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u64,
    }
    let Versioned { version } = parse(text)?;
    if version > VERSION {
        bail!(
            "it has state version {version}, from a newer sigledger-sensor, and this one reads \
             version {VERSION}; upgrade the sensor"
        );
    }
    Ok(version < 3)
}

pub(super) fn parse_state(text: &str) -> Result<State> {
    #[derive(Deserialize)]
    struct OldState {
        #[serde(flatten)]
        route: Route,
        #[serde(flatten)]
        ledger: KnownLedger,
        #[serde(default)]
        policy: Policy,
        #[serde(default)]
        commands: Commands,
    }
    let state = if is_old(text)? {
        let OldState { route, ledger, policy, commands } = parse(text)?;
        State { route, ledger, policy, commands, identity: parse(text)? }
    } else {
        parse(text)?
    };
    state.ledger.seen()?;
    Ok(state)
}

pub(super) fn parse_set_aside(text: &str) -> Result<SetAside> {
    #[derive(Deserialize)]
    struct Probe {
        vkey: Option<IgnoredAny>,
    }
    if is_old(text)? || parse::<Probe>(text)?.vkey.is_some() {
        let state = parse_state(text)?;
        return Ok(SetAside { identity: state.identity.clone(), state: Some(state) });
    }
    let IdentityFile { identity } = parse(text)?;
    Ok(SetAside { identity, state: None })
}

pub(super) fn state_json(state: &State) -> Result<Zeroizing<String>> {
    versioned_json(state)
}

pub(super) fn identity_json(identity: &Identity) -> Result<Zeroizing<String>> {
    versioned_json(IdentityFile { identity })
}

fn versioned_json(contents: impl Serialize) -> Result<Zeroizing<String>> {
    #[derive(Serialize)]
    struct Versioned<T> {
        version: u64,
        #[serde(flatten)]
        contents: T,
    }
    Ok(Zeroizing::new(serde_json::to_string_pretty(&Versioned { version: VERSION, contents })?))
}

/// The parser's own message is left out, because it may quote a value, and some values are keys.
fn parse<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| {
        let line = error.line();
        anyhow!(
            "it is damaged at line {line}; restore it, or move the folder away and enroll again"
        )
    })
}
