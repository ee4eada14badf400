//! The live channel: a WebSocket on which the console signals that it has news. It only triggers a
//! heartbeat, so the sensor trusts nothing that arrives on it.

use std::net::{Shutdown, TcpStream};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use sigledger_api::{Client, ClientError, Problem};
use sigledger_core::text;
use tracing::{info, warn};

use crate::backoff::Backoff;

const FIRST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// After a connection has lasted this long, the backoff starts again from its shortest wait.
const STABLE_AFTER: Duration = Duration::from_secs(30);
/// The shortest time between two heartbeats that the channel triggers.
const MIN_WAKE_GAP: Duration = Duration::from_millis(500);

/// The main loop's handle on the thread that keeps the channel open.
pub(super) struct LiveChannel {
    shared: Arc<Shared>,
    wakeups: Receiver<()>,
    quiet_until: Instant,
}

#[derive(Default)]
struct Shared {
    connection: Mutex<Connection>,
    changed: Condvar,
}

#[derive(Default)]
struct Connection {
    /// The client to connect with, from the last heartbeat that was answered.
    client: Option<Client>,
    socket: Option<TcpStream>,
    /// How many times the main loop has called [`LiveChannel::disconnect`].
    generation: u64,
}

impl LiveChannel {
    pub(super) fn start() -> Result<Self> {
        let (shared, (wake, wakeups)) = (Arc::<Shared>::default(), mpsc::sync_channel(1));
        let for_thread = Arc::clone(&shared);
        let started = thread::Builder::new().spawn(move || for_thread.keep_open(&wake));
        started.context("cannot start the live channel")?;
        Ok(Self { shared, wakeups, quiet_until: Instant::now() })
    }

    /// Sets the client for the next connection.
    pub(super) fn set_client(&self, client: Client) {
        self.shared.lock().client = Some(client);
        self.shared.changed.notify_one();
    }

    /// Closes the channel because its credentials are out of date. It stays closed until
    /// [`Self::set_client`].
    pub(super) fn disconnect(&self) {
        let mut connection = self.shared.lock();
        (connection.client, connection.generation) = (None, connection.generation + 1);
        if let Some(socket) = connection.socket.take() {
            let _ = socket.shutdown(Shutdown::Both);
        }
        self.shared.changed.notify_one();
    }

    /// Waits for up to `longest`, and returns whether a heartbeat should be sent.
    pub(super) fn wait(&mut self, longest: Duration) -> bool {
        let quiet = self.quiet_until.saturating_duration_since(Instant::now());
        thread::sleep(quiet.min(longest));
        let woken = quiet < longest && self.wakeups.recv_timeout(longest - quiet).is_ok();
        if woken {
            self.quiet_until = Instant::now() + MIN_WAKE_GAP;
        }
        woken
    }
}

impl Shared {
    fn keep_open(&self, wake: &SyncSender<()>) {
        let (mut waits, mut warned) = (Backoff::new(FIRST_WAIT, LONGEST_WAIT), false);
        loop {
            let connection =
                self.changed.wait_while(self.lock(), |connection| connection.client.is_none());
            let connection = connection.unwrap_or_else(PoisonError::into_inner);
            let (Some(client), generation) = (connection.client.clone(), connection.generation)
            else {
                continue;
            };
            drop(connection);

            let started = Instant::now();
            let outcome = self.listen(&client, generation, wake, &mut warned);
            let mut connection = self.lock();
            connection.socket = None;
            if connection.generation == generation {
                match outcome {
                    // A heartbeat finds out why the channel closed, and gets a new access token if
                    // one is needed.
                    Ok(())
                    | Err(
                        ClientError::Refused(Problem { status: 401 | 403, .. })
                        | ClientError::Unexpected { status: 401 | 403, .. },
                    ) => _ = wake.try_send(()),
                    Err(error) if !warned => {
                        warn!(
                            "no live channel, so news comes with heartbeats: {}",
                            text::visible(&error.to_string())
                        );
                        warned = true;
                    }
                    Err(_) => {}
                }
            }
            if started.elapsed() >= STABLE_AFTER {
                waits.reset();
            }
            let waited = self.changed.wait_timeout_while(connection, waits.wait(), |connection| {
                connection.generation == generation
            });
            if waited.unwrap_or_else(PoisonError::into_inner).0.generation != generation {
                waits.reset();
            }
        }
    }

    /// Wakes the main loop for each piece of news, until the channel closes. It fails if the
    /// channel does not open.
    fn listen(
        &self,
        client: &Client,
        generation: u64,
        wake: &SyncSender<()>,
        warned: &mut bool,
    ) -> Result<(), ClientError> {
        let socket = client.dial()?;
        match (self.lock(), socket.try_clone()) {
            (mut connection, Ok(copy)) if connection.generation == generation => {
                connection.socket = Some(copy)
            }
            _ => return Ok(()),
        }
        let (mut channel, mut last) = (client.live(socket)?, None);
        if std::mem::take(warned) {
            info!("the live channel is open again");
        }
        while let Ok(news) = channel.news() {
            if last.replace(news.clone()) != Some(news) {
                _ = wake.try_send(());
            }
        }
        Ok(())
    }

    fn lock(&self) -> MutexGuard<'_, Connection> {
        self.connection.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
