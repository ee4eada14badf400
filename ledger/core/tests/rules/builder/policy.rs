//! Entries about one policy, called `base`. Tests refer to a policy key by its name.

use serde_json::{Value, json};
use sigledger_core::Digest;

use super::{ADMIN, Ledger, OPERATOR, id, secret, sensor, statement, with};

/// The names and contents of an ordinary pack.
pub(crate) const FILES: &[(&str, &str)] = &[("a.yaml", "deny: shell\n"), ("b.yml", "deny: raw\n")];

impl Ledger {
    /// Pins the offline key `author`, and publishes version 1.
    pub(crate) fn published(&mut self) -> &mut Self {
        self.pin("author", "offline", None).publish("author", 1)
    }

    /// Publishes version 1 and assigns it to `web`, which applies it in its second claim.
    pub(crate) fn running(&mut self) -> &mut Self {
        let assignment = json!({"assignment": self.published().size()});
        self.assign(1, &sensor("web")).applied("web", 2, assignment)
    }

    /// Moves `web` to `enforce_ready`, which it applies in its third claim. Call it right after
    /// [`Self::running`].
    pub(crate) fn enforce_ready(&mut self) -> &mut Self {
        let report = json!({"assignment": self.size() - 2, "mode": "enforce_ready"});
        self.enforce("web", "enforce_ready").applied("web", 3, report)
    }

    pub(crate) fn pin(&mut self, name: &str, custody: &str, endorser: Option<&str>) -> &mut Self {
        let mut data = json!({"key": secret(name).public(), "custody": custody});
        if let Some(endorser) = endorser {
            let endorsement = statement(endorser, "policy_key.endorsement", data.clone());
            data["statements"] = json!([endorsement]);
        }
        self.add(ADMIN, "policy_key.pinned", &format!("policy_key:{}", id(name)), data)
    }

    pub(crate) fn unpin(&mut self, name: &str, compromised: bool) -> &mut Self {
        let subject = format!("policy_key:{}", id(name));
        self.add(ADMIN, "policy_key.unpinned", &subject, json!({"compromised": compromised}))
    }

    pub(crate) fn publish(&mut self, signer: &str, version: u64) -> &mut Self {
        self.publish_with(signer, FILES, json!({"version": version}))
    }

    /// Publishes a pack of these files, with changes to its claim.
    pub(crate) fn publish_with(
        &mut self,
        signer: &str,
        files: &[(&str, &str)],
        changes: Value,
    ) -> &mut Self {
        let (mut digests, mut signed) = (Vec::new(), Vec::new());
        for (name, text) in files {
            let bytes = text.as_bytes();
            let sig = secret(signer).sign(&format!("sigledger-policy-v1:{name}\n"), bytes);
            digests.push(json!({"name": name, "digest": Digest::of(bytes)}));
            signed.push(json!({"blob": self.blob(bytes), "sig": sig}));
        }
        let claim = with(json!({"policy": "base", "version": 1, "files": digests}), changes);
        let statements = [statement(signer, "policy.pack", claim)];
        let data = json!({"files": signed, "statements": statements});
        self.add(OPERATOR, "policy.signed", "policy:base", data)
    }

    pub(crate) fn assign(&mut self, version: u64, target: &str) -> &mut Self {
        let data = json!({"version": version, "target": target});
        self.add(OPERATOR, "policy.assigned", "policy:base", data)
    }

    pub(crate) fn label(&mut self, name: &str, labels: Value) -> &mut Self {
        self.add(OPERATOR, "sensor.labeled", &sensor(name), json!({"labels": labels}))
    }

    pub(crate) fn applied(&mut self, name: &str, seq: u64, changes: Value) -> &mut Self {
        self.report(name, "policy.applied", with(json!({"seq": seq, "mode": "observe"}), changes))
    }

    pub(crate) fn rejected(&mut self, name: &str, seq: u64, changes: Value) -> &mut Self {
        self.report(name, "policy.rejected", with(json!({"seq": seq, "reason": "bad"}), changes))
    }

    pub(crate) fn enforce(&mut self, name: &str, mode: &str) -> &mut Self {
        self.add(OPERATOR, "enforcement.changed", &sensor(name), json!({"mode": mode}))
    }

    fn report(&mut self, name: &str, kind: &str, fields: Value) -> &mut Self {
        let claim = with(json!({"sensor": id(name)}), fields);
        let statements = [statement(&self.identity(name), kind, claim)];
        self.add(&sensor(name), kind, &sensor(name), json!({"statements": statements}))
    }
}
