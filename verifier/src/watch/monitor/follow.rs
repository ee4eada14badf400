//! One poll of the ledger, and what the monitor does about its outcome.

use std::path::PathBuf;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use serde::Serialize;
use sigledger_core::Vkey;
use sigledger_core::tree::Hash;
use sigledger_core::witness::Policy;
use sigledger_host as host;
use sigledger_replay::{Failure, Kind, Options, Verdict, Warning, refuse_shortfalls, replay};

use super::folder::Folder;
use super::mirror::{Mirror, MirrorUpdate};
use super::remote::Remote;
use super::timestamps::Timestamper;
use super::violation::{self, PollFailure, REPORT, VIOLATION};
use super::witnesses::{self, WitnessRound};
use super::{Config, notice};
use crate::watch::service::log;

/// The wait before a second attempt, when a stale cache or a broken transfer could have caused the
/// failure.
const RETRY_DELAY: Duration = Duration::from_secs(2);
/// The file that marks a violation as sent to the webhook.
const NOTIFIED: &str = "violation/notified";

/// Follows one ledger. No other process may use its folder at the same time.
pub(crate) struct Monitor {
    config: Config,
    folder: Folder,
    mirror: Option<Arc<Mirror>>,
    /// The problems with witnesses that the last poll logged, so that they are not logged again.
    witness_problems: Vec<String>,
    /// Whether the last attempt made the console record an extract, in an entry that the mirror
    /// does not have yet.
    has_appended: bool,
    timestamper: Timestamper,
}

/// The outcome of a successful poll.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Progress {
    /// How many entries the mirror has.
    pub(crate) size: u64,
    /// The root of the mirror's tree.
    pub(crate) root: Hash,
    /// The ledger key that is in force.
    pub(crate) vkey: Vkey,
    /// How many entries this poll added.
    pub(crate) new: u64,
    /// How many entries a quorum has cosigned, if there is a witness policy.
    pub(crate) witnessed: Option<u64>,
    /// How many entries the monitor's own authority has stamped, if it has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) stamped: Option<u64>,
}

impl Monitor {
    /// Makes a monitor that continues where the last run in `dir` ended. Nothing is read before the
    /// first poll.
    pub(crate) fn new(config: Config, dir: PathBuf) -> Self {
        Self {
            config,
            folder: Folder(dir),
            mirror: None,
            witness_problems: Vec::new(),
            has_appended: false,
            timestamper: Timestamper::default(),
        }
    }

    /// Verifies the new entries, and sends a notice of each use of the recovery key in them.
    ///
    /// A failure of the kind [`Kind::Unreadable`] or [`Kind::ContentMissing`] may pass by itself. A
    /// violation is saved in the folder and sent to the webhook, and every later poll fails with it
    /// until it is moved away.
    pub(crate) fn poll(&mut self) -> Result<Progress, Failure> {
        let outcome = self.check().and_then(|first| match self.has_appended {
            // Poll again for the entries that the monitor itself has just caused, because a restore
            // from the mirror needs them too.
            true => self.check().map(|second| Progress { new: first.new + second.new, ..second }),
            false => Ok(first),
        });
        let sent = notice::send_all(&self.folder, &self.config);
        let progress = outcome?;
        sent?;
        let warnings = self.mirror.as_ref().map(|mirror| Warning::all_of(&mirror.end.state));
        let mut options = Options::new(progress.vkey.clone());
        options.allow.clone_from(&self.config.allow);
        refuse_shortfalls(&warnings.unwrap_or_default(), &options).map_or(Ok(progress), Err)
    }

    /// Makes one attempt, or two if the first failure may be transient, and handles a violation.
    fn check(&mut self) -> Result<Progress, Failure> {
        if let Some(failure) = violation::load_saved(&self.folder)? {
            return Err(self.raise(failure));
        }
        let mut failed = match self.attempt() {
            Ok(progress) => return Ok(progress),
            Err(failed) => failed,
        };
        let kind = failed.failure().kind;
        if self.is_violation(kind) && !matches!(kind, Kind::Fork | Kind::BrokenRule) {
            log(format_args!("looking again: {kind}: {}", failed.failure()));
            thread::sleep(RETRY_DELAY);
            failed = match self.attempt() {
                Ok(progress) => return Ok(progress),
                Err(failed) => failed,
            };
        }
        let failure = failed.failure();
        if !self.is_violation(failure.kind) {
            // A write may have failed with an unknown outcome, so the mirror is read again from the
            // folder.
            self.mirror.take_if(|_| failure.kind == Kind::Usage);
            return Err(failure);
        }
        match failed.save(&self.folder).and_then(|()| witnesses::stop_waiting(&self.folder)) {
            Ok(()) => Err(self.raise(failure)),
            // A full disk must not silence the alarm.
            Err(error) => {
                log(format_args!("the evidence is not kept: {error}"));
                self.config.notify(
                    "monitor.violation",
                    &failure,
                    host::now().to_string().as_bytes(),
                );
                Err(failure)
            }
        }
    }

    /// Tells the webhook that the ledger is not being checked, and why.
    pub(crate) fn report_stall(&self, failure: &Failure) {
        self.config.notify("monitor.stalled", failure, host::now().to_string().as_bytes());
    }

    /// Returns whether a failure is the ledger's fault. A wrong key is the user's mistake, unless
    /// the mirror shows that it is one of this ledger's keys.
    fn is_violation(&self, kind: Kind) -> bool {
        let is_known_key =
            self.mirror.as_ref().is_some_and(|mirror| mirror.has_key(&self.config.key));
        kind.verdict() == Verdict::Invalid && (kind != Kind::WrongKey || is_known_key)
    }

    /// Brings the mirror up to date, and compares it with the witnesses.
    fn attempt(&mut self) -> Result<Progress, PollFailure> {
        let Self { config, folder, mirror, witness_problems, has_appended, timestamper } = self;
        folder.finish_pending()?;
        if mirror.is_none() {
            *mirror = Mirror::open(folder, config)?.map(Arc::new);
        }
        let before = mirror.as_ref().map_or(0, |mirror| mirror.head().size);
        let origin =
            mirror.as_ref().map_or(&config.key, |mirror| mirror.end.state.ledger_key()).name();
        let mut round = config.policy.as_ref().map(|policy| WitnessRound::open(policy, origin));
        let remote = Remote::open(&config.source)?;
        let mut judge = || {
            let followed;
            (followed, *has_appended) = follow(config, folder, &remote, mirror.as_ref())?;
            let mirror = &**mirror.insert(followed);
            let (head, vkey) = (mirror.head(), mirror.end.state.ledger_key().clone());
            let witnessed = round.as_mut().map(|round| round.judge(&remote, mirror, folder));
            let (size, witnessed) = (head.size, witnessed.transpose()?);
            match witnessed.filter(|_| config.policy.as_ref().is_some_and(Policy::has_quorum)) {
                Some(covered) => witnesses::await_quorum(folder, covered, size, config.patience)?,
                None => witnesses::stop_waiting(folder)?,
            }
            let stamped = timestamper.update(config.tsa.as_ref(), &remote.evidence, mirror, folder);
            Ok(Progress { size, root: head.root, vkey, new: size - before, witnessed, stamped })
        };
        let outcome: Result<_, PollFailure> = judge();
        let now = round.map(|round| round.witness_problems).unwrap_or_default();
        now.iter().filter(|problem| !witness_problems.contains(problem)).for_each(log);
        *witness_problems = now;
        outcome.map_err(|failed| match failed.report.verdict {
            Verdict::Invalid => failed.with_both_sides(&remote, mirror.as_deref()),
            _ => failed,
        })
    }

    /// Sends a saved violation to the webhook unless that has been done, and returns it with advice
    /// for the user.
    fn raise(&self, mut failure: Failure) -> Failure {
        if !self.folder.path(NOTIFIED).exists() {
            let report = self.folder.read(REPORT).ok().flatten().unwrap_or_default();
            if self.config.notify("monitor.violation", &failure, &report) {
                // If this write fails, the next run sends the violation again.
                let _ = self.folder.write(NOTIFIED, format!("{}\n", host::now()).as_bytes());
            }
        }
        let place = self.folder.path(VIOLATION);
        let message = format!(
            "{failure} The evidence is in {}, and the monitor fails until that is moved away.",
            place.display()
        );
        failure.message = Failure::new(failure.kind, message).message;
        failure
    }
}

/// Brings the mirror up to the ledger's checkpoint. It also returns whether the console had to
/// record an extract for that.
fn follow(
    config: &Config,
    folder: &Folder,
    remote: &Arc<Remote>,
    mirror: Option<&Arc<Mirror>>,
) -> Result<(Arc<Mirror>, bool), PollFailure> {
    let served = &remote.checkpoint;
    // The mirror's newest key is trusted only if the user's key is in the mirror's history. Until
    // then, the replay must lead to the user's key.
    let known = mirror.filter(|mirror| mirror.has_key(&config.key));
    let key = known.map_or(&config.key, |mirror| mirror.end.state.ledger_key());
    let mut options = config.replay_options(key);
    if let Some(same) = known.filter(|mirror| mirror.head() == served.claimed_head())
        && served.verify(key).is_ok()
    {
        return Ok((Arc::clone(same), false));
    }
    options.resume = mirror.map(|mirror| mirror.end.clone());
    let mut update = MirrorUpdate::new(folder, remote, mirror.map(Arc::as_ref));
    let mut report = replay(&remote.pinned(), &options, |_, _| {}, |seen| update.see(seen));
    let Some(state) = report.state.take().filter(|_| report.verdict == Verdict::Valid) else {
        folder.finish_pending()?;
        // A resumed replay sees a fork only as a broken link or a short ledger, so the two trees
        // are compared.
        return Err(match mirror.map(|mirror| mirror.fork_or_rollback(remote)) {
            Some(Ok(Some(failed))) => failed,
            Some(Err(failure)) if failure.kind == Kind::Usage => failure.into(),
            _ => report.into(),
        });
    };
    let unfetched = update.fetch_restricted()?;
    if let Some(failure) = refuse_shortfalls(&unfetched, &options) {
        folder.finish_pending()?;
        return Err(failure.into());
    }
    for Warning { name, detail, .. } in unfetched {
        log(format_args!("warning {name}: {detail}"));
    }
    let before: Vec<_> = options.resume.iter().flat_map(|resume| resume.state.warnings()).collect();
    for (name, warned) in state.warnings().filter(|warning| !before.contains(warning)) {
        let (count, first) = (warned.count, warned.first);
        log(format_args!("warning {name}: {count} so far, the first at entry {first}"));
    }
    for missing in report.absent.missing() {
        log(format_args!("warning content-missing: the mirror lacks {missing}"));
    }
    let has_appended = !update.restricted.is_empty();
    Ok((Arc::new(update.commit(state)?), has_appended))
}
