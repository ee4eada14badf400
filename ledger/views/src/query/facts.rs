//! Describes one subject from a state, at a given time.

use serde::{Serialize, Serializer};
use serde_json::{Value, json};
use sigledger_core::access::Maker;
use sigledger_core::approval::Blocked;
use sigledger_core::fleet::Auth;
use sigledger_core::policy::{Assignment, Target};
use sigledger_core::text::visible;
use sigledger_core::{Actor, Id, State, Subject, Timestamp};

use crate::Names;

/// Named values that describe a subject, in a fixed order. Its serialised form is a JSON object.
#[derive(Clone, Debug, Default)]
pub struct Facts(pub(super) Vec<(&'static str, Value)>);

macro_rules! facts {
    ($($name:ident: $value:expr),+ $(,)?) => {
        $crate::query::Facts(vec![$((stringify!($name), serde_json::json!($value))),+])
    };
}
pub(super) use facts;

impl Facts {
    /// Returns the value with this name.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.0.iter().find(|(known, _)| *known == name).map(|(_, value)| value)
    }

    /// Returns each name and value as text that is safe to print. Where an id such as `sensor` comes
    /// with a `sensor_name`, the name takes its place.
    pub fn words(&self) -> impl Iterator<Item = (String, String)> {
        self.0.iter().filter(|(name, _)| !name.ends_with("_name")).map(|(name, value)| {
            let value = self.get(&format!("{name}_name")).unwrap_or(value);
            let value = in_words(value).map_or("-".into(), |text| visible(&text).into_owned());
            (name.replace('_', " "), value)
        })
    }
}

impl Serialize for Facts {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

/// A state, with the time at which to judge what has expired.
pub struct StateAt<'a> {
    /// The state.
    pub state: &'a State,
    /// The time by which certificates, tokens and the license are judged.
    pub at: Timestamp,
    /// The lookup for the names of the state's subjects.
    pub names: &'a Names<'a>,
}

impl StateAt<'_> {
    /// The kinds of subject that a state keeps something about.
    pub const KINDS: [&'static str; 16] = [
        "ledger",
        "sensor",
        "operator",
        "api_key",
        "provider",
        "token",
        "ca",
        "policy",
        "policy_key",
        "command",
        "template",
        "preapproval",
        "channel",
        "license",
        "signing_key",
        "proposal",
    ];

    /// Lists the subjects of one kind, as a [`Snapshot`](super::Snapshot) does. Of the licenses,
    /// only the last is listed.
    pub fn ids(&self, kind: &str) -> Vec<Id> {
        fn of<'a, T>(all: impl Iterator<Item = (&'a Id, T)>) -> Vec<Id> {
            all.map(|(id, _)| id.clone()).collect()
        }
        let state = self.state;
        match kind {
            "sensor" => of(state.fleet().sensors()),
            "token" => of(state.fleet().tokens()),
            "ca" => of(state.fleet().cas()),
            "operator" => of(state.access().operators()),
            "api_key" => of(state.access().api_keys()),
            "policy_key" => of(state.policies().keyring().iter()),
            "policy" => state.policies().names().cloned().collect(),
            "license" => (state.licensing().terms().into_iter())
                .filter_map(|terms| terms.license_id.as_str().parse().ok())
                .collect(),
            "provider" => of(state.access().providers()),
            "channel" => of(state.access().channels()),
            "command" => of(state.approvals().commands()),
            "template" => of(state.approvals().templates()),
            "preapproval" => of(state.approvals().preapprovals()),
            "signing_key" => of(state.signing().keys()),
            "proposal" => of(state.signing().proposals()),
            "ledger" => vec![Subject::ledger().id()],
            _ => Vec::new(),
        }
    }

    /// Describes a subject. It returns `None` if the state has no such subject, or keeps nothing
    /// about subjects of that kind.
    pub fn facts(&self, kind: &str, id: &Id) -> Option<Facts> {
        let Self { state, at, names } = *self;
        let (fleet, access, policies) = (state.fleet(), state.access(), state.policies());
        let subject: Subject = format!("{kind}:{id}").parse().ok()?;
        let name = names.name(Some(state), &subject);
        let called = |kind, id: &Id| names.called(Some(state), kind, id.as_str());
        let made_by =
            |maker: &Option<Maker>| maker.as_ref().map(|maker| called("operator", &maker.operator));
        Some(match kind {
            "sensor" => self.sensor(id)?,
            "signing_key" => self.signing_key(id)?,
            "proposal" => self.proposal(id)?,
            "operator" => {
                let operator = access.operator(id)?;
                let (factors, member) = (&operator.factors, operator.provider.as_ref());
                // A passkey's name is personal, so the blob that holds it stands in for it.
                let labels =
                    factors.passkeys.iter().map(|(id, passkey)| format!("{id} {}", passkey.label));
                facts!(id: id, name: name, status: operator.status(), role: operator.role,
                    password: factors.password, authenticator: factors.totp,
                    passkeys: Some(factors.passkeys.len()).filter(|count| *count > 0),
                    passkey_labels: labels.collect::<Vec<_>>(),
                    second_factor_waived: factors.mfa_waived,
                    invited_until: factors.invitation.as_ref().map(|(_, until)| until),
                    provider: member.map(|member| &member.id),
                    groups: member.map(|member| &member.groups),
                    labels: member.map(|member| &member.labels),
                    lease_until: member.and_then(|member| member.lease).map(|(_, until)| until),
                    erased: operator.erased)
            }
            "provider" => {
                let provider = access.provider(id)?;
                let terms = &provider.terms;
                facts!(id: id, name: terms.name, status: provider.status(), kind: terms.kind,
                    grants: terms.grants, lease_seconds: terms.lease_seconds,
                    configured_in_entry: provider.entry)
            }
            "channel" => {
                let channel = access.channel(id)?;
                let terms = &channel.terms;
                facts!(id: id, kind: terms.kind, lowest_severity: terms.min_severity, also: terms.also,
                    burst_seconds: terms.burst_seconds, configured_in_entry: channel.entry)
            }
            "template" => {
                let version =
                    Some(state.approvals().newest_version(id)).filter(|newest| *newest > 0)?;
                facts!(id: id, newest_version: version,
                    erased_versions: state.approvals().erased_versions(id))
            }
            "preapproval" => {
                let grant = state.approvals().preapproval(id)?;
                let terms = &grant.terms;
                facts!(id: id, status: grant.status(id, state, at),
                    blocked_because: grant.blocked(id, state, at).map(Blocked::cause),
                    sensor: terms.sensor, sensor_name: called("sensor", &terms.sensor),
                    template: format!("{} v{}", terms.template.name, terms.template.version),
                    signatures: grant.signers.len(), used: grant.used, runs: terms.runs,
                    expires_at: terms.expires_at)
            }
            "ledger" => facts!(
                ledger_key: state.ledger_key().id().to_string(),
                recovery_key: state.recovery_key().id(),
                vendor_key: state.licensing().vendor_key().map(|key| key.id()),
                code_signing_key: state.approvals().code_keys().active().map(|key| key.id()),
                signing: state.signing().enabled().is_some(),
                signing_since_entry: state.signing().enabled(),
                raised_quorums: self.raised_quorums(),
                named_approvers: Vec::from_iter(
                    state.approvals().named_approvers().map(|(id, _)| self.approver(id))
                ),
                names_ignore_case: state.names_unified(),
                clock_corrections: state.clock_corrections(),
                warnings: state.warnings().map(|(name, _)| name).collect::<Vec<_>>(),
                access_kept: self.named(state.access_kept()),
                access_being_ended: self.named(state.access_being_ended()),
                settings: state.settings(),
            ),
            "api_key" => {
                let key = access.api_key(id)?;
                let acts = access.principal(&Actor::ApiKey(id.clone()), at).ok();
                let status = access.api_key_status(id, key, at);
                let role = acts.map_or(key.role, |principal| principal.role);
                facts!(id: id, name: name, status: status, role: role, operator: key.operator,
                    operator_name: called("operator", &key.operator),
                    source: key.source, expires_at: key.expires_at,
                    expired_because: key.expired_because(at), made_by: made_by(&key.maker))
            }
            "token" => {
                let token = fleet.token(id)?;
                facts!(id: id, name: name, status: token.status(at), used: token.used, uses: token.terms.uses,
                    needs_approval: state.needs_approval(token), expires_at: token.terms.expires_at,
                    expired_because: token.expired_because(state, at),
                    made_by: made_by(&token.maker), labels: token.terms.labels)
            }
            "ca" => {
                let ca = fleet.ca(id)?;
                let root = &ca.root.certificate;
                facts!(id: id, status: fleet.ca_status(id, ca), valid_until: root.not_after)
            }
            "policy_key" => {
                let key = policies.keyring().get(id)?;
                facts!(id: id, name: name, status: key.status(), custody: key.custody, key: key.key)
            }
            "policy" => {
                let (current, _overridden) = crate::Reach::of(state).assignments(id);
                let assigned = current.iter().map(|Assignment { version, target, .. }| {
                    let named = match target {
                        Target::Sensor(sensor) => format!("sensor {}", called("sensor", sensor)),
                        other => other.to_string(),
                    };
                    (
                        format!("version {version} to {target}"),
                        format!("version {version} to {named}"),
                    )
                });
                let (assigned, named): (Vec<_>, Vec<_>) = assigned.unzip();
                facts!(id: id, newest_version: policies.newest_version(id), assigned: assigned,
                    assigned_name: named)
            }
            "license" => match state.licensing().terms()? {
                terms if terms.license_id.as_str() != id.as_str() => {
                    facts!(id: id, status: "replaced")
                }
                terms => facts!(id: id, status: terms.phase_at(at), plan: terms.plan,
                    nodes_used: fleet.enrolled(), nodes_allowed: terms.max_protected_nodes,
                    valid_until: terms.valid_until,
                    recorded_status: state.licensing().recorded_phase()),
            },
            "command" => {
                let command = state.approvals().command(id)?;
                let status = command.status(state, at);
                let erasure = state.approvals().script_erased_in(command.script, command.index);
                facts!(id: id, status: status,
                    blocked_because: command.blocked(state, at).map(Blocked::cause),
                    sensor: command.manifest.sensor,
                    sensor_name: called("sensor", &command.manifest.sensor), manifest: command.digest,
                    exit_code: command.result.as_ref().and_then(|result| result.exit_code),
                    approvals: command.approvals.len(), releases: command.releases.len(),
                    script_erased: erasure.is_some())
            }
            _ => return None,
        })
    }

    /// Gives each subject its kind and its name, such as `API key ci`.
    pub(super) fn named<'s>(&self, subjects: impl Iterator<Item = &'s Subject>) -> Vec<String> {
        let named = subjects.map(|subject| {
            let name = self.names.called(Some(self.state), subject.kind(), subject.id().as_str());
            format!("{} {name}", subject.kind().replace("api_", "API ").replace('_', " "))
        });
        named.collect()
    }

    /// Returns an approver as `name (id)`, or as the id alone. One person may have several keys.
    fn approver(&self, id: &Id) -> String {
        match self.names.called(Some(self.state), "approver", id.as_str()) {
            name if name == id.as_str() => name,
            name => format!("{name} ({id})"),
        }
    }

    fn sensor(&self, id: &Id) -> Option<Facts> {
        let (sensor, policies) = (self.state.fleet().sensor(id)?, self.state.policies());
        let status =
            self.state.trust(sensor, self.at).map_or(json!(sensor.stage), |trust| json!(trust));
        let (policy_state, current) = (policies.state_of(id), sensor.current.as_ref());
        let [assigned, applied] = [
            policies.assigned_to(id, sensor),
            policy_state.applied.and_then(|at| policies.assignment(at)),
        ]
        .map(|found| found.map(|pack| format!("{} v{}", pack.policy, pack.version)));
        let host = self.state.approvals().host(id);
        let owner = sensor.owner.as_ref();
        Some(facts!(
            id: id,
            name: sensor.name,
            status: status,
            assigned_policy: assigned,
            applied_policy: applied,
            mode: policy_state.mode,
            applied_mode: policy_state.applied_mode,
            unsigned_policy: policy_state.unsigned,
            ca: current.map(|current| &current.certificate.issuer),
            certificate_until: current.map(|current| current.certificate.not_after),
            expired_because: self.state.expired_because(sensor, self.at),
            labels: sensor.labels,
            approvers: host.approvers.keys().collect::<Vec<_>>(),
            approvers_name: Vec::from_iter(host.approvers.keys().map(|id| self.approver(id))),
            quorum: Some(host.quorum).filter(|quorum| *quorum > 1),
            operator_only: host.operator_only,
            self_approval: host.self_approval,
            owner: owner,
            owner_name: owner.map(|id| self.names.called(Some(self.state), "operator", id.as_str())),
            uses_tokens: sensor.auth == Auth::Token,
            next_certificate_until: sensor.next.as_ref().map(|next| next.certificate.not_after),
            renewal_requests: Some(sensor.renewal_generation).filter(|count| *count > 0),
            reenrolled_in_entry: sensor.reenrolled,
            policy_rejected: policy_state.rejected,
        ))
    }
}

/// Writes a JSON value in words. It returns `None` for null, false and empty values.
fn in_words(value: &Value) -> Option<String> {
    let pair = |(name, value)| Some(format!("{name} {}", in_words(value)?));
    let text = match value {
        Value::Null | Value::Bool(false) => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().filter_map(in_words).collect::<Vec<_>>().join(", "),
        Value::Object(fields) => fields.iter().filter_map(pair).collect::<Vec<_>>().join(", "),
        other => other.to_string(),
    };
    Some(text).filter(|text| !text.is_empty())
}
