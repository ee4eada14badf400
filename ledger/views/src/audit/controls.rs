//! Maps each control to the tests that are evidence for it. The titles are ours, and not the
//! frameworks' wording.

use std::collections::BTreeSet;

use serde::Serialize;

use super::findings::Test::{
    Anchored, ApiKeys, Applied, Approved, Certificates, Claims, Clock, Commands, Content, Defaults,
    Grants, History, Incidents, LedgerKey, MutualTls, Output, RecoveryKey, Replay, Rights, Signed,
    Tokens,
};
use super::findings::{Outcome, Test, TestResult};

const ISO: &str = "ISO 27001:2022";
const SOC: &str = "SOC 2";
const NIST: &str = "NIST 800-53";
const PCI: &str = "PCI DSS";
const CRA: &str = "EU CRA Annex I Part I";
/// The most entries that a control cites. Its tests list more.
const CITED: usize = 12;

/// The tests that any ledger can pass, even one in which a control was never exercised.
const GENERAL: [Test; 5] = [Replay, History, Content, RecoveryKey, Grants];

/// The framework, id, title and tests of each control. Every control also includes the test
/// [`Replay`].
const CONTROLS: [(&str, &str, &str, &[Test]); 17] = [
    (ISO, "A.5.17", "Secrets for authentication are managed", &[Tokens, ApiKeys, Grants]),
    (ISO, "A.5.18", "Access rights are granted, reviewed and removed", &[Approved, Rights, Grants]),
    (ISO, "A.8.15", "Logs are kept and protected", &[Anchored, History, Content, Claims, Clock]),
    (ISO, "A.8.20", "Devices on the network are authenticated", &[Certificates, MutualTls]),
    (
        ISO,
        "A.8.24",
        "Cryptography and keys are managed",
        &[RecoveryKey, LedgerKey, Certificates, Signed],
    ),
    (ISO, "A.8.32", "Changes are controlled", &[Signed, Applied, Commands, Grants]),
    (
        SOC,
        "CC6.1",
        "Logical access is restricted",
        &[Approved, Rights, ApiKeys, Certificates, Grants],
    ),
    (
        SOC,
        "CC7.2",
        "Anomalies, and what was done about them, are on record",
        &[History, Incidents, Claims],
    ),
    (SOC, "CC8.1", "Changes are authorised and carried out", &[Signed, Applied, Commands, Grants]),
    (
        NIST,
        "AU-9",
        "Audit information is protected",
        &[Anchored, History, Content, RecoveryKey, Claims],
    ),
    (
        NIST,
        "AU-10",
        "Actions cannot be repudiated",
        &[History, Content, Commands, Output, Signed, Claims, Grants],
    ),
    (
        PCI,
        "10.3",
        "Audit logs are safe from loss and change",
        &[Anchored, History, Content, Claims, Clock],
    ),
    (
        CRA,
        "(2)(b)",
        "The configuration is secure by default",
        &[Defaults, Approved, Tokens, Grants],
    ),
    (
        CRA,
        "(2)(d)",
        "Unauthorised access is prevented and reported",
        &[Approved, Certificates, Incidents, Grants],
    ),
    (CRA, "(2)(e)", "Data is kept confidential", &[Output, Certificates]),
    (
        CRA,
        "(2)(f)",
        "Data, commands and configuration keep their integrity",
        &[Signed, Commands, Grants],
    ),
    (
        CRA,
        "(2)(l)",
        "Activity that bears on security is recorded",
        &[History, Claims, Clock, Incidents],
    ),
];

#[derive(Debug, Serialize)]
pub(super) struct Control {
    pub(super) framework: &'static str,
    pub(super) id: &'static str,
    pub(super) title: &'static str,
    pub(super) result: Outcome,
    pub(super) tests: Vec<ControlTest>,
    /// The indexes of some entries that show the result.
    pub(super) entries: BTreeSet<u64>,
}

#[derive(Debug, Serialize)]
pub(super) struct ControlTest {
    pub(super) name: &'static str,
    pub(super) tested: &'static str,
    pub(super) result: Outcome,
}

/// Gives each control the result of its worst test. A control is at best partial if only the
/// [`GENERAL`] tests had anything to look at.
pub(super) fn evaluate(all: &[TestResult]) -> Vec<Control> {
    let control = |(framework, id, title, own): (_, _, _, &[Test])| {
        let used =
            || all.iter().filter(|tested| tested.test == Replay || own.contains(&tested.test));
        let shown = used()
            .any(|tested| !GENERAL.contains(&tested.test) && tested.result != Outcome::Untested);
        let floor = if shown { Outcome::Pass } else { Outcome::Partial };
        let result = used().map(|tested| tested.result).fold(floor, Outcome::max);
        let showing = used().flat_map(|tested| {
            tested.findings.iter().filter(|found| found.result == result).take(CITED / own.len())
        });
        let entries = showing.filter_map(|found| found.index).collect();
        let tests = used().map(|tested| ControlTest {
            name: tested.name,
            tested: tested.tested,
            result: tested.result,
        });
        Control { framework, id, title, result, tests: tests.collect(), entries }
    };
    CONTROLS.map(control).into()
}
