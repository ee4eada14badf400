//! What consoles share in PostgreSQL besides the ledger.

use std::time::Duration;

use sigledger_core::Timestamp;
use sigledger_core::tree::Head;
use tokio_postgres::types::Type;

use super::pool::TimeoutClass;
use super::store::{Parameters, PostgresStore, head_in};
use crate::{Era, Error, ExpiringStore, Sharing};

impl Sharing for PostgresStore {
    /// After a restart, the server can show a commit that never reached its standby. So the query
    /// also writes a row: that write completes only once the standby has everything before it.
    fn confirm(&self) -> Result<(Head, Era), Error> {
        let sql = "WITH fenced AS (
                INSERT INTO sigledger.fence VALUES (pg_backend_pid() % 16)
                ON CONFLICT (slot) DO UPDATE SET slot = excluded.slot
            )
            SELECT size, root, current_setting('synchronous_standby_names') <> '' FROM sigledger.head";
        self.pool.with(TimeoutClass::Probe, async |connection| {
            let rows = connection.client.query_typed(sql, &[]).await?;
            let row = rows.first().ok_or_else(|| Error::damaged("the head", "it is missing"))?;
            let (timeline, started) = connection.era;
            Ok((head_in(row)?, Era { timeline, started, synchronous: row.try_get(2)? }))
        })
    }

    fn lock(&self, name: &str, life: Duration) -> Result<Box<dyn Send + Sync>, Error> {
        let [a, b, c, d, ..] = *blake3::hash(name.as_bytes()).as_bytes();
        let begin = format!(
            "BEGIN; SET LOCAL idle_in_transaction_session_timeout = {};
            SELECT pg_advisory_xact_lock(hashtext('sigledger'), {})",
            life.as_millis(),
            i32::from_be_bytes([a, b, c, d]) | 1,
        );
        Ok(Box::new(self.pool.hold(&begin)?))
    }
}

impl ExpiringStore for PostgresStore {
    fn read(&self, name: &str) -> Result<Option<Vec<u8>>, Error> {
        self.bytes("SELECT value FROM sigledger.board WHERE name = $1", &[(&name, Type::TEXT)])
    }

    fn names(&self, prefix: &str) -> Result<Vec<String>, Error> {
        let sql = "SELECT name FROM sigledger.board WHERE name >= $1 AND name < $1 || chr(127) ORDER BY name";
        let rows = self.query(TimeoutClass::Ordinary, sql, &[(&prefix, Type::TEXT)])?;
        rows.iter().map(|row| Ok(row.try_get(0)?)).collect()
    }

    fn swap(
        &self,
        name: &str,
        old: Option<&[u8]>,
        new: Option<(&[u8], Timestamp)>,
    ) -> Result<bool, Error> {
        let sql = match (old, new) {
            (None, None) => return Ok(self.read(name)?.is_none()),
            (None, Some(_)) => {
                "INSERT INTO sigledger.board VALUES ($1, $3, $4) ON CONFLICT DO NOTHING RETURNING 1"
            }
            (Some(_), Some(_)) => {
                "UPDATE sigledger.board SET value = $3, until_millis = $4
                WHERE name = $1 AND value = $2 RETURNING 1"
            }
            (Some(_), None) => {
                "DELETE FROM sigledger.board WHERE name = $1 AND value = $2 RETURNING 1"
            }
        };
        let (value, until) =
            new.map(|(value, until)| (value, until.millis().cast_signed())).unzip();
        let parameters: &Parameters<'_> = &[
            (&name, Type::TEXT),
            (&old, Type::BYTEA),
            (&value, Type::BYTEA),
            (&until, Type::INT8),
        ];
        Ok(!self.query(TimeoutClass::Ordinary, sql, parameters)?.is_empty())
    }

    fn sweep(&self, now: Timestamp) -> Result<(), Error> {
        let sql = "DELETE FROM sigledger.board WHERE until_millis < $1";
        self.query(TimeoutClass::Ordinary, sql, &[(&now.millis().cast_signed(), Type::INT8)])
            .map(drop)
    }
}
