//! A seeded run of operators and sensors, with lost replies, failed writes, restarts and clock jumps.

use std::collections::{BTreeMap, BTreeSet};

use axum::http::StatusCode;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};
use serde_json::{Value, json};
use sigledger_api::sensor::HEARTBEAT;
use sigledger_core::fleet::SensorRevoked;
use sigledger_core::tree::{self, Head};
use sigledger_core::{Checkpoint, Id, Proof, Receipt};
use sigledger_replay::{Options, Verdict, verify};
use sigledger_runtime::http::entry_of;
use sigledger_runtime::sync::lock;
use sigledger_store::Scrub;
use sigledger_verify::Source;

use super::faulty::Fault;
use super::operation::{self, Operation};
use super::world::World;

#[derive(Clone, Debug)]
enum Step {
    Do(Operation),
    /// An admin's request whose first answer never arrives, and its retry.
    Retry {
        revokes: Option<Index>,
        fault: Option<Fault>,
        restarts: bool,
    },
    /// A machine whose grant never arrives asks again.
    AskAgain(Index),
    /// A restart without a final snapshot.
    Crash,
    Jump(i64),
}

/// Everything that the console has told its callers.
#[derive(Default)]
struct Told {
    entries: BTreeMap<u64, String>,
    heads: BTreeMap<u64, Head>,
    revoked: BTreeSet<Id>,
}

fn any_step() -> impl Strategy<Value = Step> {
    let fault = select(&[None, Some(Fault::Lost), Some(Fault::Stored)][..]);
    let revokes = proptest::option::weighted(0.3, any::<Index>());
    prop_oneof![
        85 => operation::any().prop_map(Step::Do),
        8 => (revokes, fault, proptest::bool::weighted(0.3))
            .prop_map(|(revokes, fault, restarts)| Step::Retry { revokes, fault, restarts }),
        4 => any::<Index>().prop_map(Step::AskAgain),
        1 => Just(Step::Crash),
        2 => (-200_000..200_000_i64).prop_map(Step::Jump),
    ]
}

#[test]
fn no_receipt_is_lost_no_checkpoints_conflict_and_no_revoked_sensor_is_served() {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u32>().unwrap());
    let config = Config {
        cases: setting("SIMULATION_RUNS").unwrap_or(4),
        rng_seed: RngSeed::Fixed(setting("SIMULATION_SEED").unwrap_or(1).into()),
        max_shrink_iters: 50,
        failure_persistence: None,
        ..Config::default()
    };
    let revoked = std::cell::Cell::new(0);
    let run = TestRunner::new(config).run(&vec(any_step(), 400), |steps| {
        let (mut world, mut told) = (World::new(), Told::default());
        // The rate limits are raised because they run on the real clock, which must not affect the
        // test.
        let limits = json!({ "requests_per_address": 1000, "requests_per_fingerprint": 1000 });
        world.post_once("limits", "settings", &limits);
        for (number, step) in steps.into_iter().enumerate() {
            world = step.apply(world, &number.to_string());
            told.listen(&world);
            told.check_revoked(&world);
        }
        told.check_history(&world);
        revoked.set(revoked.get() + told.revoked.len());
        Ok(())
    });
    run.unwrap();
    assert!(revoked.get() > 0, "no sensor was ever revoked");
}

impl Step {
    fn apply(self, mut world: World, key: &str) -> World {
        let machine =
            |at: Index| (!world.people.machines.is_empty()).then(|| at.get(&world.people.machines));
        match self {
            Self::Do(operation) => return operation.apply(world),
            Self::Jump(seconds) => world.move_clock(seconds),
            Self::AskAgain(at) => {
                let asked =
                    machine(at).map(|machine| [(); 2].map(|()| operation::enroll(&world, machine)));
                let grants =
                    asked.map(|both| both.map(|answer| answer["grant"]["certificate_ref"].clone()));
                assert!(grants.is_none_or(|[first, second]| first == second));
            }
            Self::Crash => {
                world.store.set(Some(Fault::Full));
                return world.restart_with(None);
            }
            Self::Retry { revokes, fault, restarts } => {
                let (path, body) = match revokes.and_then(machine) {
                    Some(found) => {
                        (format!("sensors/{}/revoke", found.identity.public().id()), json!({}))
                    }
                    None => ("events".into(), json!({ "source": "ci", "name": "n", "data": key })),
                };
                let size = world.view().size();
                world.store.set(fault);
                let status = world.post_unanswered(key, &path, &body);
                let has_failed = fault.is_some() && world.store.set(None).is_none();
                assert_eq!(status == StatusCode::SERVICE_UNAVAILABLE, has_failed);
                if restarts {
                    world = world.restart_with(None);
                }
                let answer = world.post_once(key, &path, &body);
                let is_made = answer.get("index").is_some();
                assert_eq!(is_made, !status.is_client_error(), "{status}, then {answer}");
                assert_eq!(world.view().size(), size + u64::from(is_made) + u64::from(restarts));
            }
        }
        world
    }
}

impl Told {
    fn listen(&mut self, world: &World) {
        self.see(&world.view().checkpoint().clone().into());
        std::mem::take(&mut *lock(&world.people.answers))
            .iter()
            .for_each(|answer| self.hear(answer));
    }

    fn hear(&mut self, answer: &Value) {
        if let Ok(receipt) = serde_json::from_value::<Receipt>(answer.clone()) {
            self.see(&receipt.proof.parse::<Proof>().unwrap().checkpoint);
            let entry = entry_of(&receipt).unwrap();
            self.revoked
                .extend(entry.event().get().map(|_: &SensorRevoked| entry.body().subject.id()));
            let earlier = self.entries.insert(receipt.index, receipt.entry.clone());
            assert!(
                earlier.is_none_or(|entry| entry == receipt.entry),
                "two entries at {}",
                receipt.index
            );
        }
        if let Some(checkpoint) = answer["checkpoint"].as_str() {
            self.see(&Checkpoint::parse(checkpoint).unwrap());
        }
        let fields = answer.as_object().into_iter().flat_map(|object| object.values());
        fields.chain(answer.as_array().into_iter().flatten()).for_each(|part| self.hear(part));
    }

    fn see(&mut self, checkpoint: &Checkpoint) {
        let head = checkpoint.claimed_head();
        assert_eq!(*self.heads.entry(head.size).or_insert(head), head);
    }

    fn check_revoked(&self, world: &World) {
        let machines = world.people.machines.iter();
        let revoked =
            machines.filter(|machine| self.revoked.contains(&machine.identity.public().id()));
        for certificate in revoked.flat_map(|machine| &machine.certificates) {
            assert_eq!(
                world.sensor_posts(Some(*certificate), HEARTBEAT, json!({ "seen": 1 })),
                None
            );
        }
    }

    fn check_history(&self, world: &World) {
        let (bundle, view) = (world.export(), world.view());
        for (index, entry) in &self.entries {
            assert_eq!(view.entry(*index).unwrap(), *entry);
        }
        for head in self.heads.values() {
            let proof = view.consistency(head.size).unwrap();
            tree::check_consistency(*head, view.checkpoint().head(), &proof).unwrap();
        }
        let report = verify(&Source::path(&bundle), &Options::new(view.state().key_at(0).clone()));
        assert_eq!(report.verdict, Verdict::Valid, "{:?}", report.failure);
        assert_eq!(report.state.as_ref(), Some(view.state()));
        Scrub::new(view).run(|_| true).unwrap();
    }
}
