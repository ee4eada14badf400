use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread;

use sigledger_api::log::{Found, Search};
use sigledger_api::{Client, Page};

use crate::Console;

/// A TCP relay in front of a console's sensor listener, which can lose a request or a reply.
///
/// It cannot see into TLS, so it asks the ledger: the console commits before it answers, and so the
/// first bytes that it sends after a new entry are the reply. That holds only for a sensor that has no
/// live channel.
pub struct Relay {
    address: SocketAddr,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    loss: Mutex<Option<Loss>>,
    lost: AtomicUsize,
    broken: AtomicBool,
    /// How many more chunks of bytes may pass, in either direction. `None` means no limit.
    allowance: Mutex<Option<usize>>,
    closed: AtomicBool,
}

/// An order to lose replies once `search` finds an entry.
struct Loss {
    api: Client,
    search: Search,
    once: bool,
}

impl Relay {
    /// Starts a relay that loses nothing yet.
    pub fn to(console: &Console) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self { address: listener.local_addr().unwrap(), shared: Arc::default() };
        let (shared, target) = (relay.shared.clone(), console.sensor_address().to_owned());
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                if shared.closed.load(SeqCst) {
                    break;
                }
                let (shared, target) = (shared.clone(), target.clone());
                thread::spawn(move || shared.carry(&client, &target));
            }
        });
        relay
    }

    /// Returns the URL to give a sensor as its `--url`.
    pub fn url(&self) -> String {
        format!("https://{}", self.address)
    }

    /// Waits for the next request that logs an entry of this type, and cuts the connection instead
    /// of passing its reply.
    pub fn lose_reply_to(&self, console: &Console, kind: &str) {
        self.arm(console, kind, true);
    }

    /// Like [`Self::lose_reply_to`], but also loses every later reply until [`Self::mend`].
    pub fn break_at(&self, console: &Console, kind: &str) {
        self.arm(console, kind, false);
    }

    /// Loses everything that the console sends, until [`Self::mend`].
    pub fn break_now(&self) {
        self.shared.broken.store(true, SeqCst);
    }

    /// Passes this many more chunks of requests and replies, and loses the rest until
    /// [`Self::mend`].
    pub fn break_after(&self, pieces: usize) {
        *self.shared.allowance.lock().unwrap() = Some(pieces);
    }

    /// Makes the relay pass everything again.
    pub fn mend(&self) {
        *self.shared.allowance.lock().unwrap() = None;
        self.shared.broken.store(false, SeqCst);
        *self.shared.loss.lock().unwrap() = None;
    }

    /// Returns how many requests and replies the relay has lost.
    pub fn lost(&self) -> usize {
        self.shared.lost.load(SeqCst)
    }

    fn arm(&self, console: &Console, kind: &str, once: bool) {
        let cursor = Some(console.size() - 1);
        let search = Search { kind: Some(kind.into()), cursor, ..Search::default() };
        *self.shared.loss.lock().unwrap() = Some(Loss { api: console.api().clone(), search, once });
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.shared.closed.store(true, SeqCst);
        // This connection wakes the accepting thread, so that it ends.
        let _ = TcpStream::connect(self.address);
    }
}

impl Shared {
    fn carry(&self, client: &TcpStream, target: &str) -> io::Result<()> {
        let console = &TcpStream::connect(target)?;
        client.set_nodelay(true).and(console.set_nodelay(true))?;
        thread::scope(|scope| {
            scope.spawn(|| pass(client, console, || self.is_spent()));
            pass(console, client, || self.broken.load(SeqCst) || self.is_spent() || self.loses())
        })
    }

    fn is_spent(&self) -> bool {
        let mut allowance = self.allowance.lock().unwrap();
        let spent = *allowance == Some(0);
        *allowance = allowance.map(|left| left.saturating_sub(1));
        self.lost.fetch_add(spent.into(), SeqCst);
        spent
    }

    fn loses(&self) -> bool {
        let mut armed = self.loss.lock().unwrap();
        let Some(Loss { api, search, once }) = &*armed else { return false };
        let found = api.get::<Page<Found>>("/api/v1/entries", search);
        if !found.is_ok_and(|page| !page.items.is_empty()) {
            return false;
        }
        if *once {
            *armed = None;
        }
        self.lost.fetch_add(1, SeqCst);
        true
    }
}

/// Copies bytes until `loses` says to drop a chunk, and then cuts the connection.
fn pass(mut from: &TcpStream, mut to: &TcpStream, loses: impl Fn() -> bool) -> io::Result<()> {
    let mut bytes = [0; 16 << 10];
    while let Ok(count @ 1..) = from.read(&mut bytes) {
        if loses() || to.write_all(&bytes[..count]).is_err() {
            break;
        }
    }
    to.shutdown(Shutdown::Both)
}
