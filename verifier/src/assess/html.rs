//! The report as one page, with no script and nothing to fetch.

use askama::Template;
use sigledger_core::text::visible;
use sigledger_core::{State, Timestamp};

use super::Assessment;
use super::chart::Chart;
use super::controls::Control;
use super::findings::{Finding, Outcome, Tested};
use crate::{Failure, Kind, Report};

#[derive(Template)]
#[template(path = "report.html")]
struct Page<'a> {
    it: &'a Assessment,
    report: &'a Report,
    /// Whether every entry held, so that the tests mean something.
    valid: bool,
    /// Whether history was lost or content is missing, allowed or not.
    incomplete: bool,
    origin: String,
    chart: Option<Chart>,
}

impl Assessment {
    /// The report as a web page.
    pub fn html(&self) -> Result<String, Failure> {
        let report = &self.verification;
        let page = Page {
            it: self,
            report,
            valid: report.is_sound(),
            incomplete: report.absent.missing().next().is_some()
                || report.state.as_ref().is_some_and(State::has_lost_history),
            origin: visible(report.origin.as_deref().unwrap_or("an unknown ledger")).into_owned(),
            chart: Chart::of(&self.fleet),
        };
        page.render().map_err(unwritable)
    }

    /// The report as a JSON document.
    pub fn json(&self) -> Result<String, Failure> {
        serde_json::to_string_pretty(self).map(|json| json + "\n").map_err(unwritable)
    }
}

impl Page<'_> {
    fn tally(&self) -> [(&'static str, usize); 3] {
        [Outcome::Pass, Outcome::Partial, Outcome::Fail].map(|outcome| {
            (outcome.name(), self.it.controls.iter().filter(|it| it.result == outcome).count())
        })
    }

    fn frameworks(&self) -> impl Iterator<Item = &[Control]> {
        self.it.controls.chunk_by(|a, b| a.framework == b.framework)
    }

    /// What did not pass, worst first.
    fn exceptions(&self) -> Vec<(&Tested, &Finding)> {
        let all =
            self.it.tests.iter().flat_map(|test| test.findings.iter().map(move |it| (test, it)));
        let mut found: Vec<_> = all.filter(|(_, it)| it.result > Outcome::Pass).collect();
        found.sort_by_key(|(_, it)| (std::cmp::Reverse(it.result), it.index));
        found
    }

    fn unlisted_exceptions(&self) -> u64 {
        let all: u64 = self.it.tests.iter().map(|test| test.partial + test.failed).sum();
        all - self.exceptions().len() as u64
    }

    /// How many entries, from the first, any anchor covers.
    fn anchored(&self) -> u64 {
        self.report.anchored.max(self.report.witnesses.as_ref().map_or(0, |it| it.covered))
    }
}

/// To the second. The page says once that all times are UTC.
fn time(at: &Timestamp) -> String {
    at.to_string()[..19].replace('T', " ")
}

fn unwritable(error: impl std::fmt::Display) -> Failure {
    Failure::new(Kind::Unreadable, format_args!("cannot write the report: {error}"))
}
