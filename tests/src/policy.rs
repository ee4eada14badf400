//! Short forms of what a policy's author and an operator do over the API.

use std::fs;
use std::path::PathBuf;

use serde_json::{Value, json};
use sigledger_api::ClientError;
use sigledger_api::policy::{File, claim_of};
use sigledger_core::policy::{
    Custody, EndorsementClaim, FileName, PackClaim, PolicyApplied, PolicyRejected,
};
use sigledger_core::{Id, PublicKey, Receipt, SecretKey, Statement};
use sigledger_host as host;

use crate::{Console, Process, Sensor, wait_for, wait_until};

/// A policy author, who holds an offline signing key.
pub struct Author(pub SecretKey);

impl Default for Author {
    fn default() -> Self {
        Self(SecretKey::from_seed(&host::random().unwrap()))
    }
}

impl Author {
    /// Signs one policy file.
    pub fn file(&self, name: &str, content: &str) -> File {
        let name: FileName = name.parse().unwrap();
        let sig = Some(self.0.sign(&name.context(), content.as_bytes()));
        File { name, content: content.into(), sig }
    }

    /// Signs a version of the policy `base`. Its files `a.yaml` and `b.yaml` each say `version: N`.
    pub fn pack(&self, origin: &str, version: u64) -> (Vec<File>, Statement<PackClaim>) {
        let files =
            ["a.yaml", "b.yaml"].map(|name| self.file(name, &format!("version: {version}\n")));
        let claim = claim_of("base".parse().unwrap(), version, &files).unwrap();
        (files.into(), Statement::sign(claim, origin, &self.0))
    }

    /// Signs the statement that allows another offline key to be pinned.
    pub fn endorse(&self, origin: &str, key: PublicKey) -> Statement<EndorsementClaim> {
        Statement::sign(EndorsementClaim { key, custody: Custody::Offline }, origin, &self.0)
    }
}

impl Console {
    /// Pins a new offline policy key, and returns its holder.
    pub fn pin_author(&self, endorser: Option<&Author>) -> Author {
        let author = Author::default();
        let key = author.0.public();
        let endorsement = endorser.map(|by| by.endorse(self.vkey().first_origin(), key));
        self.post("/api/v1/policy-keys", &json!({ "key": key, "endorsement": endorsement }))
            .unwrap();
        author
    }

    /// Unpins an author's key.
    pub fn unpin_author(&self, author: &Author, compromised: bool) {
        let path = format!("/api/v1/policy-keys/{}/unpin", author.0.public().id());
        self.post(&path, &json!({ "compromised": compromised })).unwrap();
    }

    /// Publishes [`Author::pack`].
    pub fn publish(&self, author: &Author, version: u64) {
        let (files, statement) = author.pack(self.vkey().first_origin(), version);
        let pack = json!({ "files": files, "statement": statement });
        self.post("/api/v1/policies/base/versions", &pack).unwrap();
    }

    /// Assigns a version of `base` to `sensor:<id>` or `label:<label>`, and returns the index of
    /// the entry.
    pub fn assign(&self, version: u64, target: &str) -> u64 {
        let (kind, name) = target.split_once(':').unwrap();
        let assignment = json!({ "version": version, kind: name });
        self.post("/api/v1/policies/base/assign", &assignment).unwrap().index
    }

    /// Replaces a sensor's labels.
    pub fn label(&self, id: &Id, labels: &[&str]) {
        self.post(&format!("/api/v1/sensors/{id}/labels"), &json!({ "labels": labels })).unwrap();
    }

    /// Asks to change a sensor's enforcement mode.
    pub fn set_mode(&self, id: &Id, mode: &str) -> Result<Receipt, ClientError> {
        self.post(&format!("/api/v1/sensors/{id}/enforcement"), &json!({ "mode": mode }))
    }

    /// Waits until the sensor has reported that it applied this assignment in its assigned mode,
    /// with no error.
    #[track_caller]
    pub fn wait_for_applied(&self, id: &Id, assignment: u64) {
        wait_until(&format!("assignment {assignment} to be applied"), || {
            let policy = self.sensor(id).policy;
            policy.status.to_string() == "applied" && policy.applied.unwrap().index == assignment
        });
    }

    /// Waits until the sensor's last report is a rejection whose reason contains `cause`, and
    /// returns the whole reason.
    #[track_caller]
    pub fn wait_for_rejected(&self, id: &Id, cause: &str) -> String {
        wait_for(&format!("a rejection that says {cause:?}"), || {
            Some(self.sensor(id).policy.rejected?.to_string()).filter(|why| why.contains(cause))
        })
    }

    /// Returns every policy report in the ledger, oldest first, as `applied <assignment>` or
    /// `rejected <assignment>`. A report without an assignment shows 0.
    pub fn reports(&self) -> Vec<String> {
        let entries = self.search(Default::default());
        let reports = entries.iter().filter_map(|entry| {
            let (what, assignment) = match (entry.event().get(), entry.event().get()) {
                (Some(PolicyApplied { statements: [statement] }), _) => {
                    ("applied", statement.unverified().assignment)
                }
                (_, Some(PolicyRejected { statements: [statement] })) => {
                    ("rejected", statement.unverified().assignment)
                }
                _ => return None,
            };
            Some(format!("{what} {}", assignment.unwrap_or(0)))
        });
        reports.collect()
    }

    /// Waits for three more heartbeats. By then the sensor has acted on everything that came
    /// before.
    #[track_caller]
    pub fn wait_for_heartbeats(&self, id: &Id) {
        for _ in 0..3 {
            let now = host::now();
            wait_until("a heartbeat", || self.sensor(id).last_seen > Some(now));
        }
    }

    fn post(&self, path: &str, body: &Value) -> Result<Receipt, ClientError> {
        self.api().append(path, body, None)
    }
}

impl Sensor {
    /// Starts `run`, with quick heartbeats and these flags.
    pub fn run_with(&self, flags: &[&str]) -> Process {
        Process::start(self.command(&["run", "--heartbeat", "50ms"]).args(flags))
    }

    /// Returns the default folder of the installed pack, which `--policy-dir` can move.
    pub fn current(&self) -> PathBuf {
        self.dir().join("policy/current")
    }

    /// Returns the version of [`Author::pack`] that is installed, and asserts that both its files
    /// agree.
    #[track_caller]
    pub fn installed(&self) -> Option<u64> {
        let link = || fs::read_link(self.current()).ok();
        let before = link();
        let [a, b] =
            ["a.yaml", "b.yaml"].map(|name| fs::read_to_string(self.current().join(name)).ok());
        // The sensor put another pack in place between the two reads.
        if link() != before {
            return self.installed();
        }
        assert_eq!(a, b);
        Some(a?.strip_prefix("version: ").unwrap().trim().parse().unwrap())
    }
}
