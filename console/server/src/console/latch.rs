//! Counting wrong passphrases, so that guessing one is slow.

use std::sync::Arc;
use std::time::{Duration, Instant};

use sigledger_runtime::http::Refusal;
use tokio::sync::Mutex;

/// How many wrong passphrases cost no wait. After that, each brings a wait that doubles, up to a
/// limit.
const FREE_ATTEMPTS: u32 = 3;

const LONGEST_WAIT: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(crate) struct Latch {
    /// The wrong attempts so far. The lock is held while a passphrase is hashed, so that only one
    /// is hashed at a time.
    pub(super) attempts: Arc<Mutex<Attempts>>,
}

#[derive(Default)]
pub(crate) struct Attempts {
    wrong: u32,
    pub(super) not_before: Option<Instant>,
}

impl Attempts {
    pub(crate) fn count_wrong(&mut self) -> Refusal {
        self.wrong = self.wrong.saturating_add(1);
        let wait = |over| Duration::from_secs(2_u64.saturating_pow(over)).min(LONGEST_WAIT);
        self.not_before =
            self.wrong.checked_sub(FREE_ATTEMPTS).map(|over| Instant::now() + wait(over));
        tracing::warn!(attempts = self.wrong, "someone gave a wrong passphrase");
        Refusal::forbidden("passphrase_wrong", "The passphrase is wrong.")
    }
}
