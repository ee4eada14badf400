//! Exercises the changes that a person makes to their own account.

use axum::http::Request;
use serde_json::json;
use sigledger_store::{Query, Term};
use totp_rs::{Algorithm, Secret, TOTP};

use super::passkey;
use super::world::World;

/// Takes the first admin through every kind of change to an account, with as few slow password
/// hashes as possible.
pub(crate) fn live_through(world: &World) {
    let as_admin = |verb: &str, body| {
        let path = format!("/api/v1/operators/admin/{verb}");
        let answer = world.ask(&world.people.api_keys[0], &path, Some(body));
        assert!(answer["status"].is_null(), "{answer}");
        answer
    };
    let code = &as_admin("invite", json!({ "email": "admin@example.com" }))["code"];
    let password = "twelve letters or more";
    let acceptance = json!({ "code": code, "password": password });
    let session = world.browser_posts(&json!({}), "session/invitation", &acceptance);

    let code = first_code(world, &session);
    let session = world.browser_posts(&session, "session/code", &json!({ "code": code }));
    passkey::live_through(world, &session, password);
    world.browser_posts(&session, "session/end", &json!({}));
    as_admin("mfa/reset", json!({}));
    as_admin("mfa/waive", json!({ "waived": true }));
}

#[test]
fn a_code_is_spent_once_though_its_first_caller_hangs_up() {
    let (world, password) = (World::new(), "twelve letters or more");
    let email = json!({ "email": "admin@example.com" });
    let invited =
        world.ask(&world.people.api_keys[0], "/api/v1/operators/admin/invite", Some(email));
    let acceptance = json!({ "code": invited["code"], "password": password });
    let session = world.browser_posts(&json!({}), "session/invitation", &acceptance);
    let code = json!({ "code": first_code(&world, &session) });
    let codes = &world.browser_posts(&session, "session/code", &code)["recovery_codes"];

    let signed_in = vec![vec![Term::Type("operator.signed_in".into())]];
    let signed_in = Query { filters: signed_in, limit: 10, ..Query::default() };
    for (number, path) in ["/api/v1/session/code", "/sign-in/code"].into_iter().enumerate() {
        let given = json!({ "email": "admin@example.com", "password": password });
        let session = world.browser_posts(&json!({}), "session", &given);
        let [code, csrf, cookie] = [&codes[number], &session["csrf"], &session["cookie"]]
            .map(|value| value.as_str().unwrap());
        let body = match path.starts_with("/api") {
            true => json!({ "code": code }).to_string(),
            false => format!("csrf={csrf}&code={code}"),
        };
        let request = || Request::post(path).header("cookie", cookie).header("x-csrf-token", csrf);
        world.hang_up_on([(); 2].map(|()| request().body(body.clone().into()).unwrap()));
        assert_eq!(world.view().search(&signed_in).unwrap().len(), number + 2, "{path}");
    }
}

fn first_code(world: &World, session: &serde_json::Value) -> String {
    let secret = session["totp_uri"].as_str().unwrap().split(['=', '&']).nth(1).unwrap();
    let seed = Secret::Encoded(secret.into()).to_bytes().unwrap();
    TOTP::new_unchecked(Algorithm::SHA1, 6, 0, 30, seed).generate(world.now().millis() / 1000)
}
