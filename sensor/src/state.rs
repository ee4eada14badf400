//! All that a sensor must not lose. It is one file, so that each change is one atomic step.

use std::collections::BTreeSet;

use anyhow::{Context, Result, anyhow, bail};
use serde::{Deserialize, Serialize};
use sigledger_api::sensor::Heartbeat;
use sigledger_api::{Client, ClientError, Credential, ServerCheck};
use sigledger_core::fleet::Certificate;
use sigledger_core::tree::Head;
use sigledger_core::{Digest, Id, Name, Receipt, SecretKey, Timestamp, VerifiedCheckpoint, Vkey};
use zeroize::Zeroizing;

use crate::authorities::Cas;
use crate::command::Commands;
use crate::grant::{Expected, Takeover};
use crate::key::{CertificateKey, KeyType, random_key};
use crate::policy::{Policy, Reader};
use crate::route::Route;

/// The format that this release writes, and the newest that it reads.
const VERSION: u64 = 2;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct State {
    version: u64,
    #[serde(flatten)]
    pub(crate) route: Route,
    /// The key that must sign every new receipt and checkpoint.
    pub(crate) vkey: Vkey,
    /// The ledger's keys before it. They vouch only for what is stored here already.
    #[serde(default)]
    pub(crate) retired: Vec<Vkey>,
    /// The indexes of the entries in which the recovery key was seen to replace the ledger's key.
    #[serde(default)]
    pub(crate) recoveries: BTreeSet<u64>,
    /// Where history was lost from, as of the last time that a loss was followed.
    #[serde(default)]
    pub(crate) lost_from: Option<u64>,
    /// The fingerprint of the CA that the console is known by.
    pub(crate) ca: Digest,
    #[serde(default)]
    pub(crate) cas: Cas,
    /// The id of the token that this identity came with, or of the earlier identity's key that
    /// vouched for it. It is no secret.
    pub(crate) token: Id,
    pub(crate) name: Name,
    #[serde(with = "pem")]
    pub(crate) identity: SecretKey,
    /// The id of the record that this identity has taken over, and goes by.
    #[serde(default)]
    pub(crate) record: Option<Id>,
    #[serde(default)]
    pub(crate) key_type: KeyType,
    /// The number of the last claim that was given out. Enrollment takes the first.
    claims: u64,
    /// The newest checkpoint that has been accepted.
    pub(crate) checkpoint: Option<String>,
    pub(crate) stage: Stage,
    /// A renewal that the console may have logged already.
    pub(crate) renewal: Option<Renewal>,
    #[serde(default)]
    pub(crate) policy: Policy,
    #[serde(default)]
    pub(crate) commands: Commands,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Stage {
    /// Once `sent`, the console may have logged the request, and so the name is fixed.
    Requesting {
        key: CertificateKey,
        sent: bool,
    },
    Enrolled(Box<Held>),
    Denied {
        why: String,
    },
    Revoked {
        why: String,
    },
    /// Another identity has taken its place, in the ledger or in this folder.
    Replaced {
        why: String,
    },
}

/// The error of an identity that is of no more use. It says why, and what to do.
#[derive(Debug)]
pub(crate) struct Ended {
    /// The word that `status` prints.
    pub(crate) code: &'static str,
    why: String,
}

/// A logged certificate, with its key.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Held {
    pub(crate) key: CertificateKey,
    pub(crate) pem: String,
    pub(crate) ca_pem: String,
    /// What the ledger says of it.
    pub(crate) certificate: Certificate,
    /// The time of its entry. Its own start is backdated.
    pub(crate) issued_at: Timestamp,
    pub(crate) receipt: Receipt,
    /// It is kept here so that a new certificate starts without one, and so is shown to the console.
    #[serde(default)]
    pub(crate) refresh_token: Option<Zeroizing<String>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Renewal {
    pub(crate) key: CertificateKey,
    pub(crate) seq: u64,
    /// The newest request to renew that had been heard of when it began.
    #[serde(default)]
    pub(crate) generation: u64,
}

impl State {
    /// A new identity, which no console has heard of.
    pub(crate) fn new(
        (vkey, ca): (Vkey, Digest),
        route: Route,
        token: Id,
        name: Name,
        key_type: KeyType,
    ) -> Result<Self> {
        Ok(Self {
            version: VERSION,
            route,
            vkey,
            retired: Vec::new(),
            recoveries: BTreeSet::new(),
            lost_from: None,
            ca,
            cas: Cas::default(),
            token,
            name,
            identity: random_key()?,
            record: None,
            key_type,
            claims: 1,
            checkpoint: None,
            stage: Stage::Requesting { key: CertificateKey::generate(key_type)?, sent: false },
            renewal: None,
            policy: Policy::default(),
            commands: Commands::default(),
        })
    }

    pub(crate) fn parse(text: &str) -> Result<Self> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        // The parser's own message may quote a value, and some values are keys.
        let damaged = |error: serde_json::Error| {
            anyhow!(
                "it is damaged at line {}; restore it, or move the folder away and enroll again",
                error.line()
            )
        };
        let Versioned { version } = serde_json::from_str(text).map_err(damaged)?;
        if version > VERSION {
            bail!(
                "it has state version {version}, from a newer sigledger-sensor, and this one reads \
                 version {VERSION}; upgrade the sensor"
            );
        }
        let state: Self = serde_json::from_str(text).map_err(damaged)?;
        state.seen()?;
        Ok(Self { version: VERSION, ..state })
    }

    /// The id that the ledger knows this sensor by.
    pub(crate) fn id(&self) -> Id {
        self.record.clone().unwrap_or_else(|| self.key_id())
    }

    pub(crate) fn key_id(&self) -> Id {
        self.identity.public().id()
    }

    /// Whether this is, or was, the ledger's key.
    pub(crate) fn knows(&self, key: &Vkey) -> bool {
        self.vkey == *key || self.retired.contains(key)
    }

    /// Forgets what was known of the entries from `index` on, whose places others have taken.
    pub(crate) fn rewind(&mut self, index: u64) {
        // A renewal under way may answer a request that is lost.
        (self.lost_from, self.renewal) = (Some(index), None);
        self.recoveries.retain(|recovery| *recovery < index);
        self.cas.rewind(index, self.held().map(|held| held.certificate.issuer.clone()));
        self.policy.rewind(index);
        self.commands.rewind(index);
    }

    /// The index of a loss of history that another identity of this host has followed, and this has not.
    /// Every loss changes the origin, and nothing else does.
    pub(crate) fn missed_loss(&self, other: &Self) -> Option<u64> {
        let is_ahead = other.vkey.name() != self.vkey.name() && !self.knows(&other.vkey);
        other.lost_from.filter(|_| is_ahead && other.lost_from > self.lost_from)
    }

    /// Takes over what another identity of this host has seen of the same ledger.
    pub(crate) fn see_as(&mut self, other: &Self) {
        if let Some(index) = self.missed_loss(other) {
            self.rewind(index);
            // Its own key may be a lost one, of which the other has never heard.
            let own = Some(self.vkey.clone()).filter(|own| !other.knows(own));
            let unknown = self.retired.iter().filter(|key| !other.knows(key)).cloned();
            self.retired = other.retired.iter().cloned().chain(unknown).chain(own).collect();
            self.vkey = other.vkey.clone();
            self.recoveries.extend(&other.recoveries);
        } else {
            self.share_keys(other);
        }
        // Under one key they have the same losses behind them.
        if self.vkey == other.vkey {
            self.lost_from = self.lost_from.max(other.lost_from);
        }
        self.policy.keys.begin_as(&other.policy.keys);
        if other.checkpoint.is_some() {
            self.ca = other.ca;
            self.cas.see_as(&other.cas);
            self.checkpoint.clone_from(&other.checkpoint);
        }
    }

    /// Takes over all else that protects the host from the console, which can force a change of
    /// identity. What the ledger has yet to hear of this identity is reported anew.
    pub(crate) fn inherit(&mut self, earlier: &Self) {
        self.share_keys(earlier);
        self.policy = earlier.policy.passed_on(&earlier.reader(None), &self.id());
        self.commands = earlier.commands.passed_on(earlier.key_id());
    }

    /// The certificate, or why there is none.
    pub(crate) fn enrolled(&self) -> Result<&Held> {
        self.stage.check_not_ended()?;
        self.held()
            .context("this sensor has not finished enrolling; run `sigledger-sensor enroll` first")
    }

    /// Whether a certificate has ended by `now`, or its CA is known to be retired.
    pub(crate) fn has_lapsed(&self, held: &Held, now: Timestamp) -> bool {
        now >= held.certificate.not_after || self.cas.is_retired(&held.certificate.issuer)
    }

    pub(crate) fn held(&self) -> Option<&Held> {
        match &self.stage {
            Stage::Enrolled(held) => Some(held),
            _ => None,
        }
    }

    pub(crate) fn seen(&self) -> Result<Option<VerifiedCheckpoint>> {
        let open = |text| {
            let open = |key| VerifiedCheckpoint::open(text, key);
            open(&self.vkey).or_else(|error| self.retired.iter().flat_map(open).next().ok_or(error))
        };
        self.checkpoint.as_deref().map(open).transpose().context("its checkpoint is damaged")
    }

    /// The size of the newest checkpoint, which requests carry as `seen`.
    pub(crate) fn seen_size(&self) -> Result<u64> {
        Ok(self.seen()?.map_or(0, |seen| seen.head().size))
    }

    /// The body of a call that anyone may make.
    pub(crate) fn inquiry(&self) -> Result<Heartbeat> {
        Ok(Heartbeat { seen: self.seen_size()?, ..Heartbeat::default() })
    }

    /// Takes the next claim number. Save the state before the claim is sent.
    pub(crate) fn next_claim(&mut self) -> u64 {
        self.claims += 1;
        self.claims
    }

    /// What a grant for `key` must be.
    pub(crate) fn expects<'a>(&self, key: &'a CertificateKey, takeover: Takeover) -> Expected<'a> {
        Expected { reader: self.reader(None), identity: self.identity.public(), takeover, key }
    }

    /// What receipts are judged by, that came with the checkpoint `head` or else were stored.
    pub(crate) fn reader(&self, head: Option<Head>) -> Reader {
        Reader {
            vkey: self.vkey.clone(),
            retired: self.retired.clone(),
            recoveries: self.recoveries.clone(),
            sensor: self.id(),
            identity: self.record.as_ref().map(|_| self.key_id()),
            token: self.token.clone(),
            head,
        }
    }

    /// A client for the console. If it is `named`, it presents the certificate, unless tokens stand
    /// in for that.
    pub(crate) fn connect(&self, named: bool) -> Result<Client, ClientError> {
        let Route { urls, proxy, proxy_ca, .. } = &self.route;
        let held = self.held().filter(|_| named && !self.route.uses_tokens());
        let own = held.map(|held| Credential { certificate: &held.pem, key: held.key.pem() });
        let check = match proxy {
            true => ServerCheck::Named(proxy_ca.as_deref()),
            false => ServerCheck::Pinned(self.ca),
        };
        Client::sensor_among(urls, check, own)
    }

    /// Of two identities in one ledger, either may have followed its rotations further.
    fn share_keys(&mut self, other: &Self) {
        if !self.retired.contains(&other.vkey) && other.knows(&self.vkey) {
            (self.vkey, self.retired) = (other.vkey.clone(), other.retired.clone());
            self.recoveries.extend(&other.recoveries);
        }
    }
}

impl Stage {
    pub(crate) fn check_not_ended(&self) -> Result<(), Ended> {
        let (code, what, why) = match self {
            Self::Denied { why } => ("denied", "this sensor's request was denied", why),
            Self::Revoked { why } => ("revoked", "this sensor was revoked", why),
            Self::Replaced { why } => ("replaced", "this sensor's identity was replaced", why),
            Self::Requesting { .. } | Self::Enrolled(_) => return Ok(()),
        };
        Err(Ended { code, why: format!("{what}: {why}") })
    }
}

impl std::fmt::Display for Ended {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}. To come back, enroll with a new token", self.why.trim_end_matches('.'))
    }
}

impl std::error::Error for Ended {}

mod pem {
    use serde::{Deserialize, Deserializer, Serializer, de, ser};
    use sigledger_core::SecretKey;
    use zeroize::Zeroizing;

    pub(super) fn serialize<S: Serializer>(key: &SecretKey, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&key.to_pem().map_err(ser::Error::custom)?)
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<SecretKey, D::Error> {
        SecretKey::from_pem(&Zeroizing::<String>::deserialize(from)?).map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use sigledger_core::LedgerKey;

    use super::*;
    use crate::fixture::ledger_key;

    fn later_key(seed: u8) -> Vkey {
        let key = LedgerKey::new("ledger/recovered-0a0a0a0a", SecretKey::from_seed(&[seed; 32]));
        key.unwrap().vkey().clone()
    }

    fn identity(vkey: Vkey) -> State {
        let ledger = (vkey, Digest::of(b"ca"));
        let route = serde_json::from_value(json!({ "urls": [] })).unwrap();
        let (token, name) = ("t".parse().unwrap(), "host".parse().unwrap());
        State::new(ledger, route, token, name, KeyType::default()).unwrap()
    }

    #[test]
    fn only_an_identity_from_before_a_loss_has_missed_it() {
        let (before, mut after) = (identity(ledger_key(1).vkey().clone()), identity(later_key(2)));
        let mut old = identity(later_key(3));
        old.retired = vec![before.vkey.clone(), after.vkey.clone()];
        old.rewind(5);
        assert_eq!(before.missed_loss(&old), Some(5));
        assert_eq!(after.missed_loss(&old), None);

        after.see_as(&old);
        assert_eq!(after.lost_from, Some(5));
    }
}
