//! The addresses of consoles that serve one ledger.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use serde::{Deserialize, Serialize};

/// The addresses of one or more consoles, which are tried in turn, starting from the last one that
/// worked. Clones share the position.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Addresses {
    urls: Vec<String>,
    #[serde(skip)]
    at: Arc<AtomicUsize>,
}

impl Addresses {
    /// Makes a list whose current address is the first of `urls`.
    pub fn new(urls: Vec<String>) -> Self {
        Self { urls, at: Arc::default() }
    }

    /// Returns every address.
    pub fn all(&self) -> &[String] {
        &self.urls
    }

    /// Returns the address that is in use.
    pub fn current(&self) -> &str {
        self.urls.get(self.at.load(Relaxed)).map_or("", String::as_str)
    }

    pub(crate) fn move_on(&self) {
        self.at.store((self.at.load(Relaxed) + 1) % self.urls.len().max(1), Relaxed);
    }

    /// Returns a list that shares this one's position, with the same addresses in their normalized
    /// form.
    pub(crate) fn with_urls(&self, urls: Vec<String>) -> Self {
        Self { urls, at: Arc::clone(&self.at) }
    }
}

impl From<&str> for Addresses {
    fn from(url: &str) -> Self {
        Self::new(vec![url.into()])
    }
}
