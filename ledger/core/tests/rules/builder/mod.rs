//! Builds ledgers from plain JSON. The builder checks no rule, so it can sign entries that a
//! console would refuse.

mod account;
mod approval;
mod fleet;
mod ledger;
mod license;
mod policy;
pub(crate) mod signing;
mod sso;
mod trust;

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use serde_json::{Value, json};
use sigledger_core::access::Role;
use sigledger_core::tree::{Edge, Hash};
use sigledger_core::{
    BlobRef, Checkpoint, Digest, Envelope, LedgerKey, Link, SecretKey, Timestamp,
    VerifiedCheckpoint,
};

pub(crate) use approval::{SCRIPT, STDOUT, program};
pub(crate) use fleet::{certificate_key, id, sensor, token};
pub(crate) use license::{bundle, license_id};
pub(crate) use policy::FILES;

pub(crate) const ORIGIN: &str = "example.com/test";
pub(crate) const CONSOLE: &str = "system:console";
pub(crate) const ADMIN: &str = "operator:admin";
pub(crate) const OPERATOR: &str = "operator:operator";
pub(crate) const OWNER: &str = "operator:sensor_owner";
pub(crate) const LEDGER: &str = "ledger:self";
pub(crate) const DAY: u64 = 24 * 60 * 60;

#[derive(Clone)]
pub(crate) struct Ledger {
    /// The newest ledger key.
    pub(crate) key: LedgerKey,
    /// The earlier ledger keys, each with the index of the entry that retired it.
    retired: Vec<(u64, LedgerKey)>,
    /// The indexes of the recovery entries. Each is signed by the new key that it introduces.
    recoveries: Vec<u64>,
    pub(crate) lines: Vec<String>,
    pub(crate) blobs: BTreeMap<BlobRef, Vec<u8>>,
    pub(crate) now: Timestamp,
    /// Whether a rule case should commit its fault. See [`Self::pick`] and [`Self::spoil`].
    pub(crate) faulty: bool,
    prev: Option<Link>,
    last_about: HashMap<String, usize>,
    /// For each re-enrolled sensor, the name of the key that took over its record.
    successors: HashMap<String, String>,
}

impl Ledger {
    pub(crate) fn empty() -> Self {
        Self {
            key: ledger_key("ledger"),
            retired: Vec::new(),
            recoveries: Vec::new(),
            lines: Vec::new(),
            blobs: BTreeMap::new(),
            now: "2026-01-01T00:00:00.000Z".parse().unwrap(),
            faulty: false,
            prev: None,
            last_about: HashMap::new(),
            successors: HashMap::new(),
        }
    }

    /// Returns a ledger with one operator for each role, named after that role.
    pub(crate) fn staffed() -> Self {
        let mut ledger = Self::empty();
        ledger.genesis(json!({})).operator(CONSOLE, "admin", "admin");
        for role in &Role::ALL[..4] {
            ledger.operator(ADMIN, role.name(), role.name());
        }
        ledger
    }

    /// Returns a valid ledger with at least one entry of every type.
    pub(crate) fn story() -> Self {
        let mut ledger = Self::with_fleet();
        ledger
            .add(ADMIN, "settings.changed", LEDGER, json!({"certificate_seconds": 7 * DAY}))
            .api_key("ci", "admin", json!({"source": "ci"}))
            .record("api_key:ci", "source:ci")
            .add(ADMIN, "api_key.revoked", "api_key:ci", json!({"reason": "leaked"}))
            .wait(60)
            .request("db", "gate")
            .act(OPERATOR, "enrollment.denied", "db")
            .act(OWNER, "sensor.renewal_requested", "web")
            .renew("web", 2, "second")
            .activate("web", "second")
            .label("web", json!(["edge"]))
            .pin("author", "offline", None)
            .publish("author", 1);
        let assignment = json!({"assignment": ledger.size()});
        ledger
            .assign(1, "label:edge")
            .rejected("web", 3, assignment.clone())
            .applied("web", 4, assignment)
            .enforce("web", "enforce_ready")
            .unpin("author", false)
            .every_approval_type()
            .every_trust_type()
            .every_sso_type("operator:member")
            .licensed(json!({}))
            .wait(DAY)
            .lapse(1, "grace")
            .turn_back(DAY)
            .add(OPERATOR, "token.revoked", &token("gate"), json!({}))
            .act(OWNER, "sensor.revoked", "web")
            .operator(ADMIN, "temp", "admin")
            .every_sign_in_type("operator:temp")
            .every_withdrawal_type("operator:temp")
            .add(OPERATOR, "export.downloaded", LEDGER, json!({"export": 1, "output": true}))
            .add(ADMIN, "operator.role_changed", "operator:temp", json!({"role": "viewer"}))
            .add(ADMIN, "operator.disabled", "operator:temp", json!({}))
            .erase("operator:temp")
            .erase_script("template:greet")
            .unify_names()
            .add(CONSOLE, "console.stopped", "console:main", json!({}))
            .recover_ledger("recovered-ledger")
            .add(
                CONSOLE,
                "console.started",
                "console:main",
                json!({"version": "1.0.0", "after_crash": true}),
            )
            .rotate_key("next-ledger")
            .hand_over("recovery", "next-recovery")
            .every_signing_type()
            .sensor_extract("web")
            .add("operator:viewer", "export.created", LEDGER, json!({}));
        ledger
    }

    /// Returns `wrong` if the ledger is faulty, and `right` otherwise.
    pub(crate) fn pick<T>(&self, right: T, wrong: T) -> T {
        if self.faulty { wrong } else { right }
    }

    pub(crate) fn size(&self) -> u64 {
        self.lines.len() as u64
    }

    /// Returns the ledger as it was when it had `size` entries.
    pub(crate) fn prefix(&self, size: u64) -> Self {
        let (lines, key) = (self.lines[..size as usize].to_vec(), self.key_at(size).clone());
        let retired = self.retired.iter().filter(|(index, _)| *index < size).cloned().collect();
        let recoveries = self.recoveries.iter().copied().filter(|index| *index < size).collect();
        Self { lines, key, retired, recoveries, ..self.clone() }
    }

    pub(crate) fn checkpoint(&self) -> Checkpoint {
        VerifiedCheckpoint::sign(self.edge().head(), &self.key).into()
    }

    pub(crate) fn edge(&self) -> Edge {
        let mut edge = Edge::default();
        self.lines.iter().for_each(|line| edge.append(Hash::leaf(line.as_bytes())));
        edge
    }

    /// Returns the time `seconds` from now.
    pub(crate) fn after(&self, seconds: u64) -> Timestamp {
        self.now + Duration::from_secs(seconds)
    }

    pub(crate) fn wait(&mut self, seconds: u64) -> &mut Self {
        self.now = self.after(seconds);
        self
    }

    /// Moves the clock to a deadline `seconds` from now if faulty, and otherwise to one millisecond
    /// before it.
    pub(crate) fn reach(&mut self, seconds: u64) -> &mut Self {
        self.now = self.after(seconds) - Duration::from_millis(self.pick(1, 0));
        self
    }

    /// Sets the clock back, and records that in a `clock.corrected` entry.
    pub(crate) fn turn_back(&mut self, seconds: u64) -> &mut Self {
        self.now = self.now - Duration::from_secs(seconds);
        self.add(ADMIN, "clock.corrected", LEDGER, json!({"reason": "it ran ahead"}))
    }

    /// Edits the last entry's body, but only if the ledger is faulty.
    pub(crate) fn spoil(&mut self, edit: impl FnOnce(&mut Value)) -> &mut Self {
        if self.faulty { self.amend(edit) } else { self }
    }

    /// Adds entries, but only if the ledger is faulty.
    pub(crate) fn if_faulty(&mut self, add: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        if self.faulty { add(self) } else { self }
    }

    /// Adds entries, but only if the ledger is not faulty.
    pub(crate) fn if_sound(&mut self, add: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        if self.faulty { self } else { add(self) }
    }

    /// Appends a correctly linked and signed entry of the type `kind`.
    pub(crate) fn add(&mut self, actor: &str, kind: &str, subject: &str, data: Value) -> &mut Self {
        let mut body = json!({
            "v": 1, "index": self.size(), "at": self.now, "type": kind, "subject": subject,
            "actor": actor, "data": data, "key": self.key.vkey().id(),
        });
        if let Some(prev) = self.prev {
            body["prev"] = json!(prev);
        }
        if let Some(follows) = self.last_about.insert(subject.to_owned(), self.lines.len()) {
            body["follows"] = json!(follows);
        }
        self.seal(&sigledger_core::json::canonical(&body))
    }

    /// Changes the last entry's body, and signs it again.
    pub(crate) fn amend(&mut self, edit: impl FnOnce(&mut Value)) -> &mut Self {
        let mut entry: Value = serde_json::from_str(&self.lines.pop().unwrap()).unwrap();
        edit(&mut entry["body"]);
        self.seal(&sigledger_core::json::canonical(&entry["body"]))
    }

    /// Signs these exact bytes as the next body.
    pub(crate) fn seal(&mut self, body: &str) -> &mut Self {
        let own = u64::from(self.recoveries.contains(&self.size()));
        self.lines.push(Envelope::seal(body, self.key_at(self.size() + own)));
        self.prev = Some(Link::of(body.as_bytes()));
        self
    }

    pub(crate) fn blob(&mut self, bytes: &[u8]) -> BlobRef {
        self.blobs.insert(BlobRef::of(bytes), bytes.to_vec());
        BlobRef::of(bytes)
    }

    pub(crate) fn genesis(&mut self, changes: Value) -> &mut Self {
        let (key, recovery) = (self.key.vkey(), secret("recovery").public());
        let data = json!({"origin": ORIGIN, "ledger_key": key, "recovery_key": recovery});
        self.add(CONSOLE, "ledger.created", LEDGER, with(data, changes))
    }

    pub(crate) fn operator(&mut self, actor: &str, id: &str, role: &str) -> &mut Self {
        let profile = self.blob(json!({"name": id, "salt": "00"}).to_string().as_bytes());
        let data = json!({"role": role, "profile": profile});
        self.add(actor, "operator.created", &format!("operator:{id}"), data)
    }

    /// Creates an API key for `owner`, with the role that the owner is named after.
    pub(crate) fn api_key(&mut self, id: &str, owner: &str, changes: Value) -> &mut Self {
        let data = with(json!({"name": id, "operator": owner, "role": owner}), changes);
        self.add(ADMIN, "api_key.created", &format!("api_key:{id}"), data)
    }

    pub(crate) fn record(&mut self, actor: &str, source: &str) -> &mut Self {
        let data = json!({"name": "deployed", "data": {"to": "caf\u{e9} \u{1f680}"}});
        self.add(actor, "event.recorded", source, data)
    }
}

/// Derives a private key from a name, so that tests can refer to keys by name.
pub(crate) fn secret(name: &str) -> SecretKey {
    SecretKey::from_seed(&Digest::of(name.as_bytes()).0)
}

pub(crate) fn ledger_key(name: &str) -> LedgerKey {
    LedgerKey::new(ORIGIN, secret(name)).unwrap()
}

/// Returns `object` with the fields of `changes` set or replaced.
pub(crate) fn with(mut object: Value, changes: Value) -> Value {
    object.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    object
}

pub(crate) fn statement(signer: &str, kind: &str, fields: Value) -> Value {
    let (key, claim) = (secret(signer), with(json!({"kind": kind, "origin": ORIGIN}), fields));
    let signed = sigledger_core::json::canonical(&claim);
    let sig = key.sign("sigledger-statement-v1\n", signed.as_bytes());
    json!({"claim": claim, "key": key.public(), "sig": sig})
}
