//! Delivers alerts to each recipient of each channel, in order and at least once.
//!
//! Every recipient has a task and a saved position of its own, so none can hold back another.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use sigledger_api::alert::{Alert, Notice};
use sigledger_core::{Id, Subject, access, text};
use sigledger_store::View;
use sigledger_views::Names;
use tokio::task::JoinSet;
use tokio::time::sleep;

use super::changes::{Change, Position};
use super::channel::Channel;
use super::context::AlertsContext;
use super::courier::{Courier, RetryPolicy};
use super::{send, stored};

const POLL: Duration = Duration::from_millis(250);
/// How long to wait before trying again to start a channel.
const RESTART: Duration = Duration::from_secs(10);
/// A burst that goes on is sent after this many of the channel's quiet periods.
const LONGEST_BURST: u32 = 5;
/// The first and the longest pause before refused changes are offered again.
const OFFER_PAUSES: (Duration, Duration) = (Duration::from_secs(60), Duration::from_secs(60 * 60));
/// An offer stops at this many refusals, so that it does not hold back new alerts.
const MAX_OFFER_REFUSALS: usize = 3;

const RETRIES: RetryPolicy = RetryPolicy {
    name: "channel",
    alert_text: "Alerts are not going out by this channel",
    alert_after: Duration::from_secs(60),
    longest_wait: Duration::from_secs(5 * 60),
};
/// The policies of the channels that flags set up, whose alerts have codes of their own.
const FLAG_RETRIES: [RetryPolicy; 2] = [
    RetryPolicy { name: "webhook", alert_text: "Alerts are not going out by webhook", ..RETRIES },
    RetryPolicy { name: "mail", alert_text: "Alerts are not going out by mail", ..RETRIES },
];

/// The tasks of one channel. Dropping them ends them.
struct Running {
    /// The index of the entry that configured the channel, unless flags did.
    entry: Option<u64>,
    /// The task of each recipient. There is none if the channel could not be started.
    tasks: JoinSet<()>,
    started: Instant,
}

/// The work of sending one channel's alerts to one of its recipients.
struct Delivery {
    context: Arc<AlertsContext>,
    channel: Arc<Channel>,
    recipient: String,
    courier: Courier<Position>,
}

/// The changes that a recipient has yet to be sent.
struct Due {
    origin: String,
    changes: Vec<Change>,
    /// The id of the last change, which may be one that the channel does not want.
    end: Id,
}

/// Keeps a task running for each recipient, as channels are added, changed and removed.
pub(crate) async fn deliver(context: Arc<AlertsContext>) {
    let mut running = BTreeMap::<String, Running>::new();
    loop {
        if let Ok(view) = context.ledger.view() {
            follow_channels(&context, &view, &mut running).await;
        }
        sleep(POLL).await;
    }
}

async fn follow_channels(
    context: &Arc<AlertsContext>,
    view: &View,
    running: &mut BTreeMap<String, Running>,
) {
    let by_flags = context.flags.channels.iter().map(|channel| (channel.name.clone(), None));
    let added = (view.state().access().channels())
        .map(|(name, channel)| (name.to_string(), Some(channel.entry)));
    let wanted: BTreeMap<_, _> = by_flags.chain(added).collect();
    for (name, mut old) in std::mem::take(running) {
        if wanted.get(&name) != Some(&old.entry) {
            old.tasks.shutdown().await;
            context.alerts.forget_channel(&name);
        } else if !old.tasks.is_empty() || old.started.elapsed() < RESTART {
            running.insert(name, old);
        }
    }
    for (name, entry) in wanted {
        if running.contains_key(&name) {
            continue;
        }
        let started = start(context, view, &name).await;
        context.alerts.forget_channel(&name);
        let mut tasks = JoinSet::new();
        match started {
            Ok(deliveries) => deliveries.into_iter().for_each(|one| drop(tasks.spawn(one.run()))),
            Err(error) => report_not_started(context, &name, &error),
        }
        running.insert(name, Running { entry, tasks, started: Instant::now() });
    }
}

/// Opens a channel, and finds how far each of its recipients has come.
async fn start(context: &Arc<AlertsContext>, view: &View, name: &str) -> Result<Vec<Delivery>> {
    let (channel, added) = match context.flags.channels.iter().find(|found| found.name == name) {
        Some(channel) => (Arc::clone(channel), 0),
        None => {
            let (name, channel @ access::Channel { added, .. }) = stored::find(view, name)?;
            (Arc::new(stored::open(context, &name, channel)?), *added)
        }
    };
    // Version 0.1.0 saved one position for a whole channel. Each recipient takes it over.
    let shared_note = format!("delivered/{name}");
    let shared: Option<String> = context.notes.get(&shared_note)?;
    let first = match shared.clone() {
        Some(after) => Position { after, ..Position::default() },
        None => Position::new(&*context.alerts.book.lock().await),
    };
    let (retries, subject) = reporting(name);
    let mut deliveries = Vec::new();
    for recipient in channel.sender.recipients() {
        let note = format!("sent/{name}/{added}/{recipient}");
        let courier = Courier::resume(Arc::clone(context), retries, note, first.clone()).await;
        let courier = courier.reporting_as(format!("{name}/{recipient}"), subject.clone());
        let (context, channel) = (Arc::clone(context), Arc::clone(&channel));
        deliveries.push(Delivery { context, channel, recipient, courier });
    }
    if shared.is_some() {
        context.notes.write(vec![(shared_note, None)]).await?;
    }
    Ok(deliveries)
}

fn report_not_started(context: &AlertsContext, name: &str, error: &anyhow::Error) {
    let (retries, subject) = reporting(name);
    let finding = retries.failing(subject, error);
    context.alerts.attempted(name, Err(finding.detail.clone()));
    context.alerts.set_failing(name, Some(finding));
}

/// Returns a channel's retry policy, and the subject of the alerts about the channel.
fn reporting(name: &str) -> (RetryPolicy, Subject) {
    match FLAG_RETRIES.into_iter().find(|retries| retries.name == name) {
        Some(retries) => (retries, Subject::ledger()),
        None => (RETRIES, format!("channel:{name}").parse().unwrap_or_else(|_| Subject::ledger())),
    }
}

impl Delivery {
    async fn run(mut self) {
        // A change to the channel or a restart may have mended it, so the first offer comes at once.
        let (first_pause, longest_pause) = OFFER_PAUSES;
        let (mut next_offer, mut pause) = (Instant::now(), first_pause);
        loop {
            if self.courier.cursor().refused.is_empty() {
                (next_offer, pause) = (Instant::now() + first_pause, first_pause);
            } else if Instant::now() >= next_offer && !self.courier.is_retrying() {
                self.offer_refused().await;
                pause = longest_pause.min(pause * 2);
                next_offer = Instant::now() + pause;
            }
            match self.gather().await {
                Some(due) => self.send(due).await,
                None => sleep(POLL).await,
            }
        }
    }

    /// Offers the refused changes again. A receiver that refused everything for a while has also
    /// refused the alert that says so, and would otherwise never learn what it missed.
    async fn offer_refused(&mut self) {
        let Ok(view) = self.context.ledger.view() else { return };
        let mut position = self.courier.cursor().clone();
        let mut changes = position.refused_changes(&*self.context.alerts.book.lock().await);
        changes.retain(|change| self.channel.terms.wants(change));
        changes.iter_mut().for_each(|change| add_names(&view, change));
        position.refused = changes.iter().map(|change| change.id.clone()).collect();
        self.courier.skip_to(position.clone()).await;
        let (origin, mut refusals) = (view.state().origin().to_owned(), 0);
        drop(view);
        for message in self.channel.sender.messages(&changes) {
            match self.channel.sender.send(&origin, &self.recipient, message).await {
                Ok(()) => {
                    for change in message {
                        position.refused.remove(&change.id);
                    }
                    self.courier.settle(Ok(position.clone())).await;
                }
                Err(error) => {
                    refusals += 1;
                    if refusals == MAX_OFFER_REFUSALS || !send::is_permanent(&error) {
                        return;
                    }
                }
            }
        }
    }

    /// Sends the changes that are due, and stops at a failure that may pass.
    async fn send(&mut self, Due { origin, changes, end }: Due) {
        for message in self.channel.sender.messages(&changes) {
            let (Some(first), Some(last)) = (message.first(), message.last()) else { continue };
            let mut reached = self.courier.cursor().moved_to(&last.id);
            match self.channel.sender.send(&origin, &self.recipient, message).await {
                Ok(()) => self.courier.settle(Ok(reached)).await,
                Err(error) if !send::is_permanent(&error) => {
                    return self.courier.settle(Err(error)).await;
                }
                Err(error) => {
                    let Alert { id, finding, .. } = &first.alert;
                    let more = match message.len() - 1 {
                        0 => String::new(),
                        more => format!(" and {more} more"),
                    };
                    let what = format!("The message about alert {id} ({}){more}", finding.code);
                    let is_news =
                        !message.iter().all(|change| self.courier.is_own(&change.alert.finding));
                    reached.note_refused(message);
                    self.courier.give_up(reached, &what, &error, is_news).await;
                }
            }
        }
        if self.courier.cursor().after != end.as_str() {
            self.courier.skip_to(self.courier.cursor().moved_to(&end)).await;
        }
    }

    /// Returns what is due, once its burst is over.
    async fn gather(&self) -> Option<Due> {
        let mut due = self.due().await?;
        if due.changes.is_empty() || !self.channel.sender.groups() || self.courier.is_retrying() {
            return Some(due);
        }
        for _ in 0..LONGEST_BURST {
            let before = due.changes.len();
            sleep(self.channel.terms.burst).await;
            due = self.due().await?;
            if due.changes.len() == before {
                break;
            }
        }
        Some(due)
    }

    async fn due(&self) -> Option<Due> {
        let (position, mut book) = (self.courier.cursor(), self.context.alerts.book.lock().await);
        let view = self.context.ledger.view().ok().filter(|_| position.is_behind(&book))?;
        // Just after a start, the alerts may not show their acknowledgements yet.
        book.note_acknowledgements(view.state());
        let mut changes = position.changes(&book);
        let end = changes.last()?.id.clone();
        changes
            .retain(|change| self.channel.terms.wants(change) && !position.is_past(&book, change));
        drop(book);
        changes.iter_mut().for_each(|change| add_names(&view, change));
        Some(Due { origin: view.state().origin().to_owned(), changes, end })
    }
}

/// Names a change's subject, and says so if a sensor is back. A person is named only as a new admin
/// or as the requester of a proposal, because an erasure cannot reach a message.
fn add_names(view: &View, change: &mut Change) {
    let (finding, state) = (&mut change.alert.finding, view.state());
    let (id, is_new_admin) = (finding.subject.id(), finding.code == Notice::NewAdmin.name());
    if let Some(proposal) =
        state.signing().proposal(&id).filter(|_| finding.subject.kind() == "proposal")
    {
        let names = Names::new(|address| view.blob(address).ok()?);
        let account = format!("operator:{}", proposal.requester).parse().ok();
        if let Some(name) = account.and_then(|account| names.name(Some(state), &account)) {
            finding.detail = finding.detail.replacen(proposal.requester.as_str(), name.as_str(), 1);
        }
    }
    let names = Names::new(|address| is_new_admin.then(|| view.blob(address).ok()?)?);
    let Some(name) = names.name(Some(state), &finding.subject) else { return };
    change.subject = format!("{}:{}", finding.subject.kind(), text::visible(name.as_str()));
    if is_new_admin {
        finding.detail = finding.detail.replacen(id.as_str(), name.as_str(), 1);
    }
    if finding.code == Notice::SensorOffline.name()
        && state.fleet().sensor(&id).is_some_and(|sensor| !sensor.has_ended())
    {
        change.recovery = Some(format!("{} is back.", text::visible(name.as_str())));
    }
}
