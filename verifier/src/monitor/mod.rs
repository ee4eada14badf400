//! Following a live ledger: each look replays what is new, and adds it to a mirror.

mod folder;
mod mirror;
mod notice;
mod remote;
mod restricted;
mod tiles;
mod violation;
mod webhook;
mod witnesses;

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use serde::Serialize;
use sigledger_core::Vkey;
use sigledger_core::ledger::HISTORY_ABANDONED;
use sigledger_core::tree::Hash;
use sigledger_core::witness::Policy;
use sigledger_host as host;

use crate::{Failure, Kind, Options, Source, Verdict, Warning, replay, shortfall};
use folder::Folder;
use mirror::{Growth, Mirror};
use remote::Remote;
use violation::{Finding, REPORT, VIOLATION};
pub use webhook::Webhook;
use witnesses::Hearing;

/// The wait before a second look, for what a stale cache or a broken transfer could have caused.
const SECOND_LOOK: Duration = Duration::from_secs(2);
const NOTIFIED: &str = "violation/notified";

/// Takes a line for the monitor's log.
type Log = fn(&dyn Display);

/// What to follow, and what to demand of it.
#[non_exhaustive]
pub struct Watch {
    /// The ledger, in the tlog-tiles layout.
    pub source: Source,
    /// Any of its keys.
    pub key: Vkey,
    /// The witnesses to compare it with.
    pub policy: Option<Policy>,
    /// How long an entry may wait for their quorum.
    pub patience: Duration,
    /// The warnings to accept: `content-missing` and `history-abandoned` end a look otherwise.
    pub allow: Vec<String>,
    /// Whom to tell.
    pub webhook: Option<Webhook>,
    /// Takes each line for the log.
    pub log: Log,
}

/// Follows one ledger, in a folder that no other process may use meanwhile.
pub struct Monitor {
    watch: Watch,
    folder: Folder,
    mirror: Option<Arc<Mirror>>,
    /// What was last logged about the witnesses.
    remarks: Vec<String>,
    /// Whether the last attempt had the console record an extract, which the mirror does not have yet.
    has_appended: bool,
}

/// Where a ledger that holds has got to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Standing {
    /// How many entries the mirror has.
    pub size: u64,
    /// Their root.
    pub root: Hash,
    /// The key in force.
    pub vkey: Vkey,
    /// How many of them this look replayed.
    pub new: u64,
    /// How many a quorum covers, if there is a policy.
    pub witnessed: Option<u64>,
}

impl Watch {
    /// How long an entry may wait for the quorum, unless another time is set.
    pub(crate) const PATIENCE: Duration = Duration::from_secs(60 * 60);

    /// With no witnesses, no webhook and no log.
    pub fn new(source: Source, key: Vkey) -> Self {
        let (patience, allow) = (Self::PATIENCE, Vec::new());
        Self { source, key, policy: None, patience, allow, webhook: None, log: |_| {} }
    }

    /// Lost history is judged after the replay, so that its entry is kept and its notice is sent.
    /// Missing content is judged by the replay, since the mirror could not fetch it later.
    fn replay_options(&self, key: &Vkey) -> Options {
        let allow = self.allow.iter().cloned().chain([HISTORY_ABANDONED.into()]).collect();
        Options { allow, ..Options::new(key.clone()) }
    }
}

impl Monitor {
    /// Starts where the last run in `dir` ended. Nothing is read before the first look.
    pub fn new(watch: Watch, dir: PathBuf) -> Self {
        Self { watch, folder: Folder(dir), mirror: None, remarks: Vec::new(), has_appended: false }
    }

    /// Verifies what is new, and notifies of each use of the recovery key in it.
    /// [`Kind::Unreadable`] and [`Kind::ContentMissing`] are trouble that may pass. A violation is
    /// kept in the folder and sent to the webhook, and every later look fails with it until it is
    /// moved away.
    pub fn look(&mut self) -> Result<Standing, Failure> {
        let outcome = self.check().and_then(|first| match self.has_appended {
            // A restore needs the entries that the monitor itself has just caused, too.
            true => self.check().map(|second| Standing { new: first.new + second.new, ..second }),
            false => Ok(first),
        });
        let sent = self.send_notices();
        let standing = outcome?;
        sent?;
        let warnings = self.mirror.as_ref().map(|mirror| Warning::all_of(&mirror.end.state));
        let options =
            Options { allow: self.watch.allow.clone(), ..Options::new(standing.vkey.clone()) };
        shortfall::refusal(&warnings.unwrap_or_default(), &options).map_or(Ok(standing), Err)
    }

    fn check(&mut self) -> Result<Standing, Failure> {
        if let Some(failure) = violation::kept(&self.folder)? {
            return Err(self.raise(failure));
        }
        let mut finding = match self.attempt() {
            Ok(standing) => return Ok(standing),
            Err(finding) => finding,
        };
        let kind = finding.failure().kind;
        if self.is_violation(kind) && !matches!(kind, Kind::Fork | Kind::BrokenRule) {
            (self.watch.log)(&format_args!("looking again: {kind}: {}", finding.failure()));
            thread::sleep(SECOND_LOOK);
            finding = match self.attempt() {
                Ok(standing) => return Ok(standing),
                Err(finding) => finding,
            };
        }
        let failure = finding.failure();
        if !self.is_violation(failure.kind) {
            // After a write whose outcome is unknown, only the folder says where the mirror ends.
            self.mirror.take_if(|_| failure.kind == Kind::Usage);
            return Err(failure);
        }
        match finding.keep(&self.folder).and_then(|()| witnesses::stop_waiting(&self.folder)) {
            Ok(()) => Err(self.raise(failure)),
            // A full disk must not silence the alarm.
            Err(error) => {
                (self.watch.log)(&format_args!("the evidence is not kept: {error}"));
                self.tell("monitor.violation", &failure, host::now().to_string().as_bytes());
                Err(failure)
            }
        }
    }

    /// Tells the webhook that the ledger is not being checked, and why.
    pub fn report_stall(&self, failure: &Failure) {
        self.tell("monitor.stalled", failure, host::now().to_string().as_bytes());
    }

    /// A key that has never fitted is the user's mistake.
    fn is_violation(&self, kind: Kind) -> bool {
        let has_fitted = self.mirror.as_ref().is_some_and(|it| it.has_key(&self.watch.key));
        kind.verdict() == Verdict::Invalid && (kind != Kind::WrongKey || has_fitted)
    }

    fn attempt(&mut self) -> Result<Standing, Finding> {
        let Self { watch, folder, mirror, remarks, has_appended } = self;
        folder.settle()?;
        if mirror.is_none() {
            *mirror = Mirror::open(folder, watch)?.map(Arc::new);
        }
        let before = mirror.as_ref().map_or(0, |mirror| mirror.head().size);
        let origin = mirror.as_ref().map_or(&watch.key, |it| it.end.state.ledger_key()).name();
        let mut hearing = watch.policy.as_ref().map(|it| Hearing::open(it, origin));
        let remote = Remote::open(&watch.source)?;
        let mut judge = || {
            let followed;
            (followed, *has_appended) = follow(watch, folder, &remote, mirror.as_ref())?;
            let mirror = &**mirror.insert(followed);
            let (head, vkey) = (mirror.head(), mirror.end.state.ledger_key().clone());
            let witnessed = hearing.as_mut().map(|it| it.judge(&remote, mirror, folder));
            let (size, witnessed) = (head.size, witnessed.transpose()?);
            match witnessed.filter(|_| watch.policy.as_ref().is_some_and(Policy::has_quorum)) {
                Some(covered) => witnesses::await_quorum(folder, covered, size, watch.patience)?,
                None => witnesses::stop_waiting(folder)?,
            }
            Ok(Standing { size, root: head.root, vkey, new: size - before, witnessed })
        };
        let outcome: Result<_, Finding> = judge();
        let now = hearing.map(|hearing| hearing.remarks).unwrap_or_default();
        now.iter().filter(|it| !remarks.contains(it)).for_each(|it| (watch.log)(it));
        *remarks = now;
        outcome.map_err(|finding| match finding.report.verdict {
            Verdict::Invalid => finding.between(&remote, mirror.as_deref()),
            _ => finding,
        })
    }

    /// Sends a kept violation to the webhook, unless that has been done.
    fn raise(&self, failure: Failure) -> Failure {
        if !self.folder.path(NOTIFIED).exists() {
            let report = self.folder.read(REPORT).ok().flatten().unwrap_or_default();
            if self.tell("monitor.violation", &failure, &report) {
                // Failing that, the next run sends it again.
                let _ = self.folder.write(NOTIFIED, format!("{}\n", host::now()).as_bytes());
            }
        }
        let place = self.folder.path(VIOLATION);
        let message = format!(
            "{failure} The evidence is in {}, and the monitor fails until that is moved away.",
            place.display()
        );
        Failure { message: Failure::new(failure.kind, message).message, ..failure }
    }

    fn tell(&self, kind: &str, data: &impl Serialize, occasion: &[u8]) -> bool {
        let Watch { webhook: Some(webhook), key, log, .. } = &self.watch else { return false };
        let sent = webhook.send(kind, key.name(), data, occasion);
        sent.inspect_err(|cause| log(&format_args!("the webhook was not told: {cause}"))).is_ok()
    }
}

/// Brings the mirror up to the ledger's checkpoint, and says whether that took a recorded extract.
fn follow(
    watch: &Watch,
    folder: &Folder,
    remote: &Arc<Remote>,
    mirror: Option<&Arc<Mirror>>,
) -> Result<(Arc<Mirror>, bool), Finding> {
    let served = &remote.checkpoint;
    // Until the given key is found in the history, the replay must lead to it.
    let known = mirror.filter(|mirror| mirror.has_key(&watch.key));
    let key = known.map_or(&watch.key, |mirror| mirror.end.state.ledger_key());
    let mut options = watch.replay_options(key);
    if let Some(same) = known.filter(|mirror| mirror.head() == served.claimed_head())
        && served.verify(key).is_ok()
    {
        return Ok((Arc::clone(same), false));
    }
    options.resume = mirror.map(|mirror| mirror.end.clone());
    let mut growth = Growth::new(folder, remote, mirror.map(Arc::as_ref));
    let mut report = replay(&remote.source(), &options, |_, _| {}, |seen| growth.see(seen));
    let Some(state) = report.state.take().filter(|_| report.verdict == Verdict::Valid) else {
        folder.settle()?;
        // A replay that resumes sees a fork only as a broken link, or a short ledger.
        return Err(match mirror.map(|mirror| mirror.contradiction(remote)) {
            Some(Ok(Some(finding))) => finding,
            Some(Err(failure)) if failure.kind == Kind::Usage => failure.into(),
            _ => report.into(),
        });
    };
    let unfetched = growth.fetch_restricted()?;
    if let Some(failure) = shortfall::refusal(&unfetched, &options) {
        folder.settle()?;
        return Err(failure.into());
    }
    for Warning { name, detail, .. } in unfetched {
        (watch.log)(&format_args!("warning {name}: {detail}"));
    }
    let before: Vec<_> = options.resume.iter().flat_map(|it| it.state.warnings()).collect();
    for (name, warned) in state.warnings().filter(|warning| !before.contains(warning)) {
        let (count, first) = (warned.count, warned.first);
        (watch.log)(&format_args!("warning {name}: {count} so far, the first at entry {first}"));
    }
    for missing in report.absent.missing() {
        (watch.log)(&format_args!("warning content-missing: the mirror lacks {missing}"));
    }
    let has_appended = !growth.restricted.is_empty();
    Ok((Arc::new(growth.commit(state)?), has_appended))
}
