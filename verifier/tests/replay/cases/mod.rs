//! For every rule, ledgers that break it and nothing else.
//!
//! Each case is built twice. With its `pick`s on the right side the ledger must be valid, which
//! shows that they are all that is wrong with it. On the wrong side its last entry must be named.

mod access;
mod admission;
mod approver;
mod certificate;
mod clock;
mod decision;
mod enforcement;
mod enrollment;
mod entry;
mod evidence;
mod execution;
mod handover;
mod keys;
mod ledger;
mod license;
mod output;
mod passkeys;
mod policy;
mod preapproval;
mod quarantine;
mod recovery;
mod reenrollment;
mod renewal;
mod request;
mod reset;
mod roles;
mod rotation;
mod sign_in;
mod sso;
mod withdrawal;

use std::collections::BTreeSet;

use sigledger_core::{Event, rules};
use sigledger_verify::{Kind, Status, Verdict};

use crate::builder::{Ledger, assert_valid};

/// The rule, what the case does wrong, and how it goes on from [`Ledger::with_fleet`].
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
    recovery::CASES,
    quarantine::CASES,
    reenrollment::CASES,
    keys::CASES,
    policy::CASES,
    enforcement::CASES,
    license::CASES,
    clock::CASES,
    approver::CASES,
    request::CASES,
    decision::CASES,
    preapproval::CASES,
    execution::CASES,
    output::CASES,
    withdrawal::CASES,
];

fn check(cases: &[Case]) {
    for (rule, what, build) in cases {
        check_one(rule, what, build);
    }
}

fn check_one(rule: &str, what: &str, build: impl Fn(&mut Ledger) -> &mut Ledger) {
    let mut right = Ledger::with_fleet();
    let mut wrong = right.clone();
    wrong.faulty = true;
    let report = build(&mut right).bundle().verify();
    assert_eq!(report.verdict, Verdict::Valid, "{what}, put right:\n{report}");

    let report = build(&mut wrong).bundle().verify();
    let Some(failure) = &report.failure else { panic!("{what} was accepted") };
    // A blob is outside what the key signs.
    let kind = if rule == "blob-address" { Kind::Tampering } else { Kind::BrokenRule };
    let named = (failure.kind, failure.rule.as_deref(), failure.index);
    assert_eq!(named, (kind, Some(rule), Some(wrong.size() - 1)), "{what}:\n{report}");
    assert!(failure.expected.is_some() && failure.expected != failure.found, "{what}:\n{report}");
    let failed = report.checks.values().filter(|status| **status == Status::Failed);
    assert_eq!(failed.count(), 1, "{what}:\n{report}");
}

/// The ledger of one case: put right, and then with its fault.
pub(crate) fn both_sides(rule: &str, what: &str) -> [Ledger; 2] {
    let case = DOMAINS.iter().copied().flatten().find(|case| (case.0, case.1) == (rule, what));
    [false, true].map(|faulty| {
        let mut ledger = Ledger::with_fleet();
        ledger.faulty = faulty;
        case.unwrap().2(&mut ledger).clone()
    })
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
    let covered: BTreeSet<_> = DOMAINS.iter().copied().flatten().map(|case| case.0).collect();
    assert_eq!(covered, rules::all().map(|rule| rule.name).collect());
}

#[test]
fn the_story_has_every_type_and_every_prefix_of_it_is_valid() {
    let story = Ledger::story();
    for name in Event::names() {
        let field = format!(r#""type":"{name}""#);
        assert!(story.lines.iter().any(|line| line.contains(&field)), "no {name} in the story");
    }
    for size in 1..=story.size() {
        assert_valid(&story.prefix(size).bundle().verify());
    }
}
