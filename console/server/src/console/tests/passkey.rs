//! The life of a passkey whose counter is always 0. Chromium's virtual authenticator increments its
//! counter, so only this test shows that the challenge alone stops a replay.

use serde_json::{Value, json};

use super::authenticator::{assertion, attest, new_key};
use super::world::{URL, World};

/// Adds a passkey in a session that has just got its recovery codes. Then signs in with the
/// passkey, renames it and removes it.
pub(crate) fn live_through(world: &World, session: &Value, password: &str) {
    let key = new_key();
    let new =
        json!({ "name": "phone", "password": password, "code": session["recovery_codes"][0] });
    let creation = &world.browser_posts(session, "account/passkeys/challenge", &new)["options"];
    let added = world.browser_posts(session, "account/passkeys", &attest(&key, creation, URL));
    assert!(
        world.browser_tries(session, "account/passkeys", &attest(&key, creation, URL)).is_err()
    );

    let ask = || world.browser_posts(&json!({}), "session/passkey/challenge", &json!({}));
    let (challenge, user) = (ask(), &creation["user"]["id"]);
    let answer = assertion(&key, &challenge["options"], user, URL);
    let elsewhere = assertion(&key, &challenge["options"], user, "https://localhost:1");
    let is_refused = |browser: &Value, answer: &Value| {
        world.browser_tries(browser, "session/passkey", answer).unwrap_err()["status"] == 401
    };
    assert!(is_refused(&json!({}), &answer) && is_refused(&ask(), &answer));
    assert!(is_refused(&challenge, &elsewhere));
    let signed_in = world.browser_posts(&challenge, "session/passkey", &answer);
    assert!(is_refused(&challenge, &answer));

    let entry: Value = added["entry"].as_str().unwrap().parse().unwrap();
    let path = format!("account/passkeys/{}", entry["body"]["data"]["passkey"].as_str().unwrap());
    world.browser_posts(&signed_in, &format!("{path}/rename"), &json!({ "name": "old phone" }));
    world.browser_posts(&signed_in, &format!("{path}/remove"), &json!({}));
}
