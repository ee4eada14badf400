//! The rules that limit the effect of setting the clock back.

use serde_json::json;

use super::Case;
use crate::builder::{ADMIN, DAY, Ledger, OPERATOR};

pub(super) const CASES: &[Case] = &[
    ("entry-time", "a correction that goes nowhere", |l| l.turn_back(l.pick(1, 0))),
    ("entry-time", "a correction forwards", |l| {
        let later = l.after(1);
        l.turn_back(1).spoil(|body| body["at"] = json!(later))
    }),
    ("entry-time", "going further back after a correction", |l| {
        let to = l.now;
        ahead(l, 60).turn_back(30).record(ADMIN, "source:a").spoil(|body| body["at"] = json!(to))
    }),
    ("entry-time", "going back from a lapse with no correction", |l| {
        let before = l.now;
        l.licensed(json!({})).approved("db").wait(DAY).lapse(1, "grace").enroll("db");
        l.spoil(|body| body["at"] = json!(before))
    }),
    ("event-data", "a correction with no reason", |l| {
        l.turn_back(1).spoil(|body| body["data"] = json!({}))
    }),
    ("token-not-expired", "a token that had expired", |l| {
        let seconds = l.pick(899, 900);
        ahead(l, seconds).turn_back(seconds).request("db", "gate")
    }),
    ("token-not-expired", "a token made while the clock was ahead", |l| {
        let back = l.pick(60, 61);
        l.wait(DAY).token(OPERATOR, "t", json!({}));
        ahead(l, 60).turn_back(back).request("db", "t")
    }),
    ("actor-is-active", "an API key that had expired", |l| {
        let seconds = expiring_key(l);
        l.turn_back(seconds).record("api_key:k", "source:a")
    }),
    ("actor-is-active", "an API key, after a second correction", |l| {
        let seconds = expiring_key(l);
        l.turn_back(seconds - 1).turn_back(1).record("api_key:k", "source:a")
    }),
    ("actor-is-active", "an expired key making the correction", |l| {
        let seconds = expiring_key(l);
        l.turn_back(seconds).amend(|body| body["actor"] = json!("api_key:k"))
    }),
    ("enrollment-needs-license", "a correction that stays past the grace period", |l| {
        let back = l.pick(DAY + 1, DAY);
        l.licensed(json!({})).approved("db").wait(3 * DAY).lapse(1, "expired");
        l.turn_back(back).enroll("db")
    }),
    ("lapse-is-due", "a lapse that the correction did not undo", |l| {
        let back = l.pick(2, 1);
        l.licensed(json!({})).wait(DAY + 1).lapse(1, "grace");
        l.turn_back(back).wait(back).lapse(1, "grace")
    }),
];

/// Waits `seconds`, and records an entry.
fn ahead(l: &mut Ledger, seconds: u64) -> &mut Ledger {
    l.wait(seconds).record(ADMIN, "source:a")
}

/// Creates the API key `k`, and moves the clock to its expiry or to one second before. Returns how
/// many seconds passed.
fn expiring_key(l: &mut Ledger) -> u64 {
    let seconds = l.pick(59, 60);
    ahead(l.api_key("k", "admin", json!({"expires_at": l.after(60)})), seconds);
    seconds
}

#[test]
fn each_broken_rule_of_the_clock_is_named() {
    super::check(CASES);
}
