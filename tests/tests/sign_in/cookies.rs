//! What a session cookie allows, for how long, and from where.

use serde_json::json;

use crate::sign_in::site::{PASSWORD, Site, outcome, send};

const MINUTE: i64 = 60;

#[test]
fn a_cookie_has_secure_attributes_and_ends_when_idle_and_after_twelve_hours() {
    let site = Site::start();
    let (busy, idle) = (site.waived("desk", "viewer"), site.password("desk"));
    let attributes: Vec<_> = busy.set_cookie.split("; ").skip(1).collect();
    assert_eq!(attributes, ["Path=/", "HttpOnly", "Secure", "SameSite=Lax"]);
    for round in 1..=28 {
        site.pass(25 * MINUTE);
        assert_eq!(outcome(busy.whoami()), "ok", "round {round}");
        if round == 2 {
            assert_eq!(outcome(idle.whoami()), "sign_in_required");
        }
    }
    site.pass(20 * MINUTE);
    assert_eq!(outcome(busy.whoami()), "sign_in_required");
}

#[test]
fn a_cookie_ends_even_while_the_clock_is_behind_the_ledger() {
    let site = Site::start();
    site.pass(1000 * MINUTE);
    let from_the_future = site.waived("desk", "viewer");
    site.pass(-1000 * MINUTE);
    assert_eq!(outcome(from_the_future.whoami()), "sign_in_required");
    let browser = site.password("desk");
    assert_eq!(outcome(browser.whoami()), "ok");
    site.pass(31 * MINUTE);
    assert_eq!(outcome(browser.whoami()), "sign_in_required");
}

#[test]
fn a_change_needs_the_sessions_own_token_and_the_consoles_own_origin() {
    let site = Site::start();
    let (browser, other) = (site.waived("desk", "operator"), site.password("desk"));
    let before = site.console.size();
    let body = json!({ "password": PASSWORD, "new_password": PASSWORD, "name": "n", "code": "" });
    for path in [
        "tokens",
        "session/code",
        "session/end",
        "account/password",
        "account/mfa",
        "account/api-keys",
    ] {
        let path = format!("/api/v1/{path}");
        for request in [
            browser.bare("POST", &path),
            browser.bare("POST", &path).header("x-csrf-token", other.csrf()),
            browser.request("POST", &path).header("origin", "https://example.com"),
            browser.request("POST", &path).header("origin", "null"),
            browser.request("POST", &path).header("sec-fetch-site", "same-site"),
        ] {
            assert_eq!(outcome(send(request.json(&body))), "csrf_invalid", "{path}");
        }
    }
    let sign_in = site.stranger().bare("POST", "/api/v1/session");
    let sign_in = sign_in.json(&json!({ "email": "desk@example.com", "password": PASSWORD }));
    assert_eq!(outcome(send(sign_in.header("sec-fetch-site", "cross-site"))), "csrf_invalid");
    assert_eq!(site.console.size(), before);
    let own = browser.request("POST", "/api/v1/tokens").header("origin", site.console.url());
    assert_eq!(outcome(send(own.json(&json!({})))), "ok");
}

#[test]
fn an_unfinished_sign_in_can_do_nothing_and_ends_after_ten_minutes() {
    let site = Site::start();
    let person = site.person("desk", "admin");
    let enrolling = site.accept(&site.invited("new", "admin")).unwrap();
    let (browsers, code) = ([site.password("desk"), enrolling], &person.recovery_codes[0]);
    let body = json!({ "password": PASSWORD, "new_password": PASSWORD, "name": "n", "code": code });
    for browser in &browsers {
        assert_eq!(outcome(browser.whoami()), "code_required");
        for path in ["api-keys", "account/password", "account/mfa", "account/api-keys"] {
            assert_eq!(outcome(browser.post(path, &body)), "code_required", "{path}");
        }
        let page = browser.bare("GET", "/account").send().unwrap();
        assert_eq!(page.headers()["location"], "/sign-in/code");
    }
    site.pass(10 * MINUTE);
    assert_eq!(outcome(browsers[0].give(code)), "sign_in_required");
}

#[test]
fn an_admins_cookie_hands_out_access_only_while_it_is_new() {
    let site = Site::start();
    let browser = site.waived("desk", "admin");
    assert_eq!(outcome(browser.post("api-keys", &json!({ "name": "early" }))), "ok");
    site.pass(5 * MINUTE);
    for (path, body) in [
        ("api-keys", json!({ "name": "late" })),
        ("operators", json!({ "name": "late", "role": "admin" })),
        ("operators/admin/role", json!({ "role": "viewer" })),
        ("operators/admin/invite", json!({})),
        ("operators/admin/mfa/reset", json!({})),
        ("operators/admin/mfa/waive", json!({ "waived": true })),
    ] {
        assert_eq!(outcome(browser.post(path, &body)), "sign_in_again", "{path}");
    }
    assert_eq!(outcome(browser.post("tokens", &json!({}))), "ok");
}
