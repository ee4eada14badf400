//! The proposals that wait for the sequencer. They wait in three lanes, so that no flood of other
//! writes can delay a revocation.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, PoisonError};

use tokio::sync::oneshot;

use super::proposal::Outcome;
use super::shared::Shared;
use crate::sync::lock;
use crate::{Error, Proposal};

/// The most proposals that wait in one lane. One more gets [`Error::Busy`].
pub const QUEUE_DEPTH: usize = 4096;
/// The most bytes of blobs that wait in one lane.
const LANE_BYTES: usize = 256 << 20;
/// The most proposals in one commit.
const MAX_BATCH: usize = 1024;

/// A proposal, and the channel for its answer.
type Job = (Proposal, oneshot::Sender<Outcome>);

#[derive(Default)]
pub(crate) struct Queue {
    waiting: Mutex<Waiting>,
    arrived: Condvar,
}

#[derive(Default)]
struct Waiting {
    /// In order of priority: withdrawals of trust, other changes, and other systems' events.
    lanes: [Lane; 3],
    arrivals: u64,
    closed: bool,
}

#[derive(Default)]
struct Lane {
    /// The waiting jobs, each with its position in the order of arrival.
    jobs: VecDeque<(u64, Job)>,
    bytes: usize,
}

impl Queue {
    pub(crate) fn push(&self, job: Job) -> Result<(), Error> {
        let (lane, bytes) = (lane_of(&job.0), blob_bytes(&job.0));
        let Waiting { lanes, arrivals, closed } = &mut *lock(&self.waiting);
        let lane = &mut lanes[lane];
        if *closed {
            return Err(Error::stopped());
        }
        if lane.jobs.len() >= QUEUE_DEPTH || lane.bytes + bytes > LANE_BYTES {
            return Err(Error::Busy);
        }
        lane.jobs.push_back((*arrivals, job));
        (lane.bytes, *arrivals) = (lane.bytes + bytes, *arrivals + 1);
        self.arrived.notify_one();
        Ok(())
    }

    /// Passes each batch to `commit` and sends the answers, until the queue is closed and empty.
    /// There is no timer: the next batch is whatever arrived during the last commit.
    pub(crate) fn serve(
        &self,
        shared: &Shared,
        commit: impl Fn(Vec<Proposal>) -> Result<Vec<Outcome>, Error>,
    ) {
        let _close = CloseOnDrop(self);
        while let Some(jobs) = Some(self.take()).filter(|jobs| !jobs.is_empty()) {
            let (proposals, replies): (Vec<_>, Vec<_>) = jobs.into_iter().unzip();
            let outcomes = commit(proposals).unwrap_or_else(|error| {
                if shared.failure().is_none_or(|last| last.to_string() != error.to_string()) {
                    tracing::error!(%error, "a commit failed; nothing is signed until the store is re-read");
                }
                shared.fail(error.clone());
                vec![Err(error); replies.len()]
            });
            for (reply, outcome) in replies.into_iter().zip(outcomes) {
                // The caller may have stopped waiting. Its entries stay in the ledger anyway.
                let _ = reply.send(outcome);
            }
        }
    }

    /// Waits for the next batch, which is empty once the queue is closed and drained. The lanes'
    /// priority decides which jobs get into the batch. Within it, they keep their order of arrival.
    fn take(&self) -> Vec<Job> {
        let is_idle = |waiting: &mut Waiting| {
            !waiting.closed && waiting.lanes.iter().all(|lane| lane.jobs.is_empty())
        };
        let waiting = self.arrived.wait_while(lock(&self.waiting), is_idle);
        let mut batch = Vec::new();
        for Lane { jobs, bytes } in &mut waiting.unwrap_or_else(PoisonError::into_inner).lanes {
            let taken = jobs.drain(..jobs.len().min(MAX_BATCH - batch.len()));
            batch.extend(taken.inspect(|(_, (proposal, _))| *bytes -= blob_bytes(proposal)));
        }
        batch.sort_by_key(|(arrival, _)| *arrival);
        batch.into_iter().map(|(_, job)| job).collect()
    }

    pub(crate) fn close(&self) {
        lock(&self.waiting).closed = true;
        self.arrived.notify_one();
    }
}

/// Closes and empties the queue when the sequencer's thread ends, so that a panic leaves no caller
/// waiting.
struct CloseOnDrop<'a>(&'a Queue);

impl Drop for CloseOnDrop<'_> {
    fn drop(&mut self) {
        *lock(&self.0.waiting) = Waiting { closed: true, ..Waiting::default() };
    }
}

fn lane_of(proposal: &Proposal) -> usize {
    match (proposal.only_withdraws_trust(), proposal.only_records_events()) {
        (true, _) => 0,
        (_, false) => 1,
        (_, true) => 2,
    }
}

fn blob_bytes(proposal: &Proposal) -> usize {
    proposal.blobs.iter().map(|(_, bytes)| bytes.len()).sum()
}
