//! What needs a person. The overview's headline comes from the same list that it shows, so it says
//! "All clear" only when that list is empty.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use askama::Template;
use sigledger_api::alert::{Alert, Severity};
use sigledger_api::fleet::{Liveness, Summary};
use sigledger_api::log::WitnessView;
use sigledger_core::access::Role;
use sigledger_core::status::CommandStatus;
use sigledger_core::text::counted;
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::kit::{Block, Icon, Text, Tone, url};
use sigledger_runtime::pages::visitor::Visitor;

use super::counted_as;
use crate::alerts::context::AlertsContext;
use crate::alerts::pages::PATH as ALERTS;
use crate::fleet::sensors::liveness_of;
use crate::{license, signing, witness};

/// How many kinds of alert are listed, besides the critical ones, which all are.
const SHOWN_WARNINGS: usize = 3;
/// The tones, from the most urgent. `Neutral` is for warnings that someone has acknowledged.
const URGENCY: [Tone; 4] = [Tone::Bad, Tone::Warning, Tone::Waiting, Tone::Neutral];

#[derive(Default, Template)]
#[template(path = "overview/concerns.html")]
pub(super) struct Attention {
    shown: Vec<Concern>,
    /// All that is wrong or waiting, in a few words each, with its tone.
    findings: Vec<(Tone, String)>,
    /// How many alerts still hold, acknowledged or not.
    alerts: u64,
    enrolled: u64,
}

/// One line of the list.
struct Concern {
    tone: Tone,
    icon: Icon,
    text: Text,
    note: Text,
    /// Where to deal with it, if the visitor may go there.
    path: Option<String>,
}

impl Attention {
    /// Collects all that needs a person. `alerts` are those that still hold.
    pub(super) fn gather(
        context: &AlertsContext,
        visitor: &Visitor,
        summary: &Summary,
        alerts: &[Alert],
        witnesses: &[WitnessView],
    ) -> Self {
        let mut all =
            Self { alerts: alerts.len() as u64, enrolled: summary.enrolled, ..Self::default() };
        if let Err(error) = visitor.runtime.ledger.health() {
            let text = "The console is not signing anything".to_owned();
            all.add(Tone::Bad, Icon::Block, text, error.to_string(), None);
        }
        all.add_alerts(visitor, alerts);
        if !visitor.has(Role::Analyst) {
            all.add_license(context, visitor);
        }
        all.add_silent_sensors(context, visitor, summary);
        let failing = witnesses.iter().filter(|witness| witness.error.is_some()).count() as u64;
        if failing > 0 {
            let text = counted_as(failing, "witness is failing", "witnesses are failing");
            let path = Some(witness::pages::PATH.into());
            all.add(Tone::Warning, Icon::Eye, text, "The console gets no cosignature.", path);
        }
        all.add_waiting(visitor, summary);
        all.shown.sort_by_key(|concern| rank(concern.tone));
        all.findings.sort_by_key(|(tone, _)| rank(*tone));
        all
    }

    pub(super) fn banner(&self) -> Block {
        let Some((tone, _)) = self.findings.first() else {
            return match self.enrolled {
                0 => Block::banner(Tone::Neutral, "No sensor is enrolled", "No alert is open."),
                _ => Block::banner(
                    Tone::Good,
                    "All clear",
                    "Every sensor is online, no alert is open, and nothing is waiting.",
                ),
            };
        };
        let headline = match tone {
            Tone::Bad => "Something needs attention now",
            Tone::Warning => "Something needs a look",
            Tone::Waiting => "Something is waiting for a decision",
            Tone::Neutral | Tone::Good => "Nothing new needs attention",
        };
        let findings = self.findings.iter().map(|(_, words)| Text::plain(format_args!("{words}.")));
        Block::banner(*tone, headline, Text::join(findings, " "))
    }

    /// The list, unless it is empty.
    pub(super) fn card(&self, visitor: &Visitor) -> Answer<Option<Block>> {
        if self.shown.is_empty() {
            return Ok(None);
        }
        let all = (self.alerts > 0 && visitor.has(Role::Analyst))
            .then(|| Block::text(Text::link(ALERTS, counted(self.alerts, "open alert"))));
        Ok(Some(Block::card("Needs attention", [Block::drawn(self)?].into_iter().chain(all))))
    }

    fn add(
        &mut self,
        tone: Tone,
        icon: Icon,
        words: String,
        note: impl Into<Text>,
        path: Option<String>,
    ) {
        self.shown.push(Concern { tone, icon, text: Text::plain(&words), note: note.into(), path });
        self.findings.push((tone, words));
    }

    fn add_alerts(&mut self, visitor: &Visitor, alerts: &[Alert]) {
        let may_read = visitor.has(Role::Analyst);
        for (tone, one, several) in [
            (Tone::Bad, "critical alert is open", "critical alerts are open"),
            (Tone::Warning, "warning is open", "warnings are open"),
            (Tone::Neutral, "acknowledged warning still holds", "acknowledged warnings still hold"),
        ] {
            let count = alerts.iter().filter(|alert| tone_of(alert) == tone).count() as u64;
            let words = counted_as(count, one, several);
            match (count, may_read) {
                (0, _) => {}
                (_, true) => self.findings.push((tone, words)),
                _ => self.add(tone, Icon::Bell, words, "An analyst can read the details.", None),
            }
        }
        if may_read {
            self.shown.extend(newest_of_each_kind(alerts));
        }
    }

    /// Lists the alerts about the license, which every role may read.
    fn add_license(&mut self, context: &AlertsContext, visitor: &Visitor) {
        let state = visitor.view.state();
        let found = license::alerts(&context.fleet.license, state, visitor.now());
        self.shown.extend(found.into_iter().map(|finding| Concern {
            tone: Tone::Warning,
            icon: Icon::Document,
            text: Text::dated(finding.detail),
            note: "See the license.".into(),
            path: Some(license::pages::PATH.into()),
        }));
    }

    fn add_silent_sensors(
        &mut self,
        context: &AlertsContext,
        visitor: &Visitor,
        summary: &Summary,
    ) {
        let (view, now) = (&visitor.view, visitor.now());
        let quarantined =
            view.state().fleet().sensors().filter(|(_, one)| one.quarantine.is_some());
        let quarantined: Vec<_> = quarantined
            .filter_map(|(id, sensor)| liveness_of(&context.fleet, view, id, sensor, now))
            .collect();
        for (liveness, what, note) in [
            (Liveness::Offline, "offline", "No heartbeat has come for a long time, or ever."),
            (Liveness::Stale, "stale", "The last heartbeat is overdue."),
        ] {
            let Some(&count) = summary.liveness.get(&liveness).filter(|count| **count > 0) else {
                continue;
            };
            let is_outage = liveness == Liveness::Offline && count == summary.enrolled;
            let tone = if is_outage { Tone::Bad } else { Tone::Warning };
            let words = format!("{} {what}", counted_as(count, "sensor is", "sensors are"));
            let why = "in quarantine, where the console refuses heartbeats.";
            let note = match quarantined.iter().filter(|one| **one == liveness).count() as u64 {
                0 => note.to_owned(),
                1 if count == 1 => format!("It is {why}"),
                all if all == count => format!("They are {why}"),
                some => format!("{note} {} {why}", counted_as(some, "of them is", "of them are")),
            };
            self.add(tone, Icon::Sensor, words, note, Some(url("/fleet", &[("liveness", what)])));
        }
    }

    fn add_waiting(&mut self, visitor: &Visitor, summary: &Summary) {
        // Proposals have a card of their own, so they get no line in the list.
        let proposals = signing::pages::list::waiting(visitor).len() as u64;
        if proposals > 0 {
            let words = counted_as(proposals, "proposal is", "proposals are");
            self.findings.push((Tone::Waiting, format!("{words} waiting for signatures")));
        }
        let (approvals, now) = (visitor.view.state().approvals(), visitor.now());
        let (mut to_approve, mut to_release) = (0, 0);
        for (_, command) in approvals.commands() {
            let status = command.status(visitor.view.state(), now);
            to_approve += u64::from(status == CommandStatus::AwaitingApproval);
            to_release += u64::from(status == CommandStatus::AwaitingRelease);
        }
        let by_approver = "An approver signs with their own key.";
        let by_operator = "An operator compares the fingerprint, and decides.";
        for (count, noun, what, icon, note, path) in [
            (summary.pending, "sensor", "approval", Icon::Sensor, by_operator, "/fleet/queue"),
            (to_approve, "command", "approval", Icon::Command, by_approver, "/commands"),
            (to_release, "output", "release", Icon::Lock, by_approver, "/commands"),
        ] {
            if count > 0 {
                let verb = if count == 1 { "is" } else { "are" };
                let words = format!("{} {verb} waiting for {what}", counted(count, noun));
                self.add(Tone::Waiting, icon, words, note, Some(path.into()));
            }
        }
    }
}

/// Gives each kind of alert one line, so that a flood of one kind hides no other.
fn newest_of_each_kind(alerts: &[Alert]) -> impl Iterator<Item = Concern> {
    let mut kinds = BTreeMap::new();
    for alert in alerts {
        let kind = (&alert.finding.code, alert.acknowledged.is_some());
        let (newest, count) = kinds.entry(kind).or_insert((alert, 0_u64));
        (*newest, *count) = (alert, *count + 1);
    }
    let mut kinds = Vec::from_iter(kinds.into_values());
    kinds.sort_by_key(|(alert, _)| (rank(tone_of(alert)), Reverse(alert.raised_at)));
    let critical = kinds.iter().filter(|(alert, _)| tone_of(alert) == Tone::Bad).count();
    kinds.into_iter().take(critical + SHOWN_WARNINGS).map(|(alert, count)| {
        let severity = if alert.severity == Severity::Critical { "Critical" } else { "Warning" };
        let notes = [
            Some(Text::plain(format_args!("{severity}, raised ")) + Text::ago(alert.raised_at)),
            alert.acknowledged.map(|_| "acknowledged, but it still holds".into()),
            (count > 1).then(|| format!("{} more like it", count - 1).into()),
        ];
        Concern {
            tone: tone_of(alert),
            icon: Icon::Alert,
            text: Text::dated(&alert.finding.detail),
            note: Text::join(notes.into_iter().flatten(), " · "),
            path: Some(ALERTS.into()),
        }
    })
}

/// Acknowledging a warning quiets it. A critical alert stays urgent for as long as it holds.
fn tone_of(alert: &Alert) -> Tone {
    match (alert.severity, alert.acknowledged) {
        (Severity::Critical, _) => Tone::Bad,
        (_, None) => Tone::Warning,
        (_, Some(_)) => Tone::Neutral,
    }
}

fn rank(tone: Tone) -> Option<usize> {
    URGENCY.iter().position(|known| *known == tone)
}
