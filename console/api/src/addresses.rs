//! The addresses of consoles that serve one ledger.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use serde::{Deserialize, Serialize};

/// Addresses in the order in which they are tried, from the last that worked. Clones move on together.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Addresses {
    urls: Vec<String>,
    #[serde(skip)]
    at: Arc<AtomicUsize>,
}

impl Addresses {
    /// Starts with the first.
    pub fn new(urls: Vec<String>) -> Self {
        Self { urls, at: Arc::default() }
    }

    /// All of them.
    pub fn all(&self) -> &[String] {
        &self.urls
    }

    /// The one in use.
    pub fn current(&self) -> &str {
        self.urls.get(self.at.load(Relaxed)).map_or("", String::as_str)
    }

    pub(crate) fn move_on(&self) {
        self.at.store((self.at.load(Relaxed) + 1) % self.urls.len().max(1), Relaxed);
    }

    /// The same addresses, spelt otherwise.
    pub(crate) fn respelt(&self, urls: Vec<String>) -> Self {
        Self { urls, at: Arc::clone(&self.at) }
    }
}

impl From<&str> for Addresses {
    fn from(url: &str) -> Self {
        Self::new(vec![url.into()])
    }
}
