//! For every rule, ledgers that break that rule and no other.
//!
//! Each case is built twice. Built without its fault, the ledger must be valid, which shows that
//! the fault is all that is wrong with it. Built with its fault, the ledger must be refused at its
//! last entry, under the case's rule.
//!
//! The test program that includes this module provides `crate::judge`: core's tests replay each
//! ledger with core alone, and the verifier's tests hand it to the verifier.

mod access;
mod admission;
mod approver;
mod approver_names;
mod certificate;
mod clock;
mod decision;
mod ended_keys;
mod enforcement;
mod enrollment;
mod entry;
mod evidence;
mod execution;
mod grants;
mod handover;
mod keys;
mod ledger;
mod license;
mod names;
mod output;
mod passkeys;
mod policy;
mod preapproval;
mod proposals;
mod quarantine;
mod quorums;
mod recovery;
mod reenrollment;
mod renewal;
mod request;
mod requester;
mod reset;
mod roles;
mod rotation;
mod sign_in;
mod signing_keys;
mod sso;
mod withdrawal;

use std::collections::BTreeSet;

use sigledger_core::{Event, rules};

use crate::builder::Ledger;
use crate::judge;

/// The name of a rule, a description of the fault, and a function that continues
/// [`Ledger::with_fleet`]. The function commits the fault only if [`Ledger::faulty`] is set.
type Case = (&'static str, &'static str, fn(&mut Ledger) -> &mut Ledger);

const DOMAINS: &[&[Case]] = &[
    entry::CASES,
    ledger::CASES,
    rotation::CASES,
    handover::CASES,
    reset::CASES,
    evidence::CASES,
    access::CASES,
    sign_in::CASES,
    sso::CASES,
    passkeys::CASES,
    enrollment::CASES,
    certificate::CASES,
    renewal::CASES,
    admission::CASES,
    names::CASES,
    recovery::CASES,
    quarantine::CASES,
    reenrollment::CASES,
    keys::CASES,
    policy::CASES,
    enforcement::CASES,
    license::CASES,
    clock::CASES,
    approver::CASES,
    approver_names::CASES,
    request::CASES,
    requester::CASES,
    ended_keys::CASES,
    decision::CASES,
    preapproval::CASES,
    execution::CASES,
    output::CASES,
    withdrawal::CASES,
    grants::CASES,
    signing_keys::CASES,
    proposals::CASES,
    quorums::CASES,
];

fn check(cases: &[Case]) {
    for (rule, what, build) in cases {
        check_one(rule, what, build);
    }
}

fn check_one(rule: &str, what: &str, build: impl Fn(&mut Ledger) -> &mut Ledger) {
    let [right, wrong] = build_both(build);
    judge::assert_accepted(&right, &format!("{what}, without its fault"));
    judge::assert_last_entry_breaks(&wrong, rule, what);
}

/// Builds a case's ledger without its fault, and then with it.
pub(crate) fn build_both(build: impl Fn(&mut Ledger) -> &mut Ledger) -> [Ledger; 2] {
    let start = Ledger::with_fleet();
    [false, true].map(|faulty| {
        let mut ledger = start.clone();
        ledger.faulty = faulty;
        build(&mut ledger).clone()
    })
}

pub(crate) fn all() -> impl Iterator<Item = &'static Case> {
    DOMAINS.iter().copied().flatten()
}

/// Starts a case again from no entries.
fn restart(ledger: &mut Ledger) -> &mut Ledger {
    let faulty = ledger.faulty;
    *ledger = Ledger::empty();
    ledger.faulty = faulty;
    ledger
}

#[test]
fn every_rule_has_a_case() {
    let covered: BTreeSet<_> = all().map(|case| case.0).collect();
    assert_eq!(covered, rules::all().map(|rule| rule.name).collect());
}

#[test]
fn the_story_has_every_type_and_every_prefix_of_it_is_valid() {
    let story = Ledger::story();
    let bodies = Vec::from_iter(story.bodies());
    for name in Event::names() {
        assert!(bodies.iter().any(|body| body["type"] == name), "no {name} in the story");
    }
    for size in 1..=story.size() {
        judge::assert_accepted(&story.prefix(size), &format!("the first {size} entries"));
    }
}
