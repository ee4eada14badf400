//! Sends random operations through the routers, the sequencer and RocksDB. Whatever their results,
//! the verifier's replay of the export must arrive at the console's own state.

mod account;
mod authenticator;
mod channel;
mod command;
mod faulty;
mod fleet;
mod full_disk;
mod layers;
mod leaver;
mod operation;
mod passkey;
mod signing;
mod simulation;
mod sso;
mod time;
mod trust;
mod world;

use std::cell::RefCell;
use std::collections::BTreeSet;

use proptest::collection::vec;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use serde_json::json;
use sigledger_core::Event;
use sigledger_replay::{Options, Verdict, verify};
use sigledger_verify::Source;

use self::world::World;

#[test]
fn replay_of_random_operations_gives_the_live_state() {
    let config = Config {
        cases: 12,
        rng_seed: RngSeed::Fixed(1),
        max_shrink_iters: 200,
        failure_persistence: None,
        ..Config::default()
    };
    let types_seen = RefCell::new(BTreeSet::new());
    let run = TestRunner::new(config).run(&vec(operation::any(), 300..500), |operations| {
        let mut world = World::new();
        // The rate limits are raised because they run on the real clock, which must not affect the
        // test.
        let limits = json!({ "requests_per_address": 1000, "requests_per_fingerprint": 1000 });
        world.operator_posts(&world.people.api_keys[0], "/api/v1/settings", limits).unwrap();
        // Hashing a password is slow, so only some of the cases have one.
        if operations.len().is_multiple_of(3) {
            account::live_through(&world);
        }
        if operations.len() % 3 == 1 {
            sso::live_through(&world);
            channel::live_through(&world);
        }
        // A reset ends much of what later operations would build on, so it comes late.
        let reset_at = operations.len() - 40;
        for (number, operation) in operations.into_iter().enumerate() {
            world = operation.apply(if number == reset_at { world.reset() } else { world });
        }
        leaver::live_through(&world);
        // This erasure is refused whenever a command still needs the script.
        let erasure = json!({ "subject": "script:t@1" });
        let erase = |key: &String| world.operator_posts(key, "/api/v1/erasures", erasure.clone());
        world.people.api_keys.iter().find_map(erase);
        world.wind_down();
        signing::live_through(&world);
        let bundle = world.export();
        let live = world.view();
        let report = verify(&Source::path(&bundle), &Options::new(live.state().key_at(0).clone()));
        assert_eq!(report.verdict, Verdict::Valid, "{:?}", report.failure);
        assert_eq!(report.blobs.withheld > 0, world.types().any(|name| name.ends_with(".erased")));
        assert_eq!(report.state.as_ref(), Some(live.state()));
        types_seen.borrow_mut().extend(world.types());
        Ok(())
    });
    run.unwrap();
    let missed: Vec<_> =
        Event::names().filter(|name| !types_seen.borrow().contains(name)).collect();
    assert!(missed.is_empty(), "no operation led to {missed:?}");
}
