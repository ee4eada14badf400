//! Values that this process keeps for a short time, within a fixed amount of memory.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use sigledger_core::Digest;

use crate::sync::lock;

const MAX_VALUES: usize = 1024;
const MAX_BYTES: usize = 16 << 20;

/// Values under secret keys. When there is no room, the oldest is forgotten.
pub(super) struct Recent<T> {
    life: Duration,
    items: Mutex<VecDeque<Item<T>>>,
}

struct Item<T> {
    key: Digest,
    value: T,
    bytes: usize,
    since: Instant,
}

impl<T: Clone> Recent<T> {
    pub(super) const fn new(life: Duration) -> Self {
        Self { life, items: Mutex::new(VecDeque::new()) }
    }

    /// Keeps a value that takes about `bytes` of memory.
    pub(super) fn put(&self, key: Digest, value: T, bytes: usize) {
        let mut items = lock(&self.items);
        items.push_back(Item { key, value, bytes, since: Instant::now() });
        let mut total: usize = items.iter().map(|item| item.bytes).sum();
        while items.len() > MAX_VALUES || total > MAX_BYTES {
            total -= items.pop_front().map_or(total, |item| item.bytes);
        }
    }

    pub(super) fn get(&self, key: Digest) -> Option<T> {
        self.sweep();
        lock(&self.items).iter().find(|item| item.key == key).map(|item| item.value.clone())
    }

    /// Forgets the values whose time is over.
    pub(super) fn sweep(&self) {
        lock(&self.items).retain(|item| item.since.elapsed() < self.life);
    }
}
