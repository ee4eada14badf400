//! One thread for each core, which inspects its share of every batch.
//!
//! A share goes back to the thread that made it, to be freed. An entry is some twenty allocations,
//! and freeing them from another core takes a fifth of a quick replay.

use std::sync::mpsc::{Receiver, Sender, SyncSender, channel, sync_channel};
use std::thread::{self, Scope};

/// How many batches may wait on either side of a thread.
const AHEAD: usize = 2;

/// Where the batches go in.
pub(super) struct Intake<T>(Vec<SyncSender<Vec<T>>>);

/// Where they come out, in the same order. Dropping it stops the threads.
pub(super) struct Outlet<U>(Vec<Member<U>>);

struct Member<U> {
    done: Receiver<Vec<U>>,
    give_back: Sender<Vec<U>>,
}

pub(super) fn start<'a, T: Send + 'a, U: Send + 'a>(
    threads: &'a Scope<'a, '_>,
    work: &'a (impl Fn(T) -> U + Sync),
) -> (Intake<T>, Outlet<U>) {
    let hire = |_| {
        let (intake, shares) = sync_channel::<Vec<T>>(AHEAD);
        let ((to_outlet, done), (give_back, spent)) = (sync_channel(AHEAD), channel::<Vec<U>>());
        threads.spawn(move || {
            shares.into_iter().try_for_each(|share| {
                spent.try_iter().for_each(drop);
                to_outlet.send(share.into_iter().map(work).collect()).ok()
            })
        });
        (intake, Member { done, give_back })
    };
    let cores = thread::available_parallelism().map_or(1, usize::from);
    let (intakes, outlets) = (0..cores).map(hire).unzip();
    (Intake(intakes), Outlet(outlets))
}

impl<T> Intake<T> {
    /// Returns whether more are wanted.
    pub(super) fn send(&self, mut batch: impl ExactSizeIterator<Item = T>) -> bool {
        let each = batch.len().div_ceil(self.0.len());
        self.0.iter().all(|thread| thread.send(batch.by_ref().take(each).collect()).is_ok())
    }
}

impl<U> Outlet<U> {
    /// Shows each item of the next batch. Returns whether there was one.
    pub(super) fn visit(&self, mut visit: impl FnMut(&U)) -> bool {
        self.0.iter().all(|Member { done, give_back }| {
            let Ok(share) = done.recv() else { return false };
            share.iter().for_each(&mut visit);
            // After the last batch the thread has gone, and the share is freed here.
            let _ = give_back.send(share);
            true
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_of_any_size_come_out_whole_and_in_order() {
        let (sizes, double) = ([0, 1, 2, 3, 255, 1024, 1], |number: usize| number * 2);
        let batches = thread::scope(|threads| {
            let (intake, outlet) = start(threads, &double);
            threads.spawn(move || sizes.iter().all(|size| intake.send(0..*size)));
            let next = || {
                let mut batch = Vec::new();
                outlet.visit(|number| batch.push(*number)).then_some(batch)
            };
            Vec::from_iter(std::iter::from_fn(next))
        });
        assert_eq!(batches, sizes.map(|size| Vec::from_iter((0..size).map(double))));
    }
}
