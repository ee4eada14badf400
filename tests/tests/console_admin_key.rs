//! An admin can always regain access.

use std::sync::Barrier;
use std::thread;

use serde_json::{Value, json};
use sigledger_tests::{Console, Process, command, problem};

fn id_of(api_key: &str) -> &str {
    api_key.split('_').nth(1).unwrap()
}

#[test]
fn the_last_two_admin_keys_cannot_both_be_revoked_in_a_race() {
    let console = Console::start();
    let mut survivor = console.api_key().to_owned();
    for _ in 0..10 {
        let made: Value =
            console.client(&survivor).post("/api/v1/api-keys", &json!({ "name": "k" })).unwrap();
        let (keys, start) =
            ([survivor, made["api_key"].as_str().unwrap().to_owned()], Barrier::new(2));
        let revoke_itself = |key: &str| {
            let client = console.client(key);
            start.wait();
            client.post::<Value>(&format!("/api/v1/api-keys/{}/revoke", id_of(key)), &json!({}))
        };
        let outcomes = thread::scope(|scope| {
            keys.each_ref()
                .map(|key| scope.spawn(move || revoke_itself(key)))
                .map(|thread| thread.join().unwrap())
        });
        let refused: Vec<_> =
            keys.into_iter().zip(outcomes).filter(|(_, outcome)| outcome.is_err()).collect();
        let [(key, outcome)] = refused.try_into().unwrap();
        assert_eq!(problem(outcome).code, "last_admin_key");
        survivor = key;
    }
}

#[test]
fn a_lost_admin_key_is_replaced_on_the_host_and_on_the_record() {
    let mut console = Console::start();
    let dir = console.dir();
    let admin_key = || {
        Process::start(command("sigledger").args(["admin-key", "--json", "--dir"]).arg(&dir)).wait()
    };
    admin_key().fails_with("another sigledger process");
    console.stop();
    let made = admin_key().succeeds().json();
    console.serve(&[]);
    let lost = console.api_key().to_owned();
    assert_eq!(made["revoked"], json!([id_of(&lost)]));
    assert_eq!(problem(console.api().get::<Value>("/api/v1/tokens", &())).status, 401);
    console.use_keys(made["api_key"].as_str().unwrap());

    let new = json!({ "name": "second", "role": "admin" });
    console
        .client(made["api_key"].as_str().unwrap())
        .post::<Value>("/api/v1/operators", &new)
        .unwrap();
    let logged = console.entries("api_key.created").pop().unwrap();
    assert_eq!(logged.body().subject.id().as_str(), made["id"]);
    console.audit();
}

#[test]
fn a_new_admin_key_leaves_the_kept_keys_and_those_of_a_lower_role_working() {
    let mut console = Console::start();
    let viewer: Value =
        console.api().post("/api/v1/api-keys", &json!({ "name": "v", "role": "viewer" })).unwrap();
    console.stop();
    let admin_key = |kept| console.cli(&["admin-key", "--dir", "data", "--json", "--keep", kept]);
    admin_key("0123456789abcdef").fails_with("is not the id of a key of admin");
    assert_eq!(admin_key(id_of(console.api_key())).succeeds().json()["revoked"], json!([]));
    console.serve(&[]);
    for key in [console.api_key(), viewer["api_key"].as_str().unwrap()] {
        console.client(key).get::<Value>("/api/v1/sensors", &()).unwrap();
    }
}
