//! Replays the evidence, runs the tests, and puts the audit report together.

use serde::Serialize;
use sigledger_core::Timestamp;
use sigledger_replay::{EvidenceSource, Failure, Options, Report, Verdict, replay};

use super::controls::{self, Control};
use super::end_state;
use super::findings::TestResult;
use super::fleet::Point;
use super::losses::Losses;
use super::observe::Observer;
use super::signatures::{SignatureSection, Signatures};
use crate::{Names, Window};

const NOTICE: &str = "This report is evidence for a control, and never a finding of compliance. It \
    shows only what this ledger records. Each control asks for more than that, and whether it is met \
    is an auditor's judgement.";

/// An audit report. Its serialised form is the JSON one.
#[derive(Debug, Serialize)]
pub struct Assessment {
    pub(super) notice: &'static str,
    /// The period that the report covers. Both ends are filled in, unless the evidence is invalid.
    pub(super) period: Window,
    /// The moment at which the state was judged.
    pub(super) as_of: Option<Timestamp>,
    /// How many entries are dated in the period.
    pub(super) entries: u64,
    pub(super) verification: Report,
    pub(super) controls: Vec<Control>,
    pub(super) tests: Vec<TestResult>,
    pub(super) fleet: Vec<Point>,
    /// What operators signed in the period, unless the evidence is invalid.
    pub(super) signatures: Option<SignatureSection>,
}

impl Assessment {
    /// Returns the report of the replay. If its verdict is invalid, every control has failed.
    pub fn into_report(self) -> Report {
        self.verification
    }
}

/// Replays the evidence, and tests the controls over a period.
///
/// Invalid evidence gets an assessment that says so. A ledger with lost history or missing content
/// gets one too, and its verdict stays undecided unless the options allow the loss. For any other
/// evidence that cannot be judged, this fails.
pub fn assess(
    source: &dyn EvidenceSource,
    options: &Options,
    period: Window,
    progress: impl FnMut(u64, u64),
) -> Result<Assessment, Failure> {
    assess_with(source, options, period, Names::of(source), progress)
}

/// Makes an assessment as [`assess`] does, but shows operators by their ids and not by their names.
pub fn assess_without_personal(
    source: &dyn EvidenceSource,
    options: &Options,
    period: Window,
    progress: impl FnMut(u64, u64),
) -> Result<Assessment, Failure> {
    assess_with(source, options, period, Names::new(|_| None), progress)
}

fn assess_with(
    source: &dyn EvidenceSource,
    options: &Options,
    mut period: Window,
    names: Names<'_>,
    progress: impl FnMut(u64, u64),
) -> Result<Assessment, Failure> {
    let mut observer = Observer::new(period, names);
    let mut losses = Losses::new(period);
    let (mut signed, mut signatures) = (Signatures::default(), None);
    let mut verification = replay(source, options, progress, |seen| {
        observer.see(seen);
        losses.see(seen);
        signed.see(seen, &mut observer);
    });
    observer.names.name_first_keys(&mut verification);
    let (mut as_of, mut entries, mut fleet) = (None, 0, Vec::new());
    let tests = match (verification.is_sound(), &verification.failure, &verification.state) {
        (false, Some(failure), _) if verification.verdict == Verdict::Undecided => {
            return Err(failure.clone());
        }
        (true, _, Some(last)) => {
            let extent = period.report_extent(verification.coverage()?, observer.entries)?;
            let (state, at) = observer.end(last)?;
            signatures = Some(signed.finish(&mut observer, (&state, at), last));
            period = Window::new(Some(extent.from), Some(extent.until));
            verification.exported = Some(extent);
            end_state::test_ledger(&mut observer, &verification);
            losses.finish(&mut observer, &verification);
            end_state::test_state(&mut observer, &state, at);
            (as_of, entries, fleet) = (Some(at), observer.entries, observer.fleet.finish(at));
            observer.findings.finish()
        }
        (true, ..) => {
            let message = "an extract cannot show a control at work; give the whole ledger";
            return Err(Failure::usage(message));
        }
        _ => vec![TestResult::failed_replay(verification.failure.as_ref())],
    };
    let controls = controls::evaluate(&tests);
    Ok(Assessment {
        notice: NOTICE,
        period,
        as_of,
        entries,
        verification,
        controls,
        tests,
        fleet,
        signatures,
    })
}
