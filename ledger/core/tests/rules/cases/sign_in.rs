//! The rules for passwords, authenticators and sign-ins, and what nobody may do for themselves.

use serde_json::json;

use super::{Case, check_one};
use crate::builder::{ADMIN, DAY, Ledger, OPERATOR};

const WHO: &str = "operator:viewer";
const KEY: &str = "api_key:k";

pub(super) const CASES: &[Case] = &[
    ("password-needs-invitation", "no invitation", |l| password(l.if_sound(|l| l.invite(WHO)))),
    ("password-needs-invitation", "someone else's", |l| password(l.invite(l.pick(WHO, OPERATOR)))),
    ("password-needs-invitation", "one at its end", |l| password(l.invite(WHO).reach(DAY))),
    ("password-needs-invitation", "one from before a clock correction", |l| {
        password(l.wait(60).invite(WHO).if_faulty(|l| l.turn_back(30)))
    }),
    ("password-needs-invitation", "a password that an invitation has voided", |l| {
        password(l.with_password(WHO).if_faulty(|l| l.invite(WHO)).wait(DAY))
    }),
    ("expiry-in-future", "an invitation that is born expired", |l| {
        l.add(ADMIN, "operator.invited", WHO, json!({"expires_at": l.after(l.pick(1, 0))}))
    }),
    ("mfa-enrolled-once", "no password", |l| enroll(l.invite(WHO).if_sound(password))),
    ("mfa-enrolled-once", "a second authenticator", |l| {
        enroll(l.with_authenticator(WHO).if_sound(reset))
    }),
    ("mfa-enrolled-once", "a reset of none", |l| reset(l.with_password(WHO).if_sound(enroll))),
    ("sign-in-needs-factors", "a password with no waiver", |l| {
        l.with_password(WHO).if_sound(|l| l.waive(WHO, true)).sign_in(WHO, "password")
    }),
    ("sign-in-needs-factors", "a waiver that was taken back", |l| {
        let waived = l.pick(true, false);
        l.with_password(WHO).waive(WHO, true).waive(WHO, waived).sign_in(WHO, "password")
    }),
    ("sign-in-needs-factors", "a waiver in place of an authenticator that is there", |l| {
        l.with_password(WHO).waive(WHO, true).if_faulty(enroll).sign_in(WHO, "password")
    }),
    ("sign-in-needs-factors", "a waiver and no password", |l| {
        l.invite(WHO).waive(WHO, true).if_sound(password).sign_in(WHO, "password")
    }),
    ("sign-in-needs-factors", "a code with no authenticator", |l| {
        l.with_password(WHO).if_sound(enroll).sign_in(WHO, "totp")
    }),
    ("sign-in-needs-factors", "a recovery code after a reset", |l| {
        l.with_authenticator(WHO).if_faulty(reset).sign_in(WHO, "recovery_code")
    }),
    ("sign-in-needs-factors", "a code after an invitation has voided the password", |l| {
        l.with_authenticator(WHO).if_faulty(|l| l.invite(WHO)).sign_in(WHO, "totp")
    }),
    ("actor-is-active", "a disabled operator signing in", |l| {
        l.with_authenticator(WHO).if_faulty(disable).sign_in(WHO, "totp")
    }),
    ("operator-is-active", "an invitation for a disabled one", |l| {
        l.if_faulty(disable).invite(WHO)
    }),
    ("operator-is-active", "a waiver for one", |l| l.if_faulty(disable).waive(WHO, true)),
    ("subject-exists", "inviting nobody", |l| l.invite(l.pick(WHO, "operator:nobody"))),
    ("actor-has-role", "waiving one's own authenticator", |l| {
        l.add(l.pick(ADMIN, WHO), "operator.mfa_waived", WHO, json!({"waived": true}))
    }),
    ("actor-has-role", "resetting someone else's", |l| {
        let actor = l.pick(WHO, OPERATOR);
        l.with_authenticator(WHO).add(actor, "operator.mfa_reset", WHO, json!({}))
    }),
    ("actor-has-role", "making a key for someone else", |l| make_key(l, l.pick(WHO, OPERATOR))),
    ("api-key-within-owner-role", "one's own key, one role higher", |l| {
        make_key(l, WHO).spoil(|body| body["data"]["role"] = json!("analyst"))
    }),
];

fn password(l: &mut Ledger) -> &mut Ledger {
    l.own(WHO, "operator.password_set", json!({}))
}

fn enroll(l: &mut Ledger) -> &mut Ledger {
    l.own(WHO, "operator.mfa_enrolled", json!({}))
}

fn reset(l: &mut Ledger) -> &mut Ledger {
    l.own(WHO, "operator.mfa_reset", json!({}))
}

fn disable(l: &mut Ledger) -> &mut Ledger {
    l.add(ADMIN, "operator.disabled", WHO, json!({}))
}

fn make_key<'a>(l: &'a mut Ledger, actor: &str) -> &'a mut Ledger {
    l.api_key("new", "viewer", json!({})).amend(|body| body["actor"] = json!(actor))
}

#[test]
fn each_broken_rule_of_sign_in_is_named() {
    super::check(CASES);
}

#[test]
fn a_viewer_who_approves_a_sensor_is_refused() {
    check_one("actor-has-role", "a viewer's approval", |l| {
        let actor = l.pick(OPERATOR, WHO);
        l.request("db", "gate").act(actor, "enrollment.approved", "db")
    });
}

#[test]
fn an_operator_who_raises_their_own_role_is_refused() {
    check_one("actor-has-role", "a promotion of oneself", |l| {
        l.add(l.pick(ADMIN, OPERATOR), "operator.role_changed", OPERATOR, json!({"role": "admin"}))
    });
}

#[test]
fn not_even_an_admins_api_key_sets_a_password_enrolls_or_signs_in_or_out() {
    for (kind, data) in [
        ("operator.password_set", json!({})),
        ("operator.mfa_enrolled", json!({})),
        ("operator.signed_in", json!({"method": "password"})),
        ("operator.signed_out", json!({})),
    ] {
        check_one("actor-has-role", kind, |l| {
            let actor = l.pick(ADMIN, KEY);
            l.api_key("k", "admin", json!({})).with_password(ADMIN).waive(ADMIN, true);
            l.add(actor, kind, ADMIN, data.clone())
        });
    }
}

#[test]
fn an_api_key_resets_its_owners_authenticator_or_makes_a_key_only_if_it_is_an_admins() {
    fn key(l: &mut Ledger) -> &mut Ledger {
        l.api_key("k", l.pick("admin", "viewer"), json!({}))
    }
    check_one("actor-has-role", "a key making a key", |l| make_key(key(l), KEY));
    check_one("actor-has-role", "a key resetting an authenticator", |l| {
        key(l).with_authenticator(WHO).add(KEY, "operator.mfa_reset", WHO, json!({}))
    });
}
