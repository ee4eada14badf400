//! Entries about providers and their accounts. Each provider is named after its kind.

use serde_json::{Value, json};
use sigledger_core::Digest;

use super::{ADMIN, CONSOLE, DAY, Ledger, with};

impl Ledger {
    /// Adds an entry of every single sign-on type, from a first sign-in to the provider's removal.
    pub(crate) fn every_sso_type(&mut self, who: &str) -> &mut Self {
        self.provider("oidc", json!({}))
            .provision(who, "oidc", "admin")
            .sign_in(who, "oidc")
            .regroup(CONSOLE, who, "viewer")
            .deprovision(who)
            .remove_provider("oidc")
    }

    /// Adds a provider whose groups are named after their roles. Its sensor owners manage the label
    /// `edge`.
    pub(crate) fn provider(&mut self, kind: &str, changes: Value) -> &mut Self {
        let grants = json!([
            {"group": "viewer", "role": "viewer"},
            {"group": "sensor_owner", "role": "sensor_owner", "labels": ["edge"]},
            {"group": "admin", "role": "admin"},
        ]);
        let data = json!({
            "kind": kind, "name": kind, "party": Digest::of(b"party"), "settings": self.blob(b"{}"),
            "grants": grants, "lease_seconds": DAY,
        });
        self.add(ADMIN, "provider.configured", &format!("provider:{kind}"), with(data, changes))
    }

    pub(crate) fn remove_provider(&mut self, kind: &str) -> &mut Self {
        self.add(ADMIN, "provider.removed", &format!("provider:{kind}"), json!({}))
    }

    pub(crate) fn provision(&mut self, who: &str, provider: &str, group: &str) -> &mut Self {
        let profile = self
            .blob(json!({"name": "member", "subject": who, "salt": "02"}).to_string().as_bytes());
        let data = json!({"provider": provider, "granted": granted(group), "profile": profile});
        self.own(who, "operator.provisioned", data)
    }

    pub(crate) fn regroup(&mut self, actor: &str, who: &str, group: &str) -> &mut Self {
        self.add(actor, "operator.groups_changed", who, json!({"granted": granted(group)}))
    }

    pub(crate) fn deprovision(&mut self, who: &str) -> &mut Self {
        self.add(CONSOLE, "operator.deprovisioned", who, json!({}))
    }
}

fn granted(group: &str) -> Value {
    let labels: &[&str] = if group == "sensor_owner" { &["edge"] } else { &[] };
    json!({"groups": [group], "role": group, "labels": labels})
}
