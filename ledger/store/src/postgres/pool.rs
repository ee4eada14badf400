//! Connections to whichever server takes writes, for callers that block.

use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use tokio::runtime::{self, Handle, Runtime, RuntimeFlavor};
use tokio::sync::{Semaphore, watch};
use tokio::task::AbortHandle;
use tokio::time::timeout;
use tokio_postgres::{AsyncMessage, Client, Config};

use super::address::{Database, place};
use crate::{Error, lock};

/// The most connections that reads and notes take. Commits, confirmations and locks have their own.
const ORDINARY_CONNECTIONS: usize = 12;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);
/// Held by every connection of every console together, or by one command that must be alone.
pub(super) const PRESENCE: &str = "hashtext('sigledger'), 0";

/// Whatever the server's defaults are, a commit is durable, and each read goes by its key's index.
const SESSION: &str = "SET search_path = pg_catalog;
    SET default_transaction_isolation = 'read committed';
    SET client_min_messages = warning;
    SET lock_timeout = '15s';
    SET statement_timeout = 0;
    SET enable_seqscan = off;
    SET enable_bitmapscan = off;
    SET jit = off;
    SET tcp_keepalives_idle = 10;
    SET tcp_keepalives_interval = 5;
    SET tcp_keepalives_count = 3;
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') <> 'remote_apply'";

pub(super) struct Pool {
    database: Database,
    is_shared: bool,
    runtime: Option<Runtime>,
    handle: Handle,
    idle: Arc<Mutex<Vec<Connection>>>,
    seats: Semaphore,
    /// The server to try first.
    preferred: AtomicUsize,
    /// It rises when a server is given up on, which ends all that waits for it.
    generation: watch::Sender<u64>,
}

pub(super) struct Connection {
    pub(super) client: Client,
    /// The timeline, and when the server started.
    pub(super) era: (u64, u64),
    generation: u64,
    /// PostgreSQL reports a commit whose wait for the standby was cancelled as done, with a warning.
    warned: Arc<AtomicBool>,
    driver: AbortHandle,
}

/// How long a call may take, and whether it waits behind others.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Haste {
    /// It is small, so a server that is slow over it is given up on.
    Probe,
    Urgent,
    Ordinary,
    /// It rewrites a table.
    Slow,
}

/// A connection in a transaction, which ends when this is dropped.
pub(super) struct Held {
    connection: Option<Connection>,
    idle: Arc<Mutex<Vec<Connection>>>,
    handle: Handle,
}

impl Pool {
    pub(super) fn new(database: &Database, is_shared: bool) -> Result<Self, Error> {
        let mut builder = runtime::Builder::new_multi_thread();
        let runtime = builder.worker_threads(1).thread_name("postgres").enable_all().build();
        let runtime = runtime.map_err(Error::store)?;
        Ok(Self {
            database: database.clone(),
            is_shared,
            handle: runtime.handle().clone(),
            runtime: Some(runtime),
            idle: Arc::default(),
            seats: Semaphore::new(ORDINARY_CONNECTIONS),
            preferred: AtomicUsize::new(0),
            generation: watch::Sender::new(0),
        })
    }

    /// Lends a connection to `work`. After a failure it is closed, whatever state it is in.
    pub(super) fn with<T: Send>(
        &self,
        haste: Haste,
        work: impl AsyncFnOnce(&Connection) -> Result<T, Error> + Send,
    ) -> Result<T, Error> {
        let (connection, made) = self.take(haste, work)?;
        self.give_back(connection);
        Ok(made)
    }

    pub(super) fn give_back(&self, connection: Connection) {
        lock(&self.idle).push(connection);
    }

    /// Keeps the connection on which `begin` has begun a transaction.
    pub(super) fn hold(&self, begin: &str) -> Result<Held, Error> {
        let begin = async |it: &Connection| Ok(it.client.batch_execute(begin).await?);
        let connection = Some(self.take(Haste::Urgent, begin)?.0);
        Ok(Held { connection, idle: Arc::clone(&self.idle), handle: self.handle.clone() })
    }

    /// Does `work`, and takes its connection out of the pool.
    pub(super) fn take<T: Send>(
        &self,
        haste: Haste,
        work: impl AsyncFnOnce(&Connection) -> Result<T, Error> + Send,
    ) -> Result<(Connection, T), Error> {
        let patience = Duration::from_secs(match haste {
            Haste::Probe => 5,
            Haste::Urgent | Haste::Ordinary => 120,
            Haste::Slow => 60 * 60,
        });
        let run = async || {
            let _seat = match haste {
                Haste::Ordinary => Some(self.seats.acquire().await),
                _ => None,
            };
            let connection = self.idle_or_new().await?;
            let mut generation = self.generation.subscribe();
            let made = tokio::select! {
                made = timeout(patience, work(&connection)) => made,
                _ = generation.wait_for(|now| *now != connection.generation) => {
                    return Err(Error::store("the database's server was given up on"));
                }
            };
            let Ok(made) = made else {
                if haste == Haste::Probe {
                    self.turn_to(self.preferred.load(SeqCst) + 1);
                }
                return Err(Error::store(format!(
                    "the database did not answer in {patience:?}; it may be waiting for a standby"
                )));
            };
            if connection.warned.load(SeqCst) {
                return Err(Error::store(
                    "the database gave a warning, so a write may not be durable",
                ));
            }
            made.map(|made| (connection, made))
        };
        let run = || self.handle.block_on(run());
        match Handle::try_current().map(|caller| caller.runtime_flavor()) {
            Err(_) => run(),
            Ok(RuntimeFlavor::MultiThread) => tokio::task::block_in_place(run),
            Ok(_) => {
                thread::scope(|scope| scope.spawn(run).join()).map_err(|_| Error::stopped())?
            }
        }
    }

    async fn idle_or_new(&self) -> Result<Connection, Error> {
        let generation = *self.generation.borrow();
        while let Some(idle) = { lock(&self.idle).pop() } {
            if idle.generation == generation && !idle.client.is_closed() {
                return Ok(idle);
            }
        }
        let (first, mut failures) = (self.preferred.load(SeqCst), Vec::new());
        let servers = self.database.servers.iter().enumerate().cycle();
        for (at, server) in servers.skip(first).take(self.database.servers.len()) {
            let cause = match timeout(CONNECT_TIMEOUT, self.connect(server)).await {
                Ok(Ok(mut connection)) => {
                    if at != self.preferred.load(SeqCst) {
                        self.turn_to(at);
                    }
                    connection.generation = *self.generation.borrow();
                    return Ok(connection);
                }
                Ok(Err(Error::Store(cause))) => cause,
                Ok(Err(error)) => return Err(error),
                Err(_) => format!("no answer in {CONNECT_TIMEOUT:?}"),
            };
            failures.push(format!("{}: {cause}", place(server)));
        }
        Err(Error::store(failures.join("; ")))
    }

    fn turn_to(&self, server: usize) {
        self.preferred.store(server % self.database.servers.len(), SeqCst);
        self.generation.send_modify(|generation| *generation += 1);
        lock(&self.idle).clear();
    }

    async fn connect(&self, server: &Config) -> Result<Connection, Error> {
        let (client, mut wire) = server.connect(self.database.tls.clone()).await?;
        let warned = Arc::new(AtomicBool::new(false));
        let warning = Arc::clone(&warned);
        let driver = tokio::spawn(async move {
            while let Some(Ok(message)) = poll_fn(|context| wire.poll_message(context)).await {
                if let AsyncMessage::Notice(notice) = message {
                    tracing::warn!("PostgreSQL says: {}", notice.message());
                    warning.store(true, SeqCst);
                }
            }
        });
        let driver = driver.abort_handle();
        let mut connection = Connection { client, era: (0, 0), generation: 0, warned, driver };
        connection.client.batch_execute(SESSION).await?;
        let sql = format!(
            "SELECT current_setting('fsync') = 'on', left(pg_walfile_name(pg_current_wal_lsn()), 8),
            CASE WHEN {} THEN pg_try_advisory_lock_shared({PRESENCE}) ELSE true END,
            (extract(epoch FROM pg_postmaster_start_time()) * 1000)::bigint",
            self.is_shared
        );
        let row = connection.client.query_one(&sql, &[]).await?;
        if !row.try_get::<_, bool>(0)? {
            return Err(Error::store("it runs with fsync = off, so nothing in it is durable"));
        }
        let timeline = u64::from_str_radix(row.try_get(1)?, 16).map_err(Error::store)?;
        connection.era = (timeline, row.try_get::<_, i64>(3)?.cast_unsigned());
        // One that came with the greeting, such as of a collation's version, is about no write.
        connection.warned.store(false, SeqCst);
        if row.try_get(2)? { Ok(connection) } else { Err(Error::InUse) }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        // A plain drop panics within another runtime.
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.abort();
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        let (Some(connection), idle) = (self.connection.take(), Arc::clone(&self.idle)) else {
            return;
        };
        self.handle.spawn(async move {
            let ended = timeout(CONNECT_TIMEOUT, connection.client.batch_execute("ROLLBACK")).await;
            if matches!(ended, Ok(Ok(()))) {
                lock(&idle).push(connection);
            }
        });
    }
}

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        Self::Store(describe(&error))
    }
}

/// The server's own message without its detail, which may quote a row, or else the chain of causes.
pub(super) fn describe(error: &tokio_postgres::Error) -> String {
    if let Some(said) = error.as_db_error() {
        return said.message().into();
    }
    let causes = std::iter::successors(Some(error as &dyn std::error::Error), |it| it.source());
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
