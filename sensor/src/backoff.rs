//! Exponential backoff with jitter.

use std::time::Duration;

use sigledger_host as host;

/// Waits that double up to a limit. Each wait is shortened by up to half at random, so that sensors
/// that failed together do not retry together.
pub(crate) struct Backoff {
    first: Duration,
    longest: Duration,
    next: Duration,
}

impl Backoff {
    pub(crate) fn new(first: Duration, longest: Duration) -> Self {
        Self { first, longest, next: first }
    }

    pub(crate) fn wait(&mut self) -> Duration {
        let whole = self.next.min(self.longest);
        self.next = whole.saturating_mul(2);
        let jitter = host::random().map_or(0, u16::from_be_bytes);
        whole - whole / 2 / u32::from(u16::MAX) * u32::from(jitter)
    }

    pub(crate) fn reset(&mut self) {
        self.next = self.first;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_to_the_limit_with_jitter_and_start_again() {
        let mut backoff = Backoff::new(Duration::from_secs(2), Duration::from_secs(10));
        let waits = [2, 4, 8, 10, 10, 10].map(|whole| {
            let wait = backoff.wait();
            assert!((whole * 500..=whole * 1000).contains(&wait.as_millis()), "{wait:?}");
            wait
        });
        assert!(waits[3] != waits[4] || waits[4] != waits[5]);
        backoff.reset();
        assert!(backoff.wait() <= Duration::from_secs(2));
    }
}
