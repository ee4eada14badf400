//! Takes commands from the console, and hands released output to it. Each happens on a thread of
//! its own, one at a time, so that heartbeats go on.

use std::io::{self, Read};
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, anyhow, ensure};
use sigledger_api::command::CLOCK_SKEW;
use sigledger_api::policy::CommandRules;
use sigledger_api::sensor::{self, Job, Release, Reported, Upload, Work, WorkRequest};
use sigledger_api::{Client, host};
use sigledger_core::approval::{CommandRequested, Digests, MAX_APPROVAL_TIME, Program};
use sigledger_core::policy::Mode;
use sigledger_core::{Entry, Id, Receipt};
use tracing::{error, info, warn};

use super::Sensor;
use crate::command::{Desk, Ending, Judge, Ready, Record, Refusal, Stream, reason};
use crate::policy::{Reader, event};

/// What this process knows of commands.
#[derive(Default)]
pub(super) struct Shift {
    /// The cursor and `work` of the last heartbeat, if that was answered and accepted.
    pub(super) news: Option<(u64, bool)>,
    /// The cursor of the last offer. It is not saved, so a restart asks for every revocation again.
    pub(super) handled: u64,
    running: Option<JoinHandle<Result<()>>>,
    uploading: Option<JoinHandle<Result<()>>>,
    /// Releases take turns, so that one that always fails holds up no other.
    last_upload: Option<Id>,
    /// Why the last upload failed, until the next ends or none is wanted.
    upload_error: Option<String>,
}

impl Shift {
    pub(super) fn is_idle(&self) -> bool {
        self.running.is_none() && self.uploading.is_none()
    }

    /// Collects the threads that have ended. Says whether there is then more to do at once.
    pub(super) fn collect(&mut self) -> bool {
        let ended = |slot: &mut Option<JoinHandle<Result<()>>>| {
            let thread = slot.take_if(|thread| thread.is_finished())?;
            Some(thread.join().unwrap_or_else(|_| Err(anyhow!("its thread failed"))))
        };
        let (ran, uploaded) = (ended(&mut self.running), ended(&mut self.uploading));
        if let Some(Err(error)) = &ran {
            error!("the command's outcome is lost: {error:#}");
        }
        if let Some(uploaded) = &uploaded {
            self.upload_error = uploaded.as_ref().err().map(|error| format!("{error:#}"));
        }
        ran.is_some() || matches!(uploaded, Some(Ok(())))
    }
}

impl Sensor<'_> {
    /// Closes the record of a command that was started and is not running: it never starts again.
    pub(super) fn close_journal(&mut self) -> Result<()> {
        let open = self.session.state.commands.outbox.command.clone();
        let Some(id) = open.filter(|_| self.shift.running.is_none()) else { return Ok(()) };
        match self.desk.record(&id)? {
            Some(record @ Record { ending: None, .. }) => {
                warn!("command {id} was started, and its outcome is unknown");
                self.desk.vault(&id).erase()?;
                self.desk.save_record(&Record { ending: Some(Ending::UNKNOWN), ..record })
            }
            None if self.desk.refusal(&id)?.is_none() => {
                self.session.commit(|state| state.commands.outbox.command = None)
            }
            _ => Ok(()),
        }
    }

    /// Gets the console's offer if it has news, and acts on what passes the checks.
    pub(super) fn fetch_work(&mut self) -> Result<()> {
        let Some((cursor, work)) = self.shift.news else { return Ok(()) };
        if self.session.folder.halted().is_some() || !(work || cursor != self.shift.handled) {
            self.shift.upload_error = None;
            return Ok(());
        }
        // A refusal is for ever, so no command is asked for while either side is behind the other.
        let (host, outbox) =
            (self.desk.decisions(&self.session.state)?, &self.session.state.commands.outbox);
        let room = self.desk.make_room(host::now());
        let busy = outbox.command.is_some()
            || self.shift.running.is_some()
            || outbox.decisions < host.all().len()
            || self.cursor != Some(self.handled)
            || room.is_err();
        let request =
            WorkRequest { seen: self.session.state.seen_size()?, after: self.shift.handled, busy };
        let offer = self.session.client()?.post(sensor::WORK, &request);
        let offer: Work = offer.context("cannot ask for commands")?;
        let head = self.session.follow(&offer.checkpoint, &offer.consistency)?;
        let reader = self.session.state.reader(Some(head));

        // Each part stands or falls alone, but nothing is judged before the revocations are durable.
        let mut trust = self.session.state.commands.trust.clone();
        let mut learned = trust.extend(&offer.code_keys, &reader);
        for receipt in &offer.revocations {
            learned = learned.and(trust.revoke(receipt, &reader, &host));
        }
        if trust != self.session.state.commands.trust {
            self.session.commit(|state| state.commands.trust = trust)?;
        }
        if learned.is_ok() {
            self.shift.handled = offer.cursor.min(head.size);
        }
        let taken = offer.job.filter(|_| !busy).map_or(Ok(()), |job| self.take(&job, &reader));
        let sent = self.hand_over(&offer.releases, &reader);
        learned.and(room).and(taken).and(sent)
    }

    /// Starts a job or refuses it, once and for all.
    fn take(&mut self, job: &Job, reader: &Reader) -> Result<()> {
        let request = reader.entry(&job.request).context("the console offers a command")?;
        event::<CommandRequested>(&request, "command.requested")?;
        let id = request.body().subject.id();
        ensure!(!self.desk.knows(&id)?, "the console offers command {id} again; it does not run");
        let receipts = job.approvals.iter().chain([&job.request, &job.dispatch]);
        self.await_quorum(format!("command {id}"), newest(receipts))?;

        // Held until the start, so that once `unpin` has returned, nothing starts on that key.
        let turn = self.desk.turn(&self.session.state)?;
        // A crash after this leaves a name with no record. Nothing has run, and it is judged anew.
        self.session.commit(|state| state.commands.outbox.command = Some(id.clone()))?;
        let (trust, now) = (&self.session.state.commands.trust, host::now());
        let judge = Judge { reader, host: &turn.decisions, trust, now };
        let (record, ready) = match self.prepare(&judge, job, &request) {
            Ok(prepared) => prepared,
            Err(cause) => {
                let keep_until = now + MAX_APPROVAL_TIME + CLOCK_SKEW;
                let refusal = Refusal { command: id, at: now, reason: reason(&cause)?, keep_until };
                error!("command {} refused: {}", refusal.command, refusal.reason);
                return self.desk.save_refusal(&refusal);
            }
        };

        // A crash after this leaves an outcome that is unknown, whether or not the script began.
        self.desk.save_record(&record)?;
        if let Some(terms) = &record.grant {
            self.session
                .commit(|state| *state.commands.trust.runs.entry(terms.id()).or_default() += 1)?;
        }
        info!("command {id} starts, on approval by {}", record.approval);
        let desk = self.desk.clone();
        self.shift.running = Some(thread::Builder::new().spawn(move || {
            let ending = ready.run(|| drop(turn))?;
            info!("command {id}: {ending}");
            if ending.output.is_none() {
                desk.vault(&id).erase()?;
            }
            desk.save_record(&Record { ending: Some(ending), ..record })
        })?);
        Ok(())
    }

    /// The approval comes first, so that a refusal tells a console without one nothing of the host.
    fn prepare(&self, judge: &Judge<'_>, job: &Job, request: &Entry) -> Result<(Record, Ready)> {
        let record = judge.job(job, request)?;
        self.check_policy(&record.manifest.program).context("the policy blocks it")?;
        let vault = self.desk.vault(&record.manifest.command);
        let ready = Ready::new(&record.manifest, &job.script, &vault)?;
        Ok((record, ready))
    }

    /// A `commands:` section holds in every mode, since the console sets the mode and is not trusted.
    fn check_policy(&self, program: &Program) -> Result<()> {
        let policy = &self.session.state.policy;
        ensure!(
            !policy.lacks_command_rules(),
            "the assigned pack failed to load, or was withdrawn"
        );
        match &policy.pack {
            Some(pack) => CommandRules::of(&self.checked_copy(pack)?)?.check(program)?,
            None => ensure!(policy.mode != Mode::Enforced, "no pack is in force"),
        }
        Ok(())
    }

    /// Starts the upload of one output whose release holds.
    fn hand_over(&mut self, releases: &[Release], reader: &Reader) -> Result<()> {
        let unreported = self.session.state.commands.outbox.command.as_ref();
        let due = releases.iter().filter(|release| Some(&release.command) != unreported);
        let last = self.shift.last_upload.as_ref();
        let next = due.min_by_key(|release| (Some(&release.command) <= last, &release.command));
        let Some(release) = next else {
            self.shift.upload_error = None;
            return Ok(());
        };
        if self.shift.uploading.is_none() {
            let id = self.shift.last_upload.insert(release.command.clone()).clone();
            let refused = || format!("the output of command {id} stays here");
            let record = self.desk.record(&id)?.context("it did not run").with_context(refused)?;
            ensure!(!record.delivered, "the console asks again for the output of command {id}");
            self.await_quorum(format!("the output of command {id}"), newest(&release.approvals))?;
            let (client, trust) = (self.session.client()?, &self.session.state.commands.trust);
            let host = self.desk.decisions(&self.session.state)?;
            let judge = Judge { reader, host: &host, trust, now: host::now() };
            let output = judge.release(release, &record).with_context(refused)?;
            let desk = self.desk.clone();
            self.shift.uploading = Some(thread::Builder::new().spawn(move || {
                upload(&client, &desk, record, output)
                    .with_context(|| format!("cannot hand over the output of command {id}"))
            })?);
        }
        self.shift.upload_error.clone().map_or(Ok(()), |error| Err(anyhow!(error)))
    }
}

fn newest<'a>(receipts: impl IntoIterator<Item = &'a Receipt>) -> u64 {
    receipts.into_iter().map(|receipt| receipt.index).max().unwrap_or(0)
}

fn upload(client: &Client, desk: &Desk, record: Record, output: Digests) -> Result<()> {
    let id = record.manifest.command.clone();
    let vault = desk.vault(&id);
    let stdout_bytes = vault.check(Stream::Stdout, output, &mut io::sink())?;
    vault.check(Stream::Stderr, output, &mut io::sink())?;
    let blobs = vault.open(Stream::Stdout)?.chain(vault.open(Stream::Stderr)?);
    let path = Client::path(sensor::OUTPUT, id.as_str(), "");
    client.upload::<Reported>(&path, &Upload { stdout_bytes }, blobs)?;
    info!("the output of command {id} was released, and is with the console");
    desk.save_record(&Record { delivered: true, ..record })?;
    vault.erase()
}
