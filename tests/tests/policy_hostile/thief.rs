//! A real sensor that runs signed version 2, and whose console an attacker has just taken over.

use serde_json::{Value, json};
use sigledger_api::policy::File;
use sigledger_api::sensor::{self, Assigned, PolicyOffer};
use sigledger_core::policy::PackClaim;
use sigledger_core::{BlobRef, Statement};
use sigledger_tests::{Author, HostileConsole, Process, Sensor, wait_for, wait_until};

pub(crate) const ORIGIN: &str = "hostile";

pub(crate) struct Thief {
    pub(crate) run: Option<Process>,
    pub(crate) console: HostileConsole,
    pub(crate) sensor: Sensor,
    /// The sensor's name as a subject and as the target of an assignment.
    pub(crate) own: String,
    /// The holder of the pinned key, whose help the thief does not have.
    pub(crate) author: Author,
    /// The honest offers of versions 1 and 2.
    pub(crate) honest: Vec<Offer>,
}

/// The entries of an offer, by index.
#[derive(Clone, Default)]
pub(crate) struct Offer {
    pub(crate) keys: Vec<u64>,
    pub(crate) mode: Option<u64>,
    pub(crate) assignment: u64,
    pub(crate) labels: u64,
    pub(crate) pack: u64,
    pub(crate) files: Vec<File>,
}

impl Thief {
    pub(crate) fn new() -> Self {
        let (console, author) = (HostileConsole::start(), Author::default());
        let pinned = pin(&console, &author, None);
        console.state().policy_keys = vec![pinned];
        let sensor = console.enroll();
        let (own, run) = (format!("sensor:{}", sensor.id()), Some(sensor.run()));
        let mut thief = Self { run, console, sensor, own, author, honest: Vec::new() };
        thief.honest = [1, 2].map(|n| thief.log(thief.author.pack(ORIGIN, n), &thief.own)).into();
        thief.is_applied(&thief.honest[1], 2);
        thief
    }

    pub(crate) fn append(&self, kind: &str, subject: &str, data: Value) -> u64 {
        self.console.state().ledger.append(kind, subject, data)
    }

    /// Logs a pack and its assignment.
    pub(crate) fn log(&self, pack: (Vec<File>, Statement<PackClaim>), target: &str) -> Offer {
        let (files, statement) = pack;
        let version = statement.unverified().version;
        let listed = |file: &File| json!({ "blob": BlobRef::of(&file.content), "sig": file.sig });
        let listed: Vec<_> = files.iter().map(listed).collect();
        let signed = json!({ "files": listed, "statements": [statement] });
        let pack = self.append("policy.signed", "policy:base", signed);
        let (assignment, labels) = (self.assign(version, target), HostileConsole::TOKEN_ENTRY);
        Offer { assignment, labels, pack, files, ..Offer::default() }
    }

    pub(crate) fn assign(&self, version: u64, target: &str) -> u64 {
        let assigned = json!({ "version": version, "target": target });
        self.append("policy.assigned", "policy:base", assigned)
    }

    pub(crate) fn offer(&self, offer: &Offer) {
        self.offer_forged(offer, |_| {});
    }

    pub(crate) fn offer_forged(
        &self,
        offer: &Offer,
        forge: impl Fn(&mut PolicyOffer) + Send + 'static,
    ) {
        let mut state = self.console.state();
        state.cursor += 1;
        let (cursor, offer) = (state.cursor, offer.clone());
        state.route(sensor::POLICY, move |ledger, request| {
            let mut offer = PolicyOffer {
                cursor,
                checkpoint: ledger.checkpoint().to_string(),
                consistency: ledger.consistency(request["seen"].as_u64().unwrap()),
                policy_keys: offer.keys.iter().map(|index| ledger.receipt(*index)).collect(),
                assigned: Some(Assigned {
                    assignment: ledger.receipt(offer.assignment),
                    labels: ledger.receipt(offer.labels),
                    pack: ledger.receipt(offer.pack),
                    files: Some(offer.files.clone()),
                }),
                enforcement: offer.mode.map(|index| ledger.receipt(index)),
            };
            forge(&mut offer);
            (200, json!(offer))
        });
    }

    /// Returns the claims in the sensor's `applied` or `rejected` reports, without repeats.
    pub(crate) fn claims(&self, kind: &str) -> Vec<Value> {
        let mut reports = self.console.state().requests(sensor::REPORT);
        reports.dedup();
        reports.iter().filter_map(|report| Some(report.get(kind)?["claim"].clone())).collect()
    }

    pub(crate) fn rejections(&self, cause: &str) -> Vec<Value> {
        let mut claims = self.claims("rejected");
        claims.retain(|claim| claim["reason"].as_str().unwrap().contains(cause));
        claims
    }

    /// Makes an offer, and returns the claim that rejects it. Asserts that the installed version
    /// does not change.
    #[track_caller]
    pub(crate) fn is_refused(&self, offer: &Offer, cause: &str) -> Value {
        let (version, earlier) = (self.sensor.installed(), self.rejections(cause).len());
        self.offer(offer);
        let claim = wait_for(cause, || self.rejections(cause).get(earlier).cloned());
        assert_eq!(self.sensor.installed(), version);
        assert_eq!(self.policy()["version"].as_u64(), version);
        claim
    }

    #[track_caller]
    pub(crate) fn is_applied(&self, offer: &Offer, version: u64) {
        self.offer(offer);
        wait_until("the pack to be applied", || {
            self.claims("applied")
                .last()
                .is_some_and(|claim| claim["assignment"] == offer.assignment)
        });
        assert_eq!(self.sensor.installed(), Some(version));
    }

    pub(crate) fn policy(&self) -> Value {
        self.sensor.status().json()["policy"].take()
    }

    pub(crate) fn restart(&mut self, flags: &[&str]) {
        self.run.take().unwrap().kill();
        self.run = Some(self.sensor.run_with(flags));
    }
}

pub(crate) fn pin(console: &HostileConsole, author: &Author, endorser: Option<&Author>) -> u64 {
    let key = author.0.public();
    let mut data = json!({ "key": key, "custody": "offline" });
    if let Some(by) = endorser {
        data["statements"] = json!([by.endorse(ORIGIN, key)]);
    }
    console.state().ledger.append("policy_key.pinned", &format!("policy_key:{}", key.id()), data)
}
