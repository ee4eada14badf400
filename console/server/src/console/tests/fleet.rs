//! The random operations on conflicts, CAs, access tokens and alerts.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use serde_json::{Value, json};
use sigledger_api::EnrollmentToken;
use sigledger_api::sensor::{NONCE, TokenRequest};
use sigledger_core::fleet::Stage;

use super::operation::{csr, enroll};
use super::world::{Machine, World};

#[derive(Clone, Debug)]
pub(crate) enum Fleet {
    /// A new identity requests enrollment, with a token that is bound to a sensor or else vouched
    /// for by that sensor's key.
    Return {
        seed: [u8; 32],
        bound: bool,
    },
    ApproveAll(Option<&'static str>),
    RenewLabel,
    CreateCa,
    ActivateCa,
    RetireCa {
        force: bool,
    },
    AskForTokens,
    Acknowledge,
    Tick,
}

pub(crate) fn any() -> impl Strategy<Value = Fleet> {
    use proptest::prelude::any;
    let choices = select(&[None, Some("keep_both"), Some("replace"), Some("merge")][..]);
    prop_oneof![
        3 => (any::<[u8; 32]>(), any::<bool>()).prop_map(|(seed, bound)| Fleet::Return { seed, bound }),
        3 => choices.prop_map(Fleet::ApproveAll),
        1 => Just(Fleet::RenewLabel),
        1 => Just(Fleet::CreateCa),
        1 => Just(Fleet::ActivateCa),
        1 => proptest::bool::weighted(0.2).prop_map(|force| Fleet::RetireCa { force }),
        3 => Just(Fleet::AskForTokens),
        2 => Just(Fleet::Acknowledge),
        3 => Just(Fleet::Tick),
    ]
}

impl Fleet {
    pub(crate) fn apply(&self, world: &mut World, api_key: &str, about: Index) -> Option<Value> {
        let view = world.view();
        let (fleet, machines) = (view.state().fleet(), &world.people.machines);
        let post =
            |path: &str, body| world.operator_posts(api_key, &format!("/api/v1/{path}"), body);
        let machine = (!machines.is_empty()).then(|| about.get(machines));
        // Ids are random, so the CAs are picked in the order of their entries.
        let mut cas: Vec<_> = fleet.cas().map(|(id, ca)| (ca.root.index, id)).collect();
        cas.sort();
        let ca = about.get(&cas).1;
        match *self {
            Self::Return { seed, bound } => {
                let Machine { name, identity, .. } = machine?;
                let mut sponsor = identity.clone();
                if bound {
                    let terms =
                        json!({ "sensor": identity.public().id(), "needs_approval": false });
                    let token = post("tokens", terms)?["token"].as_str()?.parse();
                    sponsor = token.map(|token: EnrollmentToken| token.key).unwrap();
                }
                let successor = Machine::new(name.as_str(), &seed, sponsor);
                let answer = enroll(world, &successor);
                world.people.machines.extend(answer["code"].is_null().then_some(successor));
                Some(answer)
            }
            Self::ApproveAll(on_conflict) => {
                let waiting = fleet.sensors().filter(|(_, sensor)| sensor.stage == Stage::Pending);
                let sensors: Vec<_> = waiting.map(|(id, _)| id).collect();
                post("fleet/approve", json!({ "sensors": sensors, "on_conflict": on_conflict }))
            }
            Self::RenewLabel => post("fleet/renew", json!({ "label": "web" })),
            Self::CreateCa => post("cas", json!({})),
            Self::ActivateCa => post(&format!("cas/{ca}/activate"), json!({})),
            Self::RetireCa { force } => {
                post(&format!("cas/{ca}/retire"), json!({ "force": force }))
            }
            Self::AskForTokens => {
                let challenge = world.sensor_asks(None, NONCE, ());
                let (csr, _) = csr(challenge["nonce"].as_str()?, &machine?.first_key);
                Some(world.ask_for_tokens(&machine?.identity, &TokenRequest::Certificate { csr }))
            }
            Self::Acknowledge => {
                let alerts = world.ask(api_key, "/api/v1/alerts", None);
                post(
                    &format!("alerts/{}/acknowledge", alerts["items"][0]["id"].as_str()?),
                    json!({}),
                )
            }
            Self::Tick => {
                world.tick();
                None
            }
        }
    }
}
