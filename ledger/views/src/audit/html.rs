//! Renders the audit report as JSON, or as one web page that has no script and fetches nothing.

use askama::Template;
use sigledger_core::text::visible;
use sigledger_core::{State, Timestamp};
use sigledger_replay::{Failure, Kind, Report};

use super::assessment::Assessment;
use super::chart::Chart;
use super::controls::Control;
use super::findings::{Finding, Outcome, TestResult};
use crate::SignedBy;

#[derive(Template)]
#[template(path = "report.html")]
struct Page<'a> {
    assessment: &'a Assessment,
    report: &'a Report,
    /// Whether every entry passed, without which the tests mean nothing.
    valid: bool,
    /// Whether history was lost or content is missing, even if the options allow that.
    incomplete: bool,
    origin: String,
    chart: Option<Chart>,
}

impl Assessment {
    /// Renders the report as a web page.
    pub fn html(&self) -> Result<String, Failure> {
        let report = &self.verification;
        let page = Page {
            assessment: self,
            report,
            valid: report.is_sound(),
            incomplete: report.absent.missing().next().is_some()
                || report.state.as_ref().is_some_and(State::has_lost_history),
            origin: visible(report.origin.as_deref().unwrap_or("an unknown ledger")).into_owned(),
            chart: Chart::of(&self.fleet),
        };
        page.render().map_err(unwritable)
    }

    /// Renders the report as a JSON document.
    pub fn json(&self) -> Result<String, Failure> {
        serde_json::to_string_pretty(self).map(|json| json + "\n").map_err(unwritable)
    }
}

impl Page<'_> {
    fn tally(&self) -> [(&'static str, usize); 3] {
        [Outcome::Pass, Outcome::Partial, Outcome::Fail].map(|outcome| {
            (
                outcome.name(),
                self.assessment.controls.iter().filter(|control| control.result == outcome).count(),
            )
        })
    }

    fn frameworks(&self) -> impl Iterator<Item = &[Control]> {
        self.assessment.controls.chunk_by(|a, b| a.framework == b.framework)
    }

    /// Returns the findings that did not pass, worst first.
    fn exceptions(&self) -> Vec<(&TestResult, &Finding)> {
        let all = self
            .assessment
            .tests
            .iter()
            .flat_map(|test| test.findings.iter().map(move |finding| (test, finding)));
        let mut found: Vec<_> = all.filter(|(_, finding)| finding.result > Outcome::Pass).collect();
        found.sort_by_key(|(_, finding)| (std::cmp::Reverse(finding.result), finding.index));
        found
    }

    fn unlisted_exceptions(&self) -> u64 {
        let all: u64 = self.assessment.tests.iter().map(|test| test.partial + test.failed).sum();
        all - self.exceptions().len() as u64
    }
}

/// Formats a time to the second, with no zone. The page says once that all times are UTC.
fn time(at: &Timestamp) -> String {
    at.to_string()[..19].replace('T', " ")
}

fn unwritable(error: impl std::fmt::Display) -> Failure {
    Failure::new(Kind::Unreadable, format_args!("cannot write the report: {error}"))
}
