//! The random operations on policy, the license and the clock.

use std::time::Duration;

use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::{Value, json};
use sigledger_api::policy::{File, claim_of};
use sigledger_api::sensor::{POLICY, REPORT, Report};
use sigledger_core::license::sign_bundle;
use sigledger_core::policy::{AppliedClaim, Custody, EndorsementClaim, FileName, RejectedClaim};
use sigledger_core::{SecretKey, Statement, Timestamp};

use super::world::World;

#[derive(Clone, Debug)]
pub(crate) enum Trust {
    Pin { key: u8, endorser: u8 },
    Unpin { key: u8, compromised: bool },
    Publish { key: u8, version: u64 },
    Assign { to_label: bool },
    Label(bool),
    Report { applied: bool },
    Enforce(&'static str),
    PinVendorKey,
    Import { id: u8, seconds: u64, nodes: u64 },
    AskLicense,
    CorrectClock,
}

/// Returns a fixed key. Key 2 is the recovery key, and keys 3 and 4 are for use as policy keys.
fn key(seed: u8) -> SecretKey {
    SecretKey::from_seed(&[seed; 32])
}

pub(crate) fn vendor() -> SecretKey {
    key(99)
}

/// A license that is valid for `valid` from `now`, followed by a grace period of the same length.
pub(crate) fn license(id: u8, now: Timestamp, valid: Duration, nodes: u64) -> Value {
    let payload = json!({
        "customer_id": "c", "workspace_id": "w", "plan": "custom", "max_protected_nodes": nodes,
        "license_id": format!("lic-00000000-0000-4000-8000-{id:012}"),
        "issued_at": now, "valid_from": now, "valid_until": now + valid, "grace_until": now + valid * 2,
    });
    sign_bundle(&payload, &vendor())
}

pub(crate) fn any() -> impl Strategy<Value = Trust> {
    use proptest::prelude::any;
    prop_oneof![
        4 => (3..5u8, 2..5u8).prop_map(|(key, endorser)| Trust::Pin { key, endorser }),
        1 => (3..5u8, any::<bool>()).prop_map(|(key, compromised)| Trust::Unpin { key, compromised }),
        6 => (3..5u8, 0..9u64).prop_map(|(key, version)| Trust::Publish { key, version }),
        4 => any::<bool>().prop_map(|to_label| Trust::Assign { to_label }),
        2 => any::<bool>().prop_map(Trust::Label),
        6 => proptest::bool::weighted(0.8).prop_map(|applied| Trust::Report { applied }),
        5 => select(&["observe", "enforce_ready", "enforced"][..]).prop_map(Trust::Enforce),
        1 => Just(Trust::PinVendorKey),
        4 => (any::<u8>(), 0..4000u64, 1..6u64).prop_map(|(id, seconds, nodes)| Trust::Import { id, seconds, nodes }),
        2 => Just(Trust::AskLicense),
        2 => Just(Trust::CorrectClock),
    ]
}

impl Trust {
    pub(crate) fn apply(&self, world: &mut World, api_key: &str, about: Index) -> Option<Value> {
        let view = world.view();
        let (origin, machines) = (view.state().origin(), &world.people.machines);
        let post =
            |path: &str, body| world.operator_posts(api_key, &format!("/api/v1/{path}"), body);
        let machine = (!machines.is_empty()).then(|| about.index(machines.len()));
        let sensor = machine.map(|machine| machines[machine].identity.public().id());
        match *self {
            Self::Pin { key: new, endorser } => {
                let claim = EndorsementClaim { key: key(new).public(), custody: Custody::Offline };
                post(
                    "policy-keys",
                    json!({ "key": claim.key, "endorsement": Statement::sign(claim.clone(), origin, &key(endorser)) }),
                )
            }
            Self::Unpin { key: old, compromised } => post(
                &format!("policy-keys/{}/unpin", key(old).public().id()),
                json!({ "compromised": compromised }),
            ),
            Self::Publish { key: by, version } => {
                let (name, content) =
                    ("a.yaml".parse::<FileName>().unwrap(), format!("v: {version}\n").into_bytes());
                let files =
                    [File { sig: Some(key(by).sign(&name.context(), &content)), name, content }];
                let claim = claim_of("base".parse().unwrap(), version, &files).unwrap();
                post(
                    "policies/base/versions",
                    json!({ "files": files, "statement": Statement::sign(claim, origin, &key(by)) }),
                )
            }
            Self::Assign { to_label: true } => {
                post("policies/base/assign", json!({ "label": "web" }))
            }
            Self::Assign { .. } => post("policies/base/assign", json!({ "sensor": sensor? })),
            Self::Label(web) => post(
                &format!("sensors/{}/labels", sensor?),
                json!({ "labels": [if web { "web" } else { "db" }] }),
            ),
            Self::Enforce(mode) => {
                post(&format!("sensors/{}/enforcement", sensor?), json!({ "mode": mode }))
            }
            Self::PinVendorKey => post("license/key", json!({ "key": vendor().public() })),
            Self::Import { id, seconds, nodes } => {
                post("license", license(id, world.now(), Duration::from_secs(seconds), nodes))
            }
            Self::AskLicense => Some(world.ask(api_key, "/api/v1/license", None)),
            Self::CorrectClock => post("clock/correct", json!({ "reason": "it ran ahead" })),
            Self::Report { applied } => {
                let peer = machines[machine?].certificates.last().copied();
                let offer =
                    world.sensor_posts(peer, POLICY, json!({ "seen": 1, "keys_after": 0 }))?;
                let (sensor, assignment) =
                    (sensor?, offer["assigned"]["assignment"]["index"].as_u64());
                let machine = &mut world.people.machines[machine?];
                machine.seq += 1;
                let (seq, identity) = (machine.seq, &machine.identity);
                let report = if applied {
                    let mode = view.state().policies().state_of(&sensor).mode;
                    let claim = AppliedClaim { sensor, seq, assignment, mode, unsigned: None };
                    Report::Applied(Statement::sign(claim, origin, identity))
                } else {
                    let claim =
                        RejectedClaim { sensor, seq, assignment, reason: "no".parse().unwrap() };
                    Report::Rejected(Statement::sign(claim, origin, identity))
                };
                world.sensor_posts(peer, REPORT, report)
            }
        }
    }
}
