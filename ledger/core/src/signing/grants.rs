//! The one list of the entries that give trust, and the words for each. It goes by an entry's type
//! and JSON, so that it judges a step of a claim and the entry itself in the same way.

use serde::Deserialize;
use serde_json::Value;

use super::{ActionClaim, ActionKind, ActionStep};
use crate::access::{ProviderConfigured, Role};
use crate::policy::{Custody, Mode};
use crate::{Name, PublicKey, State, Subject};

/// The kind of grant that an operator's entry would be in this state, or `None` if it needs no
/// signature. Data that cannot be read counts as a grant.
pub(super) fn kind_of(
    state: &State,
    kind: &str,
    subject: &Subject,
    data: &Value,
) -> Option<ActionKind> {
    let only_if = |condition: bool, kind| condition.then_some(kind);
    let account = || state.access.operator(&subject.id());
    match kind {
        "token.created" => Some(ActionKind::Tokens),
        "enrollment.approved" => Some(ActionKind::Enrollments),
        "sensor.released" => Some(ActionKind::Quarantine),
        "policy.assigned" | "sensor.labeled" => Some(ActionKind::Policy),
        "policy.signed" => {
            let key = PublicKey::deserialize(&data["statements"][0]["key"]).ok();
            let key = key.and_then(|key| state.policies.keyring().get(&key.id()));
            only_if(key.is_none_or(|key| key.custody != Custody::Offline), ActionKind::Policy)
        }
        "enforcement.changed" => {
            let now = state.policies.state_of(&subject.id()).mode;
            // After lost history a host may be in a higher mode than the ledger knows of, so even
            // the same mode can lower it.
            let is_lower = Mode::deserialize(&data["mode"]).ok().is_none_or(|mode| mode <= now);
            only_if(is_lower, ActionKind::Enforcement)
        }
        "command.requested" => Some(ActionKind::CommandRequests),
        "command.approved" | "output.released" => Some(ActionKind::CommandApprovals),
        "operator.created" | "operator.invited" => Some(ActionKind::Operators),
        "operator.role_changed" => {
            let roles = Role::deserialize(&data["role"]).ok().zip(account());
            only_if(roles.is_none_or(|(role, now)| role >= now.role), ActionKind::Operators)
        }
        "operator.profile_changed" => {
            only_if(account().is_none_or(|now| now.provider.is_none()), ActionKind::Operators)
        }
        "operator.mfa_waived" => only_if(data["waived"] != false, ActionKind::Operators),
        "api_key.created" => Some(ActionKind::ApiKeys),
        "provider.configured" => only_if(!only_narrows(state, subject, data), ActionKind::Sso),
        "policy_key.pinned" | "license_key.pinned" | "code_key.activated" | "approver.named" => {
            Some(ActionKind::Pins)
        }
        "license.imported" => Some(ActionKind::License),
        "ca.created" | "ca.activated" => Some(ActionKind::Cas),
        "settings.changed" | "clock.corrected" | "ledger.key_rotated" | "channel.configured"
        | "channel.removed" => Some(ActionKind::Settings),
        "blob.erased" | "script.erased" => Some(ActionKind::Erasure),
        "signing_key.added" | "signing.enabled" | "signing.quorum_set" | "recovery_key.rotated" => {
            Some(ActionKind::Signing)
        }
        _ => None,
    }
}

/// The matter that an entry decides, if a later decision on it must void an earlier claim.
pub(super) fn matter_of(kind: &str, subject: &Subject, data: &Value) -> Option<String> {
    Some(match kind {
        "sensor.quarantined" | "sensor.released" => format!("quarantine {subject}"),
        "channel.configured" | "channel.removed" => subject.to_string(),
        "policy.assigned" => format!("{kind} {}", data["target"]),
        "ca.activated" => kind.to_owned(),
        "sensor.labeled"
        | "approver.named"
        | "enforcement.changed"
        | "operator.role_changed"
        | "operator.mfa_waived"
        | "provider.configured"
        | "settings.changed" => {
            format!("{kind} {subject}")
        }
        _ => return None,
    })
}

/// Whether an active provider's new configuration only drops grants, lowers them or shortens the
/// lease. It must do one of those, since the same configuration may come with another secret.
fn only_narrows(state: &State, subject: &Subject, data: &Value) -> bool {
    let (Ok(before), Ok(new)) =
        (state.access.active_provider(&subject.id()), ProviderConfigured::deserialize(data))
    else {
        return false;
    };
    let old = &before.terms;
    (&new.name, new.settings) == (&old.name, old.settings)
        && new != *old
        && new.lease_seconds <= old.lease_seconds
        && new.grants.iter().all(|grant| {
            old.grants.iter().any(|had| {
                had.group == grant.group
                    && had.role >= grant.role
                    && (had.role >= Role::Operator || had.labels.is_superset(&grant.labels))
            })
        })
}

impl ActionStep {
    /// The kind of grant that this step would be in this state, if it is one.
    pub fn grant(&self, state: &State) -> Option<ActionKind> {
        kind_of(state, self.kind.as_str(), &self.subject, &self.data.0)
    }

    /// What the step does, as an order, with `{}` for its subject.
    fn order(&self) -> Option<&'static str> {
        Some(match self.kind.as_str() {
            "token.created" => "create the token {}",
            "token.revoked" => "revoke the token {}",
            "enrollment.approved" => "approve the enrollment of {}",
            "enrollment.denied" => "deny the enrollment of {}",
            "sensor.released" => "release {} from quarantine",
            "sensor.quarantined" => "quarantine {}",
            "sensor.revoked" => "revoke {}",
            "sensor.labeled" => "change the labels of {}",
            "policy.assigned" => "assign the policy {}",
            "policy.signed" => "publish the policy {}",
            "enforcement.changed" => "change the enforcement of {}",
            "command.requested" => "request a command",
            "command.approved" => "approve a command",
            "command.rejected" => "cancel a command",
            "output.released" => "release a command's output",
            "output.withheld" => "withhold a command's output",
            "operator.created" => "add the account of {}",
            "operator.invited" => "invite {}",
            "operator.disabled" => "disable {}",
            "operator.role_changed" => "change the role of {}",
            "operator.profile_changed" => "change the name or address of {}",
            "operator.mfa_waived" => "change whether {} needs an authenticator",
            "api_key.created" => "create the API key {}",
            "api_key.revoked" => "revoke the API key {}",
            "provider.configured" => "configure the provider {}",
            "provider.removed" => "remove the provider {}",
            "policy_key.pinned" => "pin the policy key {}",
            "policy_key.unpinned" => "unpin the policy key {}",
            "license_key.pinned" => "pin the vendor's key",
            "code_key.activated" => "replace the code-signing key",
            "approver.named" => "name an approver",
            "license.imported" => "import a license",
            "ca.created" => "create a CA",
            "ca.activated" => "activate the CA {}",
            "ca.retired" => "retire the CA {}",
            "settings.changed" => "change the settings",
            "clock.corrected" => "set the ledger's time back",
            "ledger.key_rotated" => "replace the ledger key",
            "recovery_key.rotated" => "replace the recovery key",
            "channel.configured" => "configure the channel {}",
            "channel.removed" => "remove the channel {}",
            "blob.erased" => "erase personal data",
            "script.erased" => "erase a script",
            "signing_key.added" => "add a signing key for {}",
            "signing_key.removed" => "remove a signing key",
            "signing.enabled" => "turn signing on",
            "signing.quorum_set" => "change how many people must sign",
            _ => return None,
        })
    }

    fn subject_name(&self, name_of: &dyn Fn(&Subject) -> Option<Name>) -> String {
        let owner = self.field("operator").filter(|_| self.subject.kind() == "signing_key");
        let subject = owner.map_or(self.subject.clone(), |id| Subject::new("operator", &id));
        let claimed = self.names.get(&subject).filter(|_| subject.kind() == "sensor").cloned();
        let known = || name_of(&subject).or_else(|| self.field("name"));
        claimed.or_else(|| known().map(|name| name.to_string())).unwrap_or(subject.id().to_string())
    }
}

impl ActionClaim {
    /// The claim in a few words, such as `approve the enrollment of web-1 and 4 more`. It leaves out
    /// most terms, so a signer must be shown the steps too. It may hold people's own words.
    pub fn title(&self, name_of: &dyn Fn(&Subject) -> Option<Name>) -> String {
        let enabling = self.steps_of("signing.enabled");
        let main = enabling.chain(&self.steps).find_map(|step| Some((step, step.order()?)));
        let Some((main, order)) = main else { return "record a decision".to_owned() };
        let alike = self.steps.iter().filter(|step| step.kind == main.kind).count();
        match (alike - 1, order.contains("{}")) {
            (0, _) => order.replace("{}", &main.subject_name(name_of)),
            (more, true) => {
                order.replace("{}", &format!("{} and {more} more", main.subject_name(name_of)))
            }
            (_, false) => format!("{order}, in {alike} steps"),
        }
    }
}
