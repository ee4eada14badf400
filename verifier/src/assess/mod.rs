//! The audit report: what a replay shows about the controls of some well-known frameworks.

mod chart;
mod controls;
mod findings;
mod fleet;
mod html;
mod losses;
mod observe;
mod standing;

use serde::Serialize;
use sigledger_core::Timestamp;

use self::controls::Control;
use self::findings::Tested;
use self::fleet::Point;
use self::losses::Losses;
use self::observe::Observer;
use crate::{Coverage, Failure, Kind, Names, Options, Report, Source, Verdict, Window, replay};

const NOTICE: &str = "This report is evidence for a control, and never a finding of compliance. It \
    shows only what this ledger records. Each control asks for more than that, and whether it is met \
    is an auditor's judgement.";

/// An audit report. Its serialised form is the JSON one.
#[derive(Debug, Serialize)]
pub struct Assessment {
    notice: &'static str,
    /// The real period, with both ends, unless the evidence does not hold.
    period: Window,
    /// The moment at which the state was judged.
    as_of: Option<Timestamp>,
    /// How many entries are dated in the period.
    entries: u64,
    verification: Report,
    controls: Vec<Control>,
    tests: Vec<Tested>,
    fleet: Vec<Point>,
}

impl Assessment {
    /// The replay behind it. If that is invalid, every control fails.
    pub fn into_report(self) -> Report {
        self.verification
    }
}

/// Replays the evidence and tests the controls over a period. Evidence that does not hold has an
/// assessment, which says so. So has a ledger with lost history or missing content, whose verdict
/// stays undecided unless that is allowed. Any other evidence that cannot be judged has none.
pub fn assess(
    source: &Source,
    options: &Options,
    period: Window,
    progress: impl FnMut(u64, u64),
) -> Result<Assessment, Failure> {
    assess_with(source, options, period, Names::of(source), progress)
}

/// Like [`assess`], but shows operators by their ids, and not by their names.
pub fn assess_without_personal(
    source: &Source,
    options: &Options,
    period: Window,
    progress: impl FnMut(u64, u64),
) -> Result<Assessment, Failure> {
    assess_with(source, options, period, Names::new(|_| None), progress)
}

fn assess_with(
    source: &Source,
    options: &Options,
    mut period: Window,
    names: Names<'_>,
    progress: impl FnMut(u64, u64),
) -> Result<Assessment, Failure> {
    let mut observer = Observer::new(period, names);
    let mut losses = Losses::new(period);
    let mut verification = replay(source, options, progress, |seen| {
        observer.see(seen);
        losses.see(seen);
    });
    let (mut as_of, mut entries, mut fleet) = (None, 0, Vec::new());
    let tests = match (verification.is_sound(), &verification.failure, &verification.state) {
        (false, Some(failure), _) if verification.verdict == Verdict::Undecided => {
            return Err(failure.clone());
        }
        (true, _, Some(last)) => {
            let extent = Coverage::of(&verification)?.report_extent(period, observer.entries)?;
            let (state, at) = observer.end(last)?;
            period = Window::new(Some(extent.from), Some(extent.until));
            verification.exported = Some(extent);
            standing::of_ledger(&mut observer, &verification);
            losses.finish(&mut observer, &verification);
            standing::of_state(&mut observer, &state, at);
            (as_of, entries, fleet) = (Some(at), observer.entries, observer.fleet.finish(at));
            observer.findings.finish()
        }
        (true, ..) => {
            let message = "an extract cannot show a control at work; give the whole ledger";
            return Err(Failure::new(Kind::Usage, message));
        }
        _ => vec![Tested::refuted(verification.failure.as_ref())],
    };
    let controls = controls::evaluate(&tests);
    Ok(Assessment { notice: NOTICE, period, as_of, entries, verification, controls, tests, fleet })
}
