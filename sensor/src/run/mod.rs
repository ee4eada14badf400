//! The loop of an enrolled sensor.

mod claims;
mod comeback;
mod fetch;
mod live;
mod load;
mod pace;
mod quorum;
mod renew;
mod work;

use std::convert::Infallible;
use std::path::PathBuf;
use std::thread;
use std::time::Duration;

use anyhow::Result;
use sigledger_api::host;
use sigledger_api::sensor::{News, Run};
use sigledger_core::Digest;
use tracing::{error, info, warn};

use self::comeback::Applicant;
use self::live::Live;
use self::load::Watch;
use self::pace::Pace;
use self::work::Shift;
use crate::command::Desk;
use crate::folder::Folder;
use crate::health::{Alarm, Health};
use crate::policy::Shelf;
use crate::session::{Place, Session, hold};
use crate::witnesses::{Unwitnessed, Witnesses};

/// How late a heartbeat may be before `status` says that the sensor has stopped.
const STALE_AFTER: Duration = Duration::from_secs(90);
/// How long the reload at start-up may put off the first heartbeat.
const FIRST_BEAT: Duration = Duration::from_secs(1);
/// How often the sensor looks whether a command or an upload has ended.
const POLL: Duration = Duration::from_millis(20);
/// How often it looks whether the wall clock has jumped, or the witnesses have caught up.
const TICK: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The time between heartbeats
    #[arg(long, env = "SIGLEDGER_HEARTBEAT", value_name = "TIME", default_value = "15s", value_parser = host::parse_duration)]
    heartbeat: Duration,
    /// Where to install policy: the pack is in DIR/current, which all may read [default: policy in
    /// the state folder]
    #[arg(long, env = "SIGLEDGER_POLICY_DIR", value_name = "DIR")]
    policy_dir: Option<PathBuf>,
    /// A shell command that loads the pack. It gets SIGLEDGER_POLICY_PATH, _NAME, _VERSION and _MODE
    #[arg(long, env = "SIGLEDGER_RELOAD_COMMAND", value_name = "COMMAND")]
    reload_command: Option<String>,
    /// How long the reload command may take
    #[arg(long, env = "SIGLEDGER_RELOAD_TIMEOUT", value_name = "TIME", default_value = "60s", value_parser = host::parse_duration)]
    reload_timeout: Duration,
    /// Load YAML files in the policy folder that have no .sig. The console shows the sensor as degraded
    #[arg(long, env = "SIGLEDGER_ALLOW_UNSIGNED_POLICY")]
    allow_unsigned_policy: bool,
    /// Hold no live channel to the console, and get all news from heartbeats
    #[arg(long, env = "SIGLEDGER_NO_LIVE")]
    no_live: bool,
    /// A tlog-policy file. A new policy, mode, command or release waits until its quorum has cosigned it
    #[arg(long, env = "SIGLEDGER_WITNESS_POLICY", value_name = "FILE")]
    witness_policy: Option<PathBuf>,
    /// How old a cosignature may be, by this machine's clock
    #[arg(long, env = "SIGLEDGER_WITNESS_MAX_AGE", value_name = "TIME", default_value = "10m", value_parser = host::parse_duration)]
    #[arg(requires = "witness_policy")]
    witness_max_age: Duration,
}

struct Sensor<'a> {
    options: &'a Options,
    session: Session<'a>,
    /// While there is one, it asks in place of heartbeats.
    applicant: Option<Applicant<'a>>,
    live: Option<Live>,
    health: Health,
    pace: Pace,
    /// What was wrong with the last heartbeat, the last work on policy, and the last on commands.
    alarms: [Option<Alarm>; 3],
    /// How many seconds of skew the console tolerates, once it has said.
    tolerance: Option<u64>,
    /// The newest request to renew that has been heard of.
    generation: u64,
    /// How many times in a row a report has not got through.
    failed_reports: u32,
    /// The policy cursor of the last heartbeat, if that was answered and accepted.
    cursor: Option<u64>,
    /// The cursor of the last offer. It is not saved, so a restart tries a refused pack again.
    handled: u64,
    /// The cursor of an offer that waits for the witnesses, and the entry that they must cover.
    awaited: Option<(u64, u64)>,
    witnesses: Option<Witnesses>,
    shelf: Shelf,
    watch: Watch,
    desk: Desk,
    shift: Shift,
}

/// Returns only when the sensor cannot go on.
pub(crate) fn run(folder: &Folder, options: &Options) -> Result<Infallible> {
    let (folder, state) = folder.take()?;
    state.enrolled()?;
    let policy = options.witness_policy.as_ref();
    let policy =
        policy.map(|path| quorum::read_policy(path, state.vkey.first_origin())).transpose()?;
    info!("sensor {} ({}) reports to {}", state.id(), state.name, state.route);
    let mut session = Session::new(&folder, state, Place::Current);
    session.run = Some(random_run()?);
    let mut sensor = Sensor {
        options,
        applicant: Applicant::of(&mut session)?,
        live: (!options.no_live).then(Live::start).transpose()?,
        health: Health { alarm: None, skew: None, ..folder.health().unwrap_or_default() },
        pace: Pace::new(options.heartbeat.min(FIRST_BEAT), options.heartbeat),
        alarms: [None, None, None],
        tolerance: None,
        generation: 0,
        failed_reports: 0,
        cursor: None,
        handled: 0,
        awaited: None,
        witnesses: policy.map(|policy| Witnesses { policy, max_age: options.witness_max_age }),
        shelf: Shelf::new(&options.policy_dir.clone().unwrap_or_else(|| folder.policy_dir()))?,
        watch: Watch::new(session.state.policy.outbox.applied()),
        desk: Desk::of(&folder, &session.state),
        shift: Shift::default(),
        session,
    };
    // The pack on disk is loaded before the console is called, since the console may be down.
    sensor.tend_policy()?;
    sensor.tend_commands()?;
    loop {
        sensor.beat()?;
        sensor.await_operator()?;
        let waiting = sensor.session.state.policy.outbox.waiting();
        sensor.tend_policy()?;
        if sensor.cursor.is_some() && sensor.session.state.policy.outbox.waiting() > waiting {
            sensor.beat()?;
        }
        sensor.tend_commands()?;
        sensor.rest();
    }
}

impl Sensor<'_> {
    /// One heartbeat, and then each claim that is due. An error ends the run.
    fn beat(&mut self) -> Result<()> {
        let mut outcome = Ok(());
        if self.session.folder.halted().is_some() {
            self.session.appeal();
        }
        if self.applicant.is_none() {
            outcome = self.check_in().or_else(|error| self.come_back(error));
        }
        if self.applicant.is_some() {
            (self.cursor, self.shift.news) = (None, None);
            return Ok(());
        }
        let hold = outcome.as_ref().err().and_then(hold);
        let alarm = self.settle(outcome)?;
        // To be told to slow down is no news of what was wrong before.
        if hold.is_none() || self.alarms[0].is_none() {
            self.alarms[0] = alarm;
        }
        let schedule = self.health.schedule(self.session.state.enrolled()?);
        let wait = schedule.wait(self.session.skew.now(), self.options.heartbeat);
        self.pace.beat_in(wait);
        self.pace.hold_for(hold.unwrap_or_default());
        self.report(wait.max(hold.unwrap_or_default()));
        Ok(())
    }

    fn check_in(&mut self) -> Result<()> {
        (self.cursor, self.shift.news) = (None, None);
        let Some(news) = self.heartbeat()? else { return Ok(()) };
        (self.cursor, self.shift.news) = (Some(news.policy), Some((news.approvals, news.work)));
        let session = &mut self.session;
        let learned = match news.cas == session.state.cas.cursor {
            true => Ok(()),
            false => session.learn_cas(Session::client),
        };
        // A list of CAs that does not come must not hold up a renewal. A fork must.
        learned.as_ref().err().map_or(Ok(()), |error| session.folder.halt_on(error))?;
        session.folder.check_not_halted()?;
        // A sensor that enrolled without the ledger's first entry gets it with a certificate.
        let rootless = news.policy > 0 && !session.state.policy.keys.has_begun();
        let due = self.health.schedule(session.state.enrolled()?).is_due(session.skew.now());
        self.send_claims(due || news.renew || rootless).and(learned)
    }

    /// Checks the folder, and then acts on the console's news. An error ends the run.
    fn tend_policy(&mut self) -> Result<()> {
        let checked = self.load_policy();
        self.session.state.enrolled()?;
        let outcome = match self.fetch_policy() {
            Ok(true) => self.load_policy(),
            // The part of the offer that does not wait has been saved.
            Err(waits) if waits.is::<Unwitnessed>() => self.load_policy().and(Err(waits)),
            fetched => fetched.and(checked),
        };
        self.raise(1, outcome)
    }

    /// Closes what a crash left open, and then acts on the console's news. An error ends the run.
    fn tend_commands(&mut self) -> Result<()> {
        let outcome = self.close_journal().and_then(|()| self.fetch_work());
        self.raise(2, outcome)
    }

    /// Sleeps until a heartbeat is due, the console has news, or a command or an upload has ended.
    fn rest(&mut self) {
        let unreported =
            self.shift.is_idle() && self.session.state.commands.outbox.command.is_some();
        self.pace.retry_if(unreported || self.alarms.iter().any(Option::is_some));
        if self.alarms.iter().flatten().any(|alarm| alarm.code == Alarm::UNWITNESSED) {
            self.pace.beat_within(TICK);
        }
        loop {
            if self.shift.collect() {
                self.pace.hurry();
            }
            let left = self.pace.left();
            if left.is_zero() {
                return;
            }
            let nap = left.min(if self.shift.is_idle() { TICK } else { POLL });
            match self.live.as_mut().map(|live| live.wait(nap)) {
                Some(true) => self.pace.hurry(),
                Some(false) => {}
                None => thread::sleep(nap),
            }
        }
    }

    fn hang_up(&self) {
        if let Some(live) = &self.live {
            live.hang_up();
        }
    }

    /// Sets or clears one of the alarms. An error ends the run.
    fn raise(&mut self, which: usize, outcome: Result<()>) -> Result<()> {
        let alarm = self.settle(outcome)?;
        let changed = alarm.is_some() || self.alarms[which].is_some();
        self.alarms[which] = alarm;
        if changed {
            self.report(self.options.heartbeat);
        }
        Ok(())
    }

    /// Returns the news once its checkpoint is accepted, and nothing to act on while halted.
    fn heartbeat(&mut self) -> Result<Option<News>> {
        let halted = self.session.folder.halted().is_some();
        let address = self.session.state.route.urls.current().to_owned();
        let pulse = self.session.heartbeat()?;
        if self.session.state.route.urls.current() != address {
            info!(
                "{address} does not serve, so {} is used",
                self.session.state.route.urls.current()
            );
            self.hang_up();
        }
        (self.health.last_heartbeat, self.health.skew) =
            (Some(host::now()), Some(self.session.skew));
        (self.health.margin_seconds, self.tolerance) =
            (Some(pulse.margin_seconds), Some(pulse.max_skew_seconds));
        if let Some(live) = &self.live {
            live.offer(self.session.client()?);
        }
        if halted {
            return Ok(None);
        }
        self.session.follow(&pulse.checkpoint, &pulse.consistency)?;
        self.generation = pulse.news.generation;
        Ok(Some(pulse.news))
    }

    /// Records what must outlast the process, and names what is wrong. An error ends the run.
    fn settle(&self, outcome: Result<()>) -> Result<Option<Alarm>> {
        let Session { folder, state, skew, .. } = &self.session;
        outcome.as_ref().err().map_or(Ok(()), |error| folder.halt_on(error))?;
        state.enrolled()?;
        Ok(match folder.halted() {
            Some(why) => Some(Alarm::halted(&why, folder)),
            None => outcome.err().map(|error| Alarm::of(&error, state, skew.now())),
        })
    }

    /// Logs an alarm when it starts and when it ends, and leaves it for `status`. The next report
    /// is due after `wait`.
    fn report(&mut self, wait: Duration) {
        let skew =
            self.health.skew.filter(|skew| self.tolerance.is_some_and(|it| skew.exceeds(it)));
        let skewed =
            || skew.map(|skew| Alarm::new(Alarm::CLOCK_SKEW, format!("{skew}. Set the clock")));
        let alarm = self.alarms.iter().flatten().next().cloned().or_else(skewed);
        match (&self.health.alarm, &alarm) {
            (Some(old), Some(new)) if old.code == new.code => {}
            (_, Some(new)) if new.code == "unreachable" => warn!("{}; still trying", new.detail),
            (_, Some(new)) if new.code == sigledger_api::sensor::LOCKED => info!("{}", new.detail),
            (_, Some(new)) if new.code == Alarm::UNWITNESSED => info!("{}", new.detail),
            (_, Some(new)) => error!("{}: {}", new.code, new.detail),
            (Some(old), None) => info!("no longer {}", old.code),
            (None, None) => {}
        }
        (self.health.alarm, self.health.stale_at) = (alarm, Some(host::now() + wait + STALE_AFTER));
        // A full disk must not stop the heartbeats. The file goes stale, and `status` says so.
        let _ = self.session.folder.save_health(&self.health);
    }
}

fn random_run() -> Result<Run> {
    Ok(Run { id: Digest(host::random()?).into(), beat: 0 })
}
