//! The tests that controls are made of, and the findings of each test.

use std::collections::BTreeMap;

use serde::{Serialize, Serializer};
use sigledger_core::Timestamp;
use sigledger_core::text::counted;
use sigledger_replay::Failure;

/// For each [`Outcome`] in order, the most findings that a test lists. It counts all of them.
const LISTED: [u64; 4] = [0, 5, 20, 100];

/// The result of a test or a control, ordered from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Outcome {
    /// There was nothing to test. A test can have this result, and a control cannot.
    Untested,
    Pass,
    Partial,
    Fail,
}

impl Outcome {
    pub(super) fn name(self) -> &'static str {
        ["untested", "pass", "partial", "fail"][self as usize]
    }
}

impl Serialize for Outcome {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(self.name())
    }
}

macro_rules! tests {
    ($($test:ident = $name:literal: $text:literal;)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
        pub(super) enum Test { $(#[serde(rename = $name)] $test,)+ }

        const TESTS: &[(Test, &str, &str)] = &[$((Test::$test, $name, $text)),+];
    };
}

tests! {
    Replay = "replay": "Every entry is signed, linked, in the checkpoint's tree, and allowed by the \
        rules for its actor's role. Partial if the replay was a quick one.";
    Anchored = "anchored": "An earlier checkpoint or a quorum of witnesses covers the period's \
        entries, so that not even the key's holder could rewrite them. Otherwise partial.";
    History = "history-complete": "No entries were lost. A recovery that gave up entries which may \
        have been dated in the period fails.";
    Content = "content-present": "The evidence has every script, policy file, certificate and \
        provider configuration that its entries name. A script that an admin erased on the record \
        is partial, and anything missing fails.";
    RecoveryKey = "recovery-key-unused": "The recovery key, which overrides every other key, \
        did not replace the ledger key, endorse a policy key or sign a proposal. Each is partial.";
    Claims = "claims-complete": "The numbers on each sensor's signed claims have no gap. A gap fails.";
    Clock = "clock-steady": "The ledger's time was never set back, or else it is partial. An entry \
        dated after a cosignature or a timestamp that covers it fails.";
    Tokens = "tokens-short-lived": "Each enrollment token that was made lives for 7 days at most. \
        Longer is partial, and over 90 days fails.";
    ApiKeys = "api-keys-replaced": "Each API key in force has an expiry, or else it is partial. One \
        that is over 365 days old fails.";
    Approved = "enrollment-approved": "An operator approved each enrollment. One on a token's word \
        alone is partial.";
    Grants = "grants-signed": "Signing is on, and operators signed each step that gave trust, with \
        keys that the console never held. Otherwise partial, since who acted is the console's word.";
    Rights = "rights-in-use": "Each operator who may change things has acted, or been given the \
        role, within 90 days. Longer is partial, and over 365 days fails. Reading leaves no entry.";
    Certificates = "certificates-valid": "Each enrolled sensor that is not quarantined holds a \
        valid certificate. A renewal that is overdue, or came after the end, is partial. A \
        certificate that is still lapsed fails.";
    MutualTls = "mutual-tls": "Each enrolled sensor shows its certificate to connect. One that uses \
        access tokens instead is partial.";
    LedgerKey = "ledger-key-fresh": "The ledger key in force is 2 years old at most. Older is \
        partial, and over 3 years fails.";
    Signed = "policy-signed": "Each pack was signed by an offline key; one that the console holds is \
        partial. Loading unsigned files fails, as does still running a compromised key's pack.";
    Applied = "policy-applied": "Each enrolled sensor has applied the policy that is assigned to it. \
        Otherwise partial.";
    Commands = "commands-approved": "Approvers' own signatures allowed each command that was sent to \
        run. One on an operator's word alone fails.";
    Output = "output-released": "Approvers' own signatures released each output that left a host. \
        One on an operator's word alone fails.";
    Defaults = "safeguards-on": "No enrolled sensor runs unsigned policy, or takes commands on an \
        operator's word alone. Both are off by default, and either fails.";
    Incidents = "incidents-handled": "Refused access, acknowledged alerts, quarantines and \
        revocations are on record. An open quarantine is partial, and one over 30 days old fails.";
}

/// The result of one test, with its findings.
#[derive(Debug, Serialize)]
pub(super) struct TestResult {
    #[serde(rename = "name")]
    pub(super) test: Test,
    #[serde(skip)]
    pub(super) name: &'static str,
    pub(super) tested: &'static str,
    pub(super) result: Outcome,
    pub(super) passed: u64,
    pub(super) partial: u64,
    pub(super) failed: u64,
    /// The first few findings of each outcome, worst first.
    pub(super) findings: Vec<Finding>,
}

/// One thing that a test looked at.
#[derive(Debug, Serialize)]
pub(super) struct Finding {
    pub(super) result: Outcome,
    /// The index of the entry that shows the finding.
    pub(super) index: Option<u64>,
    pub(super) at: Option<Timestamp>,
    pub(super) detail: String,
}

impl TestResult {
    fn new(test: Test) -> Self {
        let (_, name, tested) = TESTS[test as usize];
        let (result, findings) = (Outcome::Untested, Vec::new());
        Self { test, name, tested, result, passed: 0, partial: 0, failed: 0, findings }
    }

    /// Makes the failed replay test, which is the only test of invalid evidence.
    pub(super) fn failed_replay(failure: Option<&Failure>) -> Self {
        let mut tested = Self::new(Test::Replay);
        let detail = || failure.map(ToString::to_string).unwrap_or_default();
        tested.note(Outcome::Fail, failure.and_then(|failure| failure.index), None, detail);
        tested
    }

    pub(super) fn total(&self) -> u64 {
        self.passed + self.partial + self.failed
    }

    fn note(
        &mut self,
        result: Outcome,
        index: Option<u64>,
        at: Option<Timestamp>,
        detail: impl FnOnce() -> String,
    ) {
        let count = match result {
            Outcome::Fail => &mut self.failed,
            Outcome::Partial => &mut self.partial,
            _ => &mut self.passed,
        };
        *count += 1;
        self.result = self.result.max(result);
        if *count <= LISTED[result as usize] {
            let place = self.findings.partition_point(|earlier| earlier.result >= result);
            self.findings.insert(place, Finding { result, index, at, detail: detail() });
        }
    }
}

#[derive(Default)]
pub(super) struct Findings(BTreeMap<Test, TestResult>);

impl Findings {
    /// Adds a finding to a test. `detail` is called only if the finding will be listed.
    pub(super) fn note(
        &mut self,
        test: Test,
        result: Outcome,
        (index, at): (u64, Option<Timestamp>),
        detail: impl FnOnce() -> String,
    ) {
        let tested = self.0.entry(test).or_insert_with(|| TestResult::new(test));
        tested.note(result, Some(index), at, detail);
    }

    pub(super) fn has(&self, test: Test) -> bool {
        self.0.contains_key(&test)
    }

    pub(super) fn finish(mut self) -> Vec<TestResult> {
        let found =
            |(test, ..): &(Test, _, _)| self.0.remove(test).unwrap_or(TestResult::new(*test));
        TESTS.iter().map(found).collect()
    }
}

/// Grades the time between two moments, and returns it in words too. It is partial if it exceeds
/// `limits[0]` days, and fails if it exceeds `limits[1]` days.
pub(super) fn by_age(from: Timestamp, to: Timestamp, limits: [u64; 2]) -> (Outcome, String) {
    const DAY: u128 = 24 * 60 * 60 * 1000;
    let age = to.since(from).as_millis();
    let outcome = match limits.map(|days| age > u128::from(days) * DAY) {
        [_, true] => Outcome::Fail,
        [true, _] => Outcome::Partial,
        _ => Outcome::Pass,
    };
    let days = (age / DAY) as u64;
    (outcome, if days == 0 { "under a day".into() } else { counted(days, "day") })
}
