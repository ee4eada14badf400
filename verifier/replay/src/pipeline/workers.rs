//! Runs a function on batches of items, on several threads, and keeps the results in order.
//!
//! Each batch is split into one share for each worker. A share's results go back to the worker that
//! made them to be freed, because an entry is some twenty allocations, and freeing those from
//! another core takes a fifth of a quick replay.

use std::sync::mpsc::{Receiver, Sender, SyncSender, channel, sync_channel};
use std::thread;

/// How many batches may wait before a worker, and how many after it.
const QUEUED_BATCHES: usize = 2;

/// Receives the results in order, on the caller's thread.
pub(super) trait Consumer<U> {
    /// Takes the next result.
    fn take(&mut self, result: &U);

    /// Is called after the last result of each batch, and returns whether more batches are wanted.
    fn end_batch(&mut self) -> bool;
}

/// Calls `work` on each item that `produce` sends, and hands the results to `consumer`.
///
/// It starts `workers` threads for `work` and one for `produce`, or none at all if `workers` is 0.
/// It returns what `produce` returned, or `None` if the thread of `produce` panicked.
#[allow(clippy::disallowed_methods, reason = "the caller has asked for these threads")]
pub(super) fn run<T: Send, U: Send, R: Send>(
    workers: usize,
    produce: impl FnOnce(&mut dyn FnMut(Vec<T>) -> bool) -> R + Send,
    work: &(impl Fn(T) -> U + Sync),
    consumer: &mut impl Consumer<U>,
) -> Option<R> {
    if workers == 0 {
        return Some(produce(&mut |batch| {
            batch.into_iter().for_each(|item| consumer.take(&work(item)));
            consumer.end_batch()
        }));
    }
    thread::scope(|threads| {
        let start_worker = |_| {
            let (input, shares) = sync_channel::<Vec<T>>(QUEUED_BATCHES);
            let (finished, results) = sync_channel(QUEUED_BATCHES);
            let (give_back, spent) = channel::<Vec<U>>();
            threads.spawn(move || {
                shares.into_iter().try_for_each(|share| {
                    spent.try_iter().for_each(drop);
                    finished.send(share.into_iter().map(work).collect()).ok()
                })
            });
            (input, Output { results, give_back })
        };
        let (inputs, outputs): (Vec<_>, Vec<_>) = (0..workers).map(start_worker).unzip();
        let producer = threads.spawn(move || produce(&mut |batch| distribute(&inputs, batch)));
        while outputs.iter().all(|output| output.hand_to(consumer)) && consumer.end_batch() {}
        // Closing the outputs stops the workers, and that stops the producer.
        drop(outputs);
        producer.join().ok()
    })
}

/// Sends each worker its share of a batch, and returns whether the workers are still running.
fn distribute<T>(inputs: &[SyncSender<Vec<T>>], batch: Vec<T>) -> bool {
    let (share, mut items) = (batch.len().div_ceil(inputs.len()), batch.into_iter());
    inputs.iter().all(|input| input.send(items.by_ref().take(share).collect()).is_ok())
}

/// The consumer's end of one worker.
struct Output<U> {
    results: Receiver<Vec<U>>,
    give_back: Sender<Vec<U>>,
}

impl<U> Output<U> {
    /// Hands the worker's next share to `consumer`, and returns whether there was one.
    fn hand_to(&self, consumer: &mut impl Consumer<U>) -> bool {
        let Ok(share) = self.results.recv() else { return false };
        share.iter().for_each(|result| consumer.take(result));
        // After the last batch the worker has ended, so the share is freed here.
        let _ = self.give_back.send(share);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Collects at most `limit` batches.
    #[derive(Default)]
    struct Collector {
        batches: Vec<Vec<usize>>,
        current: Vec<usize>,
        limit: usize,
    }

    impl Consumer<usize> for Collector {
        fn take(&mut self, result: &usize) {
            self.current.push(*result);
        }

        fn end_batch(&mut self) -> bool {
            self.batches.push(std::mem::take(&mut self.current));
            self.batches.len() < self.limit
        }
    }

    #[test]
    fn batches_of_any_size_come_out_whole_and_in_order() {
        let (sizes, double) = ([0, 1, 2, 3, 255, 1024, 1], |number: usize| number * 2);
        for workers in [0, 1, 3] {
            let mut collector = Collector { limit: usize::MAX, ..Collector::default() };
            let produce = |send: &mut dyn FnMut(_) -> bool| {
                sizes.iter().all(|size| send(Vec::from_iter(0..*size)))
            };
            assert_eq!(run(workers, produce, &double, &mut collector), Some(true));
            assert_eq!(collector.batches, sizes.map(|size| Vec::from_iter((0..size).map(double))));
        }
    }

    #[test]
    fn a_consumer_that_wants_no_more_stops_the_producer() {
        for workers in [0, 3] {
            let mut collector = Collector { limit: 2, ..Collector::default() };
            let produce = |send: &mut dyn FnMut(_) -> bool| (0..1000).all(|item| send(vec![item]));
            assert_eq!(run(workers, produce, &|item| item, &mut collector), Some(false));
            assert_eq!(collector.batches, [[0], [1]]);
        }
    }
}
