//! The [`Store`] trait on PostgreSQL. Each call is one statement, and so one transaction.

use std::collections::BTreeMap;

use sigledger_core::tree::{Hash, Head};
use tokio_postgres::types::{ToSql, Type};

use super::address::Database;
use super::pool::{Connection, PRESENCE, Pool, TimeoutClass};
use super::schema;
use super::standby::StandbyCheck;
use crate::{Batch, Error, Row, Scan, Sharing, Store, Table};

const PURGE_TRIES: usize = 3;

pub(super) type Parameters<'a> = [(&'a (dyn ToSql + Sync), Type)];

/// A store in the schema `sigledger` of a PostgreSQL database.
pub struct PostgresStore {
    /// The connection whose lock keeps other processes out. It is `None` if the store is shared.
    exclusive: Option<Connection>,
    pub(super) pool: Pool,
    could_change_entries: bool,
    /// `None` if an asynchronous standby is allowed.
    standby_check: Option<StandbyCheck>,
}

impl PostgresStore {
    /// Creates or upgrades the schema, and then opens the store as [`Self::open`] does. `role` is
    /// granted what a console needs. On the entries, that is only to read and insert.
    pub fn create(database: &Database, role: Option<&str>) -> Result<Self, Error> {
        Self::start(database, false, async |connection| {
            schema::migrate(&connection.client, role).await
        })
    }

    /// Opens the store for this process alone. It fails with [`Error::InUse`] while another process
    /// has it open, and with [`Error::Empty`] if there is no schema.
    pub fn open(database: &Database) -> Result<Self, Error> {
        Self::start(database, false, async |_| Ok(()))
    }

    /// Opens the store for sharing with other processes that open it in the same way.
    pub fn open_shared(database: &Database) -> Result<Self, Error> {
        let store = Self::start(database, true, async |_| Ok(()))?;
        // A deposed primary accepts connections but cannot commit. Each failed confirmation
        // switches to the next server.
        (1..database.servers.len()).find(|_| store.confirm().is_ok());
        Ok(store)
    }

    /// Whether the connected role could update or delete an entry, or grant itself the right to.
    pub fn could_change_entries(&self) -> bool {
        self.could_change_entries
    }

    /// Fails if a failover could lose a commit, unless the database was allowed an asynchronous
    /// standby. Every commit fails then too.
    pub fn check_standby(&self) -> Result<(), Error> {
        self.standby_check.as_ref().map_or(Ok(()), |check| check.run(&self.pool))
    }

    fn start(
        database: &Database,
        is_shared: bool,
        prepare: impl AsyncFnOnce(&Connection) -> Result<(), Error> + Send,
    ) -> Result<Self, Error> {
        let pool = Pool::new(database, is_shared)?;
        let (first, could_change_entries) = pool.take(TimeoutClass::Slow, async |connection| {
            // The lock is awaited briefly, to let the server notice that its last holder has gone.
            let sql = format!("SET LOCAL lock_timeout = '2s'; SELECT pg_advisory_lock({PRESENCE})");
            if !is_shared {
                connection.client.batch_execute(&sql).await.map_err(|error| {
                    match error.code() {
                        Some(&tokio_postgres::error::SqlState::LOCK_NOT_AVAILABLE) => Error::InUse,
                        _ => error.into(),
                    }
                })?;
            }
            prepare(connection).await?;
            schema::check(&connection.client).await
        })?;
        let mut exclusive = Some(first);
        exclusive.take_if(|_| is_shared).into_iter().for_each(|first| pool.give_back(first));
        let standby_check = (!database.allows_async_standby).then(|| StandbyCheck::of(database));
        Ok(Self { exclusive, pool, could_change_entries, standby_check })
    }

    pub(super) fn query(
        &self,
        class: TimeoutClass,
        sql: &str,
        parameters: &Parameters<'_>,
    ) -> Result<Vec<tokio_postgres::Row>, Error> {
        self.pool.with(class, async |connection| {
            Ok(connection.client.query_typed(sql, parameters).await?)
        })
    }

    /// Runs a query, and returns the first column of its first row.
    pub(super) fn bytes(
        &self,
        sql: &str,
        parameters: &Parameters<'_>,
    ) -> Result<Option<Vec<u8>>, Error> {
        let rows = self.query(TimeoutClass::Ordinary, sql, parameters)?;
        rows.first().map_or(Ok(None), |row| Ok(row.try_get(0)?))
    }
}

impl Store for PostgresStore {
    fn head(&self) -> Result<Head, Error> {
        self.confirm().map(|(head, _)| head)
    }

    fn get(&self, table: Table, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
        let sql = format!("SELECT value FROM sigledger.{} WHERE key = $1", table.name());
        self.bytes(&sql, &[(&key, Type::BYTEA)])
    }

    fn scan(&self, table: Table, scan: Scan<'_>) -> Result<Vec<Row>, Error> {
        let sql = format!(
            "SELECT key, value FROM sigledger.{} WHERE key >= $1 AND key < $2 ORDER BY key {} LIMIT {}",
            table.name(),
            if scan.reverse { "DESC" } else { "ASC" },
            i64::try_from(scan.limit).map_or("ALL".into(), |limit| limit.to_string()),
        );
        let bounds: &Parameters<'_> = &[(&scan.from, Type::BYTEA), (&scan.to, Type::BYTEA)];
        let rows = self.query(TimeoutClass::Ordinary, &sql, bounds)?;
        rows.iter().map(|row| Ok((row.try_get(0)?, row.try_get(1)?))).collect()
    }

    fn commit(&self, batch: &Batch) -> Result<(), Error> {
        self.ping()?;
        self.check_standby()?;
        let writes = batch.writes.iter();
        let Columns { tables, keys, values } =
            writes.map(|(table, key, value)| (*table, &key[..], value.as_deref())).collect();
        let cleared: Vec<_> = batch.clear.iter().map(|table| table.name()).collect();
        let parameters: &Parameters<'_> = &[
            (&batch.extends.size.cast_signed(), Type::INT8),
            (&&batch.extends.root.0[..], Type::BYTEA),
            (&batch.head.size.cast_signed(), Type::INT8),
            (&&batch.head.root.0[..], Type::BYTEA),
            (&self.exclusive.is_none(), Type::BOOL),
            (&cleared, Type::TEXT_ARRAY),
            (&tables, Type::TEXT_ARRAY),
            (&keys, Type::BYTEA_ARRAY),
            (&values, Type::BYTEA_ARRAY),
        ];
        let class = if cleared.is_empty() { TimeoutClass::Urgent } else { TimeoutClass::Slow };
        let found = self.pool.with(class, async |connection| {
            if batch.era.is_some_and(|era| era.id() != connection.era) {
                return Err(Error::NotCurrent(
                    "the database has just restarted or failed over".into(),
                ));
            }
            let sql = "SELECT * FROM sigledger.extend($1, $2, $3, $4, $5, $6, $7, $8, $9)";
            Ok(connection.client.query_typed(sql, parameters).await?)
        })?;
        match found.first() {
            Some(row) => Err(Error::Moved { expected: batch.extends, found: head_in(row)? }),
            None => Ok(()),
        }
    }

    fn note(&self, notes: &[(String, Option<Vec<u8>>)]) -> Result<(), Error> {
        let Columns { tables, keys, values } = (notes.iter())
            .map(|(name, value)| (Table::Notes, name.as_bytes(), value.as_deref()))
            .collect();
        let parameters: &Parameters<'_> = &[
            (&tables, Type::TEXT_ARRAY),
            (&keys, Type::BYTEA_ARRAY),
            (&values, Type::BYTEA_ARRAY),
        ];
        self.query(TimeoutClass::Ordinary, "SELECT sigledger.write($1, $2, $3)", parameters)
            .map(drop)
    }

    fn keep_checkpoint(&self, checkpoint: &str) -> Result<(), Error> {
        let sql = "UPDATE sigledger.head SET checkpoint = $1";
        self.query(TimeoutClass::Urgent, sql, &[(&checkpoint.as_bytes(), Type::BYTEA)]).map(drop)
    }

    fn kept_checkpoint(&self) -> Result<Option<Vec<u8>>, Error> {
        self.bytes("SELECT checkpoint FROM sigledger.head", &[])
    }

    /// Rewrites the whole table. The server recycles its write-ahead log in its own time.
    fn purge(&self, table: Table, _: &[u8], _: &[u8]) -> Result<(), Error> {
        let parameters: &Parameters<'_> = &[(&table.name(), Type::TEXT)];
        let purge =
            || self.query(TimeoutClass::Slow, "SELECT sigledger.purge($1)", parameters).map(drop);
        (1..PURGE_TRIES).fold(purge(), |outcome, _| outcome.or_else(|_| purge()))
    }

    fn ping(&self) -> Result<(), Error> {
        match &self.exclusive {
            Some(exclusive) if exclusive.client.is_closed() => {
                Err(Error::store("the connection that kept others out of the database has ended"))
            }
            _ => Ok(()),
        }
    }

    fn sharing(&self) -> Option<&dyn Sharing> {
        self.exclusive.is_none().then_some(self)
    }

    fn shareable(&self) -> Option<&dyn Sharing> {
        Some(self)
    }
}

/// The last write to each row, as parallel arrays. They are sorted, so that two writers lock rows
/// in the same order.
struct Columns<'a> {
    tables: Vec<&'static str>,
    keys: Vec<&'a [u8]>,
    values: Vec<Option<&'a [u8]>>,
}

impl<'a> FromIterator<(Table, &'a [u8], Option<&'a [u8]>)> for Columns<'a> {
    fn from_iter<I: IntoIterator<Item = (Table, &'a [u8], Option<&'a [u8]>)>>(writes: I) -> Self {
        let mut last = BTreeMap::new();
        last.extend(writes.into_iter().map(|(table, key, value)| ((table.name(), key), value)));
        let ((tables, keys), values) = last.into_iter().unzip();
        Self { tables, keys, values }
    }
}

pub(super) fn head_in(row: &tokio_postgres::Row) -> Result<Head, Error> {
    let (size, root): (i64, &[u8]) = (row.try_get(0)?, row.try_get(1)?);
    let head = size.try_into().ok().zip(root.try_into().ok());
    let (size, root) = head.ok_or_else(|| Error::damaged("the head", "it is no size and root"))?;
    Ok(Head { size, root: Hash(root) })
}
