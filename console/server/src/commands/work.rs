//! Gives a sensor the commands that it may run, and receives the output that has been released.

use sigledger_api::sensor::{Job, Release, Reported, Work, WorkRequest};
use sigledger_core::approval::{
    Approvals, Basis, Command, CommandDispatched, DELIVERY_NEEDS_RELEASE, OutputDelivered, Stage,
};
use sigledger_core::{Actor, BlobRef, Draft, Id, Receipt, Timestamp};
use sigledger_runtime::http::{Answer, Refusal, blocking};
use sigledger_store::{Error, Proposal, View};

use super::context::CommandsContext;
use super::views;
use crate::fleet::cursors::command_cursor;
use crate::fleet::peer::Peer;

/// The most outputs that are held in memory at once.
pub(crate) const MAX_UPLOADS: usize = 2;
const MAX_RELEASES: usize = 100;

/// Returns what a sensor should run and hand over. If the sensor is idle, its oldest approved
/// command is dispatched first.
pub(crate) async fn offer(
    context: &CommandsContext,
    peer: Peer,
    request: WorkRequest,
) -> Answer<Work> {
    let (view, now) = context.read()?;
    let (approvals, (sensor, _)) = (view.state().approvals(), peer.admit(&view, now)?);
    if !request.busy && dispatched(approvals, sensor).is_none() {
        let ready = approvals
            .open_commands(sensor)
            .filter_map(|command| Some((command, view.state().approval_of(command, now)?)));
        if let Some((command, approval)) = ready.min_by_key(|(command, _)| command.index) {
            match context
                .append(Draft::new(
                    Actor::Console,
                    &command.manifest.command,
                    CommandDispatched { approval },
                ))
                .await
            {
                // A rejection, a revocation or an unpinning came first.
                Ok(_) | Err(Error::Refused(_)) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }
    let (view, now) = context.read()?;
    blocking(move || work(&view, peer.admit(&view, now)?.0, now, &request)).await
}

/// Stores the released output of the command `id`. `body` yields `stdout_bytes` bytes of standard
/// output and then standard error, and is awaited only if the output has been released.
pub(crate) async fn deliver(
    context: &CommandsContext,
    peer: &Peer,
    id: Id,
    stdout_bytes: usize,
    body: impl Future<Output = Answer<Vec<u8>>>,
) -> Answer<Reported> {
    // The release is checked before the body is read, and again afterwards.
    let releasable = || {
        let (view, now) = context.read()?;
        let ((sensor, _), command) = (peer.admit(&view, now)?, views::find(&view, &id)?);
        match (view.state().release_of(command, now), command.output()) {
            _ if command.manifest.sensor != *sensor => {
                Err(Refusal::forbidden("forbidden", "That is another sensor's command."))
            }
            _ if command.stage == Stage::Delivered => Ok(None),
            (Some(release), Some(output)) => Ok(Some((release, *output))),
            _ => Err(DELIVERY_NEEDS_RELEASE.broken("a release", "none").into()),
        }
    };
    let again = Reported { index: None };
    if releasable()?.is_none() {
        return Ok(again);
    }
    let _turn = context
        .uploads
        .try_acquire()
        .map_err(|_| Refusal::busy("Too much output is arriving; try again."))?;
    let mut stdout = body.await?;
    let Some((release, output)) = releasable()? else { return Ok(again) };
    let proposal = blocking(move || {
        let stderr = stdout.split_off(stdout_bytes.min(stdout.len()));
        let event = OutputDelivered {
            release,
            output,
            stdout: BlobRef::of(&stdout),
            stderr: BlobRef::of(&stderr),
        };
        Ok(Proposal::from(Draft::new(Actor::Console, &id, event)).blob(stdout).blob(stderr))
    });
    Ok(Reported { index: Some(context.append(proposal.await?).await?.index) })
}

/// Returns the sensor's dispatched command. A sensor has one at a time, and is offered it until it
/// reports the result.
fn dispatched<'a>(approvals: &'a Approvals, sensor: &Id) -> Option<&'a Command> {
    approvals.open_commands(sensor).find(|command| command.stage == Stage::Dispatched)
}

fn work(view: &View, sensor: &Id, now: Timestamp, request: &WorkRequest) -> Answer<Work> {
    let approvals = view.state().approvals();
    let later = |indexes: &mut dyn Iterator<Item = u64>| {
        receipts(view, indexes.filter(|index| *index > request.after))
    };
    let of = |basis: &Basis| receipts(view, basis.entries.iter().copied());
    let job = dispatched(approvals, sensor)
        .filter(|_| !request.busy)
        .and_then(|command| Some((command, command.dispatch.as_ref()?)));
    let job = job.map(|(command, (index, basis))| {
        Answer::Ok(Job {
            request: view.receipt(command.index)?,
            script: views::script(view, command)?,
            dispatch: view.receipt(*index)?,
            approvals: of(basis)?,
        })
    });
    let releases = approvals.open_commands(sensor).filter_map(|command| {
        let basis = view.state().release_of(command, now)?;
        Some(of(&basis).map(|approvals| Release {
            command: command.manifest.command.clone(),
            by: basis.by,
            approvals,
        }))
    });
    Ok(Work {
        cursor: command_cursor(approvals, sensor),
        checkpoint: view.checkpoint().to_string(),
        consistency: view.consistency(request.seen)?,
        code_keys: later(&mut approvals.code_keys().iter().map(|(index, _)| index))?,
        revocations: later(&mut approvals.host(sensor).revoked.values().copied())?,
        job: job.transpose()?,
        releases: releases.take(MAX_RELEASES).collect::<Answer<_>>()?,
    })
}

fn receipts(view: &View, indexes: impl Iterator<Item = u64>) -> Answer<Vec<Receipt>> {
    indexes.map(|index| Ok(view.receipt(index)?)).collect()
}
