//! Entries about signing keys and proposals. An operator's first key has the name `key of <id>`.

use serde_json::{Value, json};
use sigledger_core::signing::{SignedData, SshKey, SshSignature};
use sigledger_core::{Digest, Id, Link, json as canonical};

use super::{ADMIN, CONSOLE, LEDGER, Ledger, OPERATOR, id, secret, with};

/// The name of an operator's first signing key.
pub(crate) fn key_of(operator: &str) -> String {
    format!("key of {operator}")
}

impl Ledger {
    /// Adds an entry of every signing type, and leaves signing on.
    pub(crate) fn every_signing_type(&mut self) -> &mut Self {
        self.signing_on().endorse("operator", &["admin"]);
        let claim = self.claim(|l| l.set_quorum("tokens", 1, true).set_quorum("cas", 1, true));
        self.propose_in_parts(&claim, 1).sign(&claim, "admin").perform(&claim);
        let claim = self.claim(|l| l.token(OPERATOR, "unwanted", json!({})));
        self.propose(&claim)
            .add(ADMIN, "proposal.rejected", &proposal(&claim), json!({"reason": "not needed"}))
            .remove_key(&key_of("operator"))
    }

    /// Returns the ledger as it was before its first proposal.
    pub(crate) fn before_signing(&self) -> Self {
        let first = self.bodies().position(|body| body["type"] == "proposal.made");
        self.rewound(first.map_or(self.size(), |index| index as u64))
    }

    /// Like [`Self::prefix`], but entries can be added to the result.
    pub(crate) fn rewound(&self, size: u64) -> Self {
        let mut ledger = self.prefix(size);
        let bodies = Vec::from_iter(ledger.bodies());
        let subjects = bodies.iter().map(|body| body["subject"].as_str().unwrap().to_owned());
        ledger.last_about = subjects.zip(0..).collect();
        ledger.prev = bodies.last().map(link);
        ledger.now = bodies.last().unwrap()["at"].as_str().unwrap().parse().unwrap();
        ledger
    }

    /// Adds again an entry of `other`, of which this ledger is a branch, at that entry's time.
    pub(crate) fn repeat(&mut self, other: &Self, body: &Value) -> &mut Self {
        let [actor, kind, subject, at] =
            ["actor", "type", "subject", "at"].map(|field| body[field].as_str().unwrap());
        self.now = at.parse().unwrap();
        self.add(actor, kind, subject, body["data"].clone());
        if kind == "ledger.key_rotated" {
            let next = other.key_at(body["index"].as_u64().unwrap() + 1).clone();
            self.retired.push((self.size() - 1, std::mem::replace(&mut self.key, next)));
        }
        self
    }

    /// Turns signing on, and gives keys to the admin and to a second admin, `bob`.
    pub(crate) fn two_admins(&mut self) -> &mut Self {
        self.operator(ADMIN, "bob", "admin").signing_on().signed_action(&["bob", "admin"], |l| {
            l.add_key("bob", &key_of("bob"), json!({"role": "admin"}))
        })
    }

    /// Sets a quorum with the admin's signature alone.
    pub(crate) fn require(
        &mut self,
        kind: &str,
        signers: u32,
        requester_counts: bool,
    ) -> &mut Self {
        self.signed_action(&["admin"], |l| l.set_quorum(kind, signers, requester_counts))
    }

    /// Gives the admin another key, which the admin's first key endorses.
    pub(crate) fn admins_key(&mut self, name: &str, changes: Value) -> &mut Self {
        let claim = self.claim(|l| l.add_key("admin", name, changes));
        self.propose(&claim)
            .sign_with(&claim, Some("admin"), name)
            .sign(&claim, "admin")
            .perform(&claim)
    }

    /// Returns the claim of the admin for a new token, which is named `t`.
    pub(crate) fn token_claim(&mut self) -> Value {
        self.claim(|l| l.token(ADMIN, "t", json!({})))
    }

    /// Gives the admin a key and turns signing on, with one signature.
    pub(crate) fn signing_on(&mut self) -> &mut Self {
        self.signed_action(&["admin"], |l| l.add_key("admin", &key_of("admin"), json!({})).enable())
    }

    /// Gives an operator their first key, which these admins endorse.
    pub(crate) fn endorse(&mut self, operator: &str, admins: &[&str]) -> &mut Self {
        let signers = [&[operator], admins].concat();
        self.signed_action(&signers, |l| l.add_key(operator, &key_of(operator), json!({})))
    }

    /// Adds the entries that `steps` adds, after a proposal that these operators have signed.
    pub(crate) fn signed_action(
        &mut self,
        signers: &[&str],
        steps: impl FnOnce(&mut Self) -> &mut Self,
    ) -> &mut Self {
        let claim = self.claim(steps);
        self.propose(&claim);
        signers.iter().fold(self, |l, signer| l.sign(&claim, signer)).perform(&claim)
    }

    /// Returns the claim for the entries that `steps` would add now, and keeps only their blobs.
    pub(crate) fn claim(&mut self, steps: impl FnOnce(&mut Self) -> &mut Self) -> Value {
        let mut trial = self.clone();
        let bodies = Vec::from_iter(steps(&mut trial).bodies().skip(self.lines.len()));
        self.blobs = trial.blobs;
        let step = |body: &Value| {
            let step =
                json!({"type": body["type"], "subject": body["subject"], "data": body["data"]});
            match self.last_decision(body) {
                Some(after) => with(step, json!({"after": after})),
                None => step,
            }
        };
        let ends_claims = |body: &Value| {
            [
                "ledger.created",
                "ledger.recovered",
                "clock.corrected",
                "signing.enabled",
                "signing.quorum_set",
            ]
            .iter()
            .any(|kind| body["type"] == *kind)
        };
        json!({
            "kind": "operator.action", "ledger": self.key_at(0).vkey(), "after": link(&self.last(ends_claims)),
            "requester": bodies[0]["actor"], "nonce": format!("n{}", self.size()),
            "expires_at": self.after(600), "steps": Vec::from_iter(bodies.iter().map(step)),
        })
    }

    pub(crate) fn propose(&mut self, claim: &Value) -> &mut Self {
        self.add(requester(claim), "proposal.made", &proposal(claim), json!({"claim": claim}))
    }

    /// Proposes a claim's `first` steps, and then extends it with the rest.
    pub(crate) fn propose_in_parts(&mut self, claim: &Value, first: usize) -> &mut Self {
        let (first, rest) = claim["steps"].as_array().unwrap().split_at(first);
        let start = with(claim.clone(), json!({"steps": first}));
        self.add(requester(claim), "proposal.made", &proposal(claim), json!({"claim": start})).add(
            requester(claim),
            "proposal.extended",
            &proposal(claim),
            json!({"steps": rest}),
        )
    }

    /// Signs with an operator's first key.
    pub(crate) fn sign(&mut self, claim: &Value, operator: &str) -> &mut Self {
        self.sign_with(claim, Some(operator), &key_of(operator))
    }

    /// Signs with the key of this name, as this operator, or with none as the recovery key.
    pub(crate) fn sign_with(
        &mut self,
        claim: &Value,
        operator: Option<&str>,
        key: &str,
    ) -> &mut Self {
        let data = SignedData::of(canonical::canonical(claim).as_bytes());
        let mut data = json!({"signature": SshSignature::sign(&data, &secret(key))});
        operator.inspect(|operator| data["operator"] = json!(operator));
        let actor = operator.map_or(CONSOLE.to_owned(), |operator| format!("operator:{operator}"));
        self.add(&actor, "proposal.signed", &proposal(claim), data)
    }

    /// Appends a claim's steps.
    pub(crate) fn perform(&mut self, claim: &Value) -> &mut Self {
        claim["steps"].as_array().unwrap().iter().fold(self, |l, step| {
            let [kind, subject] = ["type", "subject"].map(|field| step[field].as_str().unwrap());
            l.add(requester(claim), kind, subject, step["data"].clone())
        })
    }

    /// Adds the key `name` for an operator, in the role that the operator is named after.
    pub(crate) fn add_key(&mut self, operator: &str, name: &str, changes: Value) -> &mut Self {
        let label = self.blob(json!({"name": name, "salt": "03"}).to_string().as_bytes());
        let key = SshKey::from(secret(name).public());
        let data = json!({"key": key, "operator": operator, "role": operator, "label": label});
        self.add(
            ADMIN,
            "signing_key.added",
            &format!("signing_key:{}", id(name)),
            with(data, changes),
        )
    }

    pub(crate) fn remove_key(&mut self, name: &str) -> &mut Self {
        self.add(ADMIN, "signing_key.removed", &format!("signing_key:{}", id(name)), json!({}))
    }

    /// Adds `signing.enabled`, with every key that has been added.
    pub(crate) fn enable(&mut self) -> &mut Self {
        let mut added =
            Vec::from_iter(self.bodies().filter(|body| body["type"] == "signing_key.added"));
        added.sort_by_key(|body| body["subject"].to_string());
        let keys = added.iter().map(|body| json!([body["data"]["operator"], body["data"]["key"]]));
        let data = json!({"keys": Vec::from_iter(keys), "recovery_key": self.recovery_key()});
        self.add(ADMIN, "signing.enabled", LEDGER, data)
    }

    pub(crate) fn set_quorum(
        &mut self,
        kind: &str,
        signers: u32,
        requester_counts: bool,
    ) -> &mut Self {
        let data = json!({"kind": kind, "signers": signers, "requester_counts": requester_counts});
        self.add(ADMIN, "signing.quorum_set", LEDGER, data)
    }

    /// The link of the last decision on the same matter as `step`, since signing was turned on.
    fn last_decision(&self, step: &Value) -> Option<Link> {
        let matter = |body: &Value| match body["type"].as_str()? {
            "sensor.quarantined" | "sensor.released" => {
                Some(json!(["quarantine", body["subject"]]))
            }
            "channel.configured" | "channel.removed" => Some(json!(["channel", body["subject"]])),
            "ca.activated" => Some(json!("ca")),
            "policy.assigned" => Some(json!(["policy", body["data"]["target"]])),
            kind @ ("sensor.labeled"
            | "approver.named"
            | "enforcement.changed"
            | "operator.role_changed"
            | "operator.mfa_waived"
            | "provider.configured"
            | "settings.changed") => Some(json!([kind, body["subject"]])),
            _ => None,
        };
        let wanted = matter(step)?;
        let since = self.bodies().skip_while(|body| body["type"] != "signing.enabled");
        since.filter(|body| matter(body).as_ref() == Some(&wanted)).last().map(|body| link(&body))
    }
}

/// The subject of a claim's proposal.
pub(crate) fn proposal(claim: &Value) -> String {
    format!("proposal:{}", Id::from(Digest::of(canonical::canonical(claim).as_bytes())))
}

fn requester(claim: &Value) -> &str {
    claim["requester"].as_str().unwrap()
}

fn link(body: &Value) -> Link {
    Link::of(canonical::canonical(body).as_bytes())
}
