//! Invitations, passwords and codes, and wrong guesses at them.

use std::thread;

use serde_json::json;
use sigledger_core::access::{AccessRefused, Method, SignedIn};
use sigledger_tests::wait_for;

use crate::sign_in::site::{PASSWORD, Site, outcome, send};

#[test]
fn an_invitation_works_once_until_it_is_replaced_or_expires() {
    let site = Site::start();
    let first = site.invited("desk", "viewer");
    let second = site.operator(&["invite", "desk"]);
    assert_eq!(outcome(site.accept(&first)), "invitation_invalid");
    let short = json!({ "code": second, "password": "elevenchars" });
    assert_eq!(outcome(site.stranger().post("session/invitation", &short)), "password_invalid");
    assert_eq!(site.accept(&format!(" {second}\n")).unwrap().session["step"], "enroll");
    assert_eq!(outcome(site.accept(&second)), "invitation_invalid");

    let third = site.operator(&["invite", "desk"]);
    assert_eq!(outcome(site.try_password("desk@example.com", PASSWORD)), "sign_in_failed");
    site.pass(3 * 24 * 60 * 60);
    assert_eq!(outcome(site.accept(&third)), "invitation_invalid");
}

#[test]
fn an_invitation_is_no_way_round_the_authenticator() {
    let site = Site::start();
    let person = site.person("desk", "viewer");
    let browser = site.accept(&site.operator(&["invite", "desk"])).unwrap();
    assert_eq!(outcome(person.browser.whoami()), "sign_in_required");
    assert_eq!(browser.session["step"], "code");
}

#[test]
fn an_address_is_one_accounts_in_any_letter_case() {
    let site = Site::start();
    site.waived("desk", "viewer");
    let me = site.try_password(" DESK@Example.COM ", PASSWORD).unwrap().whoami().unwrap();
    assert_eq!(me["operator"]["email"], "desk@example.com");
    let invite = |email| site.console.cli(&["operator", "invite", "admin", "--email", email]);
    invite("Desk@example.com").fails_with("has this e-mail address");
    invite("desk").fails_with("not an e-mail address");
    site.console.cli(&["operator", "invite", "admin"]).fails_with("no e-mail address");
}

#[test]
fn a_password_is_the_same_however_a_keyboard_spells_its_accents() {
    let site = Site::start();
    site.waived("desk", "viewer");
    let typed = |e| outcome(site.try_password("desk@example.com", &PASSWORD.replace('\u{e9}', e)));
    assert_eq!(["e\u{301}", "e"].map(typed), ["ok", "sign_in_failed"]);
}

#[test]
fn a_code_and_a_recovery_code_each_work_once_even_across_a_restart() {
    let mut site = Site::start();
    let person = site.person("desk", "viewer");
    assert_eq!(person.recovery_codes.len(), 10);
    let codes = [site.code(&person.secret), person.recovery_codes[3].to_uppercase()];
    for code in &codes {
        let browser = site.password("desk");
        assert_eq!(browser.give(code).unwrap().whoami().unwrap()["role"], "viewer");
        assert_eq!(outcome(browser.give(code)), "sign_in_required");
    }
    let cookie = person.browser.cookie().to_owned();
    site.console.stop();
    site.serve();
    let mut before = site.stranger();
    before.set_cookie = cookie;
    assert_eq!(outcome(before.whoami()), "sign_in_required");
    let browser = site.password("desk");
    assert_eq!(codes.map(|code| outcome(browser.give(&code))), ["sign_in_failed"; 2]);

    let entries = site.console.entries("operator.signed_in");
    let methods = entries.iter().map(|entry| entry.event().get::<SignedIn>().unwrap().method);
    assert_eq!(methods.collect::<Vec<_>>(), [Method::Totp, Method::Totp, Method::RecoveryCode]);
    site.console.audit();
}

#[test]
fn of_several_that_race_with_one_code_one_gets_in() {
    let site = Site::start();
    let person = site.person("desk", "viewer");
    for code in [site.code(&person.secret), person.recovery_codes[0].clone()] {
        let requests = [(); 3].map(|()| {
            let request = site.password("desk").request("POST", "/api/v1/session/code");
            request.json(&json!({ "code": code }))
        });
        let racers = requests.map(|request| thread::spawn(|| outcome(send(request))));
        let mut outcomes = racers.map(|racer| racer.join().unwrap());
        outcomes.sort();
        assert_eq!(outcomes, ["ok", "sign_in_failed", "sign_in_failed"]);
    }
}

#[test]
fn only_an_admin_waives_the_authenticator_and_taking_that_back_signs_out() {
    let site = Site::start();
    let person = site.person("desk", "operator");
    let waiver = json!({ "waived": true });
    assert_eq!(outcome(person.browser.post("operators/desk/mfa/waive", &waiver)), "forbidden");
    site.operator(&["waive-mfa", "desk", "--reason", "no phones on site"]);
    assert!(site.operator(&["list"]).contains("password,totp,mfa-waived"));
    assert_eq!(site.password("desk").session["step"], "code");

    site.operator(&["reset-mfa", "desk"]);
    assert_eq!(outcome(person.browser.whoami()), "sign_in_required");
    let browser = site.password("desk");
    assert_eq!(outcome(browser.whoami()), "ok");
    site.operator(&["waive-mfa", "desk", "--undo"]);
    assert_eq!(outcome(browser.whoami()), "sign_in_required");
    assert_eq!(site.password("desk").session["step"], "enroll");
}

#[test]
fn wrong_passwords_are_throttled_alike_whether_or_not_the_account_exists_and_are_summed() {
    let site = Site::start();
    site.waived("desk", "viewer");
    let refusal = |email: &str| site.try_password(email, "not the password").err().unwrap();
    site.freeze();
    for expected in ["sign_in_failed"; 5].into_iter().chain(["rate_limited"]) {
        let [real, unknown] = ["desk@example.com", "nobody@example.com"].map(refusal);
        assert_eq!((real.code.as_str(), json!(real)), (expected, json!(unknown)));
    }
    assert_eq!(outcome(site.try_password("DESK@example.com", PASSWORD)), "rate_limited");
    assert!(site.console.entries("access.refused").is_empty());

    site.pass(120);
    assert_eq!(outcome(site.password("desk").whoami()), "ok");
    let sum = wait_for("the sum", || site.console.entries("access.refused").pop());
    let counts = &sum.event().get::<AccessRefused>().unwrap().counts;
    assert_eq!(sum.body().subject.to_string(), "access:operators");
    assert_eq!(json!(counts), json!({ "sign_in_failed": 10, "rate_limited": 3 }));
}

#[test]
fn giving_the_password_again_buys_no_more_guesses_at_the_code() {
    let site = Site::start();
    let person = site.person("desk", "viewer");
    site.freeze();
    let browser = site.password("desk");
    assert_eq!([(); 5].map(|()| outcome(browser.give("wrong"))), ["sign_in_failed"; 5]);
    assert_eq!(outcome(site.password("desk").give(&person.recovery_codes[0])), "rate_limited");
    assert_eq!(outcome(browser.give(&site.code(&person.secret))), "ok");
}

#[test]
fn one_address_gets_only_so_many_tries() {
    let site = Site::start();
    let refused = (0..1000).position(|_| outcome(site.accept("wrong")) == "rate_limited");
    assert!(refused.unwrap() >= 30);
}

#[test]
fn an_invitation_ends_with_its_admins_role_and_with_an_erasure() {
    let site = Site::start();
    site.invited("desk", "admin");
    for (name, change) in
        [("leaver", &["disable", "leaver"][..]), ("mover", &["set-role", "mover", "viewer"])]
    {
        let made = site.waived(name, "admin").post("operators/desk/invite", &json!({}));
        let made: serde_json::Value = made.unwrap().json().unwrap();
        site.operator(change);
        assert_eq!(outcome(site.accept(made["code"].as_str().unwrap())), "invitation_invalid");
    }
    let code = site.operator(&["invite", "desk"]);
    site.console.cli(&["erase", "operator:desk"]).succeeds();
    assert_eq!(outcome(site.accept(&code)), "invitation_invalid");
}

#[test]
fn an_abandoned_replacement_leaves_the_old_authenticator_and_spends_its_code() {
    let site = Site::start();
    let person = site.person("desk", "admin");
    let code = &person.recovery_codes[0];
    person.browser.step("account/mfa", &json!({ "password": PASSWORD, "code": code })).unwrap();
    let browser = site.password("desk");
    assert_eq!(browser.session["step"], "code");
    assert_eq!(outcome(browser.give(code)), "sign_in_failed");
    assert_eq!(outcome(browser.give(&person.recovery_codes[1])), "ok");
}
