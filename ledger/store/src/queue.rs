//! What waits for the sequencer, in three lanes, so that no flood keeps a revocation waiting.

use std::collections::VecDeque;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use crate::sequencer::Job;
use crate::{Error, Proposal};

/// The most proposals that wait in one lane. One more gets [`Error::Busy`].
pub const QUEUE_DEPTH: usize = 4096;
/// The most bytes of blobs that wait in one lane.
const LANE_BYTES: usize = 256 << 20;
/// The most proposals in one commit.
const MAX_BATCH: usize = 1024;

#[derive(Default)]
pub(crate) struct Queue {
    waiting: Mutex<Waiting>,
    arrived: Condvar,
}

#[derive(Default)]
struct Waiting {
    /// Withdrawals, all else, and other systems' events.
    lanes: [Lane; 3],
    arrivals: u64,
    closed: bool,
}

#[derive(Default)]
struct Lane {
    /// Each with its place in the order of arrival.
    jobs: VecDeque<(u64, Job)>,
    bytes: usize,
}

impl Queue {
    pub(crate) fn push(&self, job: Job) -> Result<(), Error> {
        let (lane, bytes) = (lane_of(&job.0), blob_bytes(&job.0));
        let Waiting { lanes, arrivals, closed } = &mut *self.lock();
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

    /// Waits for the next batch, which is empty once the queue is closed and drained. The lanes
    /// decide what gets into it, and the order of arrival holds within it.
    pub(crate) fn take(&self) -> Vec<Job> {
        let is_idle = |it: &mut Waiting| !it.closed && it.lanes.iter().all(|it| it.jobs.is_empty());
        let waiting = self.arrived.wait_while(self.lock(), is_idle);
        let mut batch = Vec::new();
        for Lane { jobs, bytes } in &mut waiting.unwrap_or_else(PoisonError::into_inner).lanes {
            let taken = jobs.drain(..jobs.len().min(MAX_BATCH - batch.len()));
            batch.extend(taken.inspect(|(_, (proposal, _))| *bytes -= blob_bytes(proposal)));
        }
        batch.sort_by_key(|(arrival, _)| *arrival);
        batch.into_iter().map(|(_, job)| job).collect()
    }

    pub(crate) fn close(&self) {
        self.lock().closed = true;
        self.arrived.notify_one();
    }

    fn lock(&self) -> MutexGuard<'_, Waiting> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The sequencer's end of the queue. Should the sequencer die, nobody is left waiting for it.
pub(crate) struct Taker<'a>(pub(crate) &'a Queue);

impl Drop for Taker<'_> {
    fn drop(&mut self) {
        *self.0.lock() = Waiting { closed: true, ..Waiting::default() };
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
