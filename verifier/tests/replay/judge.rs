//! Judges core's rule cases with the verifier.

use sigledger_core::State;
use sigledger_verify::{Kind, Status, Verdict};

use crate::builder::Ledger;
use crate::cases;

/// Asserts that the verifier finds the ledger valid, and returns its final state.
pub(crate) fn assert_accepted(ledger: &Ledger, what: &str) -> State {
    let report = ledger.bundle().verify();
    assert_eq!(report.verdict, Verdict::Valid, "{what}:\n{report}");
    assert_eq!(report.state.as_ref().map(State::size), report.size, "{what}");
    report.state.unwrap()
}

/// Asserts that the verifier names `rule` at the last entry, and fails no other check.
pub(crate) fn assert_last_entry_breaks(ledger: &Ledger, rule: &str, what: &str) {
    let report = ledger.bundle().verify();
    let Some(failure) = &report.failure else { panic!("{what} was accepted") };
    // The ledger key does not sign a blob's bytes, so anyone could have changed them.
    let kind = if rule == "blob-address" { Kind::Tampering } else { Kind::BrokenRule };
    let named = (failure.kind, failure.rule.as_deref(), failure.index);
    assert_eq!(named, (kind, Some(rule), Some(ledger.size() - 1)), "{what}:\n{report}");
    assert!(failure.expected.is_some() && failure.expected != failure.found, "{what}:\n{report}");
    let failed = report.checks.values().filter(|status| **status == Status::Failed);
    assert_eq!(failed.count(), 1, "{what}:\n{report}");
}

/// Returns the name of each warning, with the index of the first entry that caused it.
pub(crate) fn warnings(ledger: &Ledger) -> Vec<(String, u64)> {
    let warnings = ledger.bundle().verify().warnings.into_iter();
    warnings.map(|warning| (warning.name, warning.index)).collect()
}

/// Builds the ledger of one named case without its fault, and then with it.
pub(crate) fn both_sides(rule: &str, what: &str) -> [Ledger; 2] {
    cases::build_both(cases::all().find(|case| (case.0, case.1) == (rule, what)).unwrap().2)
}
