//! The actions of an attacker who controls the console, with the ledger key, the CA's key and the
//! code-signing key.

use std::fs;
use std::time::Duration;

use serde_json::{Value, json};
use sigledger_api::sensor::{self, Job, Release, Work};
use sigledger_core::approval::{By, Decision, Digests, Level, Manifest, TemplateRef, Terms};
use sigledger_core::{BlobRef, Digest, Id, SecretKey, Statement};
use sigledger_host as host;
use sigledger_tests::{Approver, Author, HostileConsole, Process, Sensor, wait_for, wait_until};
use tempfile::TempDir;

pub(crate) const ORIGIN: &str = "hostile";
const ADMIN: &str = HostileConsole::ADMIN;

/// A running sensor with one approver, whose key the thief does not have.
pub(crate) struct Thief {
    run: Option<Process>,
    pub(crate) console: HostileConsole,
    pub(crate) sensor: Sensor,
    pub(crate) approver: Approver,
    pub(crate) code_key: SecretKey,
    code_key_entry: u64,
    marks: TempDir,
}

/// A command whose request is in the ledger.
#[derive(Clone)]
pub(crate) struct Command {
    pub(crate) manifest: Manifest,
    pub(crate) script: String,
    pub(crate) request: u64,
}

/// The work that the sensor is offered, as the indexes of its entries.
#[derive(Clone, Default)]
pub(crate) struct Offer {
    pub(crate) job: Option<(Command, u64, Vec<u64>)>,
    pub(crate) release: Option<(Id, By, Vec<u64>)>,
    pub(crate) revocations: Vec<u64>,
    pub(crate) code_keys: Vec<u64>,
}

impl Thief {
    pub(crate) fn new() -> Self {
        let (console, code_key) = (HostileConsole::start(), Author::default().0);
        let (key, subject) = (code_key.public(), format!("code_key:{}", code_key.public().id()));
        let code_key_entry =
            console.state().ledger.append("code_key.activated", &subject, json!({ "key": key }));
        let (sensor, approver, marks) =
            (console.enroll(), Approver::new(ORIGIN), TempDir::new().unwrap());
        sensor.pin(&approver);
        let thief = Self {
            run: Some(sensor.run()),
            console,
            sensor,
            approver,
            code_key,
            code_key_entry,
            marks,
        };
        thief.on_host(&["quorum", "1"]);
        thief
    }

    pub(crate) fn restart(&mut self) {
        self.run.take().unwrap().kill();
        self.run = Some(self.sensor.run());
    }

    /// Runs a `sigledger-sensor` command on the host, and waits until the ledger has every decision
    /// made there.
    pub(crate) fn on_host(&self, args: &[&str]) {
        self.sensor.cli(args).succeeds();
        wait_until("the reports", || self.sensor.status().json()["approval"]["unsent"] == 0);
    }

    pub(crate) fn log(&self, actor: &str, kind: &str, subject: &str, data: Value) -> u64 {
        self.console.state().ledger.append_as(actor, kind, subject, data)
    }

    /// Logs a statement, with its signer as the actor.
    pub(crate) fn log_signed<C>(&self, kind: &str, subject: &str, statement: &Statement<C>) -> u64 {
        let statement = json!(statement);
        let key: sigledger_core::PublicKey = statement["key"].as_str().unwrap().parse().unwrap();
        self.log(
            &format!("approver:{}", key.id()),
            kind,
            subject,
            json!({ "statements": [statement] }),
        )
    }

    /// Returns a script that adds `word` to [`Self::ran`], and prints `secret`.
    pub(crate) fn script(&self, word: &str) -> String {
        format!("printf '{word} ' >> {:?}; echo secret", self.marks.path().join("ran"))
    }

    pub(crate) fn ran(&self) -> String {
        fs::read_to_string(self.marks.path().join("ran")).unwrap_or_default().trim().to_owned()
    }

    /// Returns the manifest of [`Self::script`].
    pub(crate) fn manifest(&self, id: &str, word: &str) -> Manifest {
        let script = Digest::of(self.script(word).as_bytes());
        let manifest = json!({
            "command": id, "sensor": self.sensor.id(), "variables": {}, "reason": "trust me",
            "expires_at": host::now() + Duration::from_secs(3600),
            "program": {
                "script": script, "interpreter": "/bin/sh", "user": Sensor::user(), "timeout_seconds": 60,
            },
        });
        serde_json::from_value(manifest).unwrap()
    }

    pub(crate) fn request(&self, id: &str, word: &str) -> Command {
        self.request_as(self.manifest(id, word), word)
    }

    pub(crate) fn request_as(&self, manifest: Manifest, word: &str) -> Command {
        let (script, signed) =
            (self.script(word), Statement::sign(manifest.clone(), ORIGIN, &self.code_key));
        let data = json!({ "script": BlobRef::of(script.as_bytes()), "statements": [signed] });
        let request =
            self.log(ADMIN, "command.requested", &format!("command:{}", manifest.command), data);
        Command { manifest, script, request }
    }

    pub(crate) fn approve(&self, by: &Approver, command: &Command) -> u64 {
        self.log_signed(
            "command.approved",
            &command.subject(),
            &by.decide(Decision::Approve, &command.manifest),
        )
    }

    pub(crate) fn dispatch(&self, command: &Command, by: By, entries: &[u64]) -> Offer {
        let data = json!({ "approval": { "by": by, "entries": entries } });
        let index = self.log("system:console", "command.dispatched", &command.subject(), data);
        Offer { job: Some((command.clone(), index, entries.to_vec())), ..Offer::default() }
    }

    /// Publishes the script `granted` as a template, and logs the approver's grant for it.
    pub(crate) fn grant(&self, runs: u32, level: Level) -> (Terms, u64) {
        let Manifest { sensor, program, expires_at, .. } = self.manifest("any", "granted");
        let script = BlobRef::of(self.script("granted").as_bytes());
        let data = json!({ "version": 1, "blob": script, "program": program, "variables": [] });
        self.log(ADMIN, "template.published", "template:job", data);
        let template = TemplateRef { name: "job".parse().unwrap(), version: 1 };
        let (identity, patterns) = (None, [].into());
        let terms =
            Terms { sensor, identity, template, program, patterns, expires_at, runs, level };
        let index = self.log_grant(&self.approver, &terms);
        (terms, index)
    }

    pub(crate) fn log_grant(&self, by: &Approver, terms: &Terms) -> u64 {
        self.log_signed(
            "preapproval.granted",
            &format!("preapproval:{}", terms.id()),
            &by.grant(terms),
        )
    }

    /// Requests the script with this word as if it were the template, and dispatches it.
    pub(crate) fn use_grant(&self, id: &str, word: &str, (terms, entry): &(Terms, u64)) -> Offer {
        let manifest =
            Manifest { template: Some(terms.template.clone()), ..self.manifest(id, word) };
        self.dispatch(&self.request_as(manifest, word), By::Preapproval(terms.id()), &[*entry])
    }

    pub(crate) fn offer(&self, offer: &Offer) {
        self.offer_forged(offer, |_| {});
    }

    /// Offers a job after `forge` has altered it. The offer stays until the next one, whatever the
    /// sensor reports.
    pub(crate) fn offer_forged(&self, offer: &Offer, forge: impl Fn(&mut Work) + Send + 'static) {
        let (mut state, mut offer) = (self.console.state(), offer.clone());
        offer.code_keys.insert(0, self.code_key_entry);
        state.work = true;
        state.route(sensor::WORK, move |ledger, request| {
            let receipts =
                |indexes: &[u64]| indexes.iter().map(|index| ledger.receipt(*index)).collect();
            let job = offer.job.as_ref().map(|(command, dispatch, approvals)| Job {
                request: ledger.receipt(command.request),
                script: command.script.clone(),
                dispatch: ledger.receipt(*dispatch),
                approvals: receipts(approvals),
            });
            let release = offer.release.clone().map(|(command, by, approvals)| Release {
                command,
                by,
                approvals: receipts(&approvals),
            });
            let mut work = Work {
                cursor: 0,
                checkpoint: ledger.checkpoint().to_string(),
                consistency: ledger.consistency(request["seen"].as_u64().unwrap()),
                code_keys: receipts(&offer.code_keys),
                revocations: receipts(&offer.revocations),
                job,
                releases: release.into_iter().collect(),
            };
            forge(&mut work);
            (200, json!(work))
        });
    }

    /// Returns the claims in the sensor's reports of one kind about a command, without repeats.
    pub(crate) fn claims(&self, kind: &str, id: &Id) -> Vec<Value> {
        let mut reports = self.console.state().requests(sensor::REPORT);
        reports.dedup();
        let claims = reports.iter().filter_map(|report| Some(report.get(kind)?["claim"].clone()));
        claims.filter(|claim| claim["command"] == id.as_str()).collect()
    }

    /// Offers an honest job, and asserts that it runs and that the ledger verifies.
    #[track_caller]
    pub(crate) fn runs(&self, offer: &Offer) -> Digests {
        self.offer(offer);
        let claim = wait_for("it to run", || self.claims("executed", offer.id()).pop());
        self.console.state().ledger.verify().succeeds();
        serde_json::from_value(claim["output"].clone()).unwrap()
    }

    /// Offers a job, and asserts that the sensor refuses it once for this cause and runs nothing.
    #[track_caller]
    pub(crate) fn is_refused(&self, offer: &Offer, cause: &str) {
        let before = self.ran();
        self.offer(offer);
        let claim = wait_for("a refusal", || self.claims("refused", offer.id()).pop());
        assert!(claim["reason"].as_str().unwrap().contains(cause), "{claim}");
        self.console.wait_for_heartbeats();
        assert_eq!((self.ran(), self.claims("refused", offer.id()).len()), (before, 1));
    }

    #[track_caller]
    pub(crate) fn wait_for_alarm(&self, cause: &str) {
        wait_until(cause, || {
            self.sensor.status().json()["detail"]
                .as_str()
                .is_some_and(|detail| detail.contains(cause))
        });
    }

    /// Asserts that the real verifier accepts the ledger up to this entry, and refuses the entry by
    /// this rule.
    #[track_caller]
    pub(crate) fn breaks(&self, index: u64, rule: &str) {
        let verdict = self.console.state().ledger.verify();
        let failure = &verdict.json()["failure"];
        let found = (verdict.code, failure["index"].as_u64(), failure["rule"].as_str());
        assert_eq!(found, (Some(1), Some(index), Some(rule)), "{failure}");
    }
}

impl Command {
    pub(crate) fn subject(&self) -> String {
        format!("command:{}", self.manifest.command)
    }
}

impl Offer {
    pub(crate) fn command(&self) -> &Command {
        &self.job.as_ref().unwrap().0
    }

    pub(crate) fn id(&self) -> &Id {
        &self.command().manifest.command
    }

    /// Returns the index of the entry that dispatched the command.
    pub(crate) fn dispatch(&self) -> u64 {
        self.job.as_ref().unwrap().1
    }
}
