//! What a state says of one subject at one time.

use serde::{Serialize, Serializer};
use serde_json::{Value, json};
use sigledger_core::access::Maker;
use sigledger_core::text::visible;
use sigledger_core::{Actor, Id, State, Subject, Timestamp};

use crate::Names;
use crate::describe::plain;

/// Named values in a fixed order. Its serialised form is an object.
#[derive(Clone, Debug, Default)]
pub struct Facts(pub(super) Vec<(&'static str, Value)>);

macro_rules! facts {
    ($($name:ident: $value:expr),+ $(,)?) => {
        $crate::query::Facts(vec![$((stringify!($name), serde_json::json!($value))),+])
    };
}
pub(super) use facts;

impl Facts {
    /// One value.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.0.iter().find(|(known, _)| *known == name).map(|(_, value)| value)
    }

    /// Each name and value, in words that are safe to print.
    pub fn words(&self) -> impl Iterator<Item = (String, String)> {
        self.0.iter().map(|(name, value)| {
            let value = plain(value).map_or("-".into(), |text| visible(&text).into_owned());
            (name.replace('_', " "), value)
        })
    }
}

impl Serialize for Facts {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

/// A state, with the time by which it is judged.
pub struct Then<'a> {
    /// The state.
    pub state: &'a State,
    /// The time by which certificates, tokens and the license are judged.
    pub at: Timestamp,
    /// What its subjects are called.
    pub names: &'a Names<'a>,
}

impl Then<'_> {
    /// The subjects of a kind that a [`super::Snapshot`] lists. Of licenses, that is the last.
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
                .filter_map(|it| it.license_id.as_str().parse().ok())
                .collect(),
            _ => Vec::new(),
        }
    }

    /// Nothing, for a kind of subject of which the state keeps nothing.
    pub fn facts(&self, kind: &str, id: &Id) -> Option<Facts> {
        let Self { state, at, names } = *self;
        let (fleet, access, policies) = (state.fleet(), state.access(), state.policies());
        let subject: Subject = format!("{kind}:{id}").parse().ok()?;
        let name = names.name(Some(state), &subject);
        let made_by = |maker: &Option<Maker>| {
            maker
                .as_ref()
                .map(|maker| names.called(Some(state), "operator", maker.operator.as_str()))
        };
        Some(match kind {
            "sensor" => self.sensor(id)?,
            "operator" => {
                let it = access.operator(id)?;
                facts!(id: id, name: name, status: it.status(), role: it.role)
            }
            "api_key" => {
                let it = access.api_key(id)?;
                let acts = access.principal(&Actor::ApiKey(id.clone()), at).ok();
                let status = access.api_key_status(id, it, at);
                let role = acts.map_or(it.role, |principal| principal.role);
                facts!(id: id, name: name, status: status, role: role, operator: it.operator,
                    source: it.source, expires_at: it.expires_at, made_by: made_by(&it.maker))
            }
            "token" => {
                let it = fleet.token(id)?;
                facts!(id: id, name: name, status: it.status(at), used: it.used, uses: it.terms.uses,
                    needs_approval: it.terms.needs_approval, expires_at: it.terms.expires_at,
                    made_by: made_by(&it.maker))
            }
            "ca" => {
                let it = fleet.ca(id)?;
                let root = &it.root.certificate;
                facts!(id: id, status: fleet.ca_status(id, it), valid_until: root.not_after)
            }
            "policy_key" => {
                let it = policies.keyring().get(id)?;
                facts!(id: id, name: name, status: it.status(), custody: it.custody, key: it.key)
            }
            "policy" => {
                let assigned = policies.newest_assignments().filter(|it| it.policy == *id);
                let assigned =
                    assigned.map(|it| format!("version {} to {}", it.version, it.target));
                facts!(id: id, newest_version: policies.newest_version(id),
                    assigned: assigned.collect::<Vec<_>>())
            }
            "license" => match state.licensing().terms()? {
                it if it.license_id.as_str() != id.as_str() => facts!(id: id, status: "replaced"),
                it => facts!(id: id, status: it.phase_at(at), plan: it.plan,
                    nodes_used: fleet.enrolled(), nodes_allowed: it.max_protected_nodes,
                    valid_until: it.valid_until),
            },
            "command" => {
                let it = state.approvals().command(id)?;
                let status = state.approvals().command_status(it, at);
                facts!(id: id, status: status, sensor: it.manifest.sensor, manifest: it.digest,
                    exit_code: it.result.as_ref().and_then(|result| result.exit_code))
            }
            _ => return None,
        })
    }

    fn sensor(&self, id: &Id) -> Option<Facts> {
        let (it, policies) = (self.state.fleet().sensor(id)?, self.state.policies());
        let status = self.state.trust(it, self.at).map_or(json!(it.stage), |trust| json!(trust));
        let (standing, held) = (policies.standing(id), it.current.as_ref());
        let [assigned, applied] =
            [policies.assigned_to(id, it), standing.applied.and_then(|at| policies.assignment(at))]
                .map(|it| it.map(|it| format!("{} v{}", it.policy, it.version)));
        Some(facts!(
            id: id,
            name: it.name,
            status: status,
            assigned_policy: assigned,
            applied_policy: applied,
            mode: standing.mode,
            applied_mode: standing.applied_mode,
            unsigned_policy: standing.unsigned,
            ca: held.map(|held| &held.certificate.issuer),
            certificate_until: held.map(|held| held.certificate.not_after),
            labels: it.labels,
            approvers: self.state.approvals().host(id).approvers.keys().collect::<Vec<_>>(),
        ))
    }
}
