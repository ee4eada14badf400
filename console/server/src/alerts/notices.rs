//! Finds the notices: a new admin, a request that waits, and a sensor that is offline.

use std::time::Duration;

use sigledger_api::alert::{Finding, Notice, Severity};
use sigledger_api::fleet::Liveness;
use sigledger_api::signing::PROPOSAL_WAITING;
use sigledger_core::fleet::Stage;
use sigledger_core::status::CommandStatus;
use sigledger_core::{State, Timestamp};
use sigledger_runtime::incidents::about;

use super::book::Book;
use super::channel::Terms;
use super::context::AlertsContext;
use super::signing;
use crate::fleet::contacts::liveness;

/// How long an admin counts as new.
const NEW_FOR: Duration = Duration::from_secs(7 * 24 * 60 * 60);

/// Returns the notices that hold now. Those that no channel asks for are not looked for. `started`
/// is when this console began to serve.
pub(super) fn findings(
    context: &AlertsContext,
    book: &Book,
    state: &State,
    (started, now): (Timestamp, Timestamp),
) -> Vec<Finding> {
    let stored = state.access().channels().filter_map(|(_, channel)| Terms::of(channel).ok());
    let terms: Vec<_> =
        context.flags.channels.iter().map(|channel| channel.terms.clone()).chain(stored).collect();
    let is_wanted =
        |notice: &&Notice| terms.iter().any(|terms| terms.takes(Severity::Info, notice.name()));
    let find = |notice: &Notice| match notice {
        Notice::NewAdmin => new_admins(book, now),
        Notice::RequestWaiting => {
            let status = CommandStatus::AwaitingApproval;
            let commands = commands(state, now, status, *notice, "for approval");
            [enrollments(state), commands].concat()
        }
        Notice::OutputWaiting => {
            let status = CommandStatus::AwaitingRelease;
            commands(state, now, status, *notice, "for the release of its output")
        }
        Notice::SensorOffline => offline(context, book, state, (started, now)),
    };
    let wants_proposals = terms.iter().any(|terms| terms.takes(Severity::Info, PROPOSAL_WAITING));
    let proposals = wants_proposals.then(|| signing::waiting(context, state, now));
    Notice::ALL
        .iter()
        .filter(is_wanted)
        .flat_map(find)
        .chain(proposals.unwrap_or_default())
        .collect()
}

/// The findings name each admin by id, so that the saved notices hold nothing to erase.
fn new_admins(book: &Book, now: Timestamp) -> Vec<Finding> {
    let new = book.admins.added().filter(|(_, since)| now < *since + NEW_FOR);
    let code = Notice::NewAdmin.name();
    new.map(|(id, since)| about("operator", id, code, format!("{id} became an admin at {since}.")))
        .collect()
}

fn enrollments(state: &State) -> Vec<Finding> {
    let waiting = state.fleet().sensors().filter(|(_, sensor)| sensor.stage == Stage::Pending);
    let code = Notice::RequestWaiting.name();
    waiting
        .map(|(id, sensor)| {
            about("sensor", id, code, format!("{} waits for approval to enroll.", sensor.name))
        })
        .collect()
}

/// Returns a finding for each command with this status. `awaited` says what such a command waits for.
fn commands(
    state: &State,
    now: Timestamp,
    status: CommandStatus,
    notice: Notice,
    awaited: &str,
) -> Vec<Finding> {
    let approvals = state.approvals();
    (approvals.commands())
        .filter(|(_, command)| command.status(state, now) == status)
        .filter_map(|(id, command)| {
            let sensor = &state.fleet().sensor(&command.manifest.sensor)?.name;
            let detail = format!("A command for {sensor} waits {awaited}.");
            Some(about("command", id, notice.name(), detail))
        })
        .collect()
}

fn offline(
    context: &AlertsContext,
    book: &Book,
    state: &State,
    (started, now): (Timestamp, Timestamp),
) -> Vec<Finding> {
    let (code, settings) = (Notice::SensorOffline.name(), state.settings());
    let known = book.open_subjects(code);
    let enrolled = state.fleet().sensors().filter(|(_, sensor)| sensor.stage == Stage::Enrolled);
    enrolled
        .filter_map(|(id, sensor)| {
            let seen = context.fleet.contacts.get(id, sensor);
            if liveness(seen.as_ref(), settings, now) != Liveness::Offline {
                return None;
            }
            let since = context.fleet.contacts.last_contact(id, sensor);
            let detail = format!("{} is offline, and has been silent since {since}.", sensor.name);
            let finding = about("sensor", id, code, detail);
            // Silence from before the sensor was enrolled, or while the console was down, says
            // nothing about the sensor.
            let had_time = now.since(started.max(sensor.since).max(since)).as_secs()
                >= settings.offline_seconds;
            (had_time || known.contains(&finding.subject)).then_some(finding)
        })
        .collect()
}
