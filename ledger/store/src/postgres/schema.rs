//! The schema's versions, and what a console's role may do in it.

use tokio_postgres::Client;

use super::error::describe;
use crate::{Error, Table};

/// Each script upgrades the schema by one version. A script that has been released never changes.
const MIGRATIONS: [&str; 1] = [include_str!("1.sql")];

/// Brings the schema up to date in one transaction, and lets `role` use it.
pub(super) async fn migrate(client: &Client, role: Option<&str>) -> Result<(), Error> {
    let (found, mut script) = (version(client).await?, String::from("BEGIN;"));
    if found == 0 {
        script += "DO $$ BEGIN
                IF to_regnamespace('sigledger') IS NULL THEN CREATE SCHEMA sigledger; END IF;
            END $$;
            CREATE TABLE sigledger.migrations
                (version integer PRIMARY KEY, applied_at timestamptz NOT NULL DEFAULT now());";
    }
    for (version, migration) in (1..).zip(MIGRATIONS).skip(found) {
        script += &format!("{migration} INSERT INTO sigledger.migrations VALUES ({version});");
    }
    if let Some(role) = role.map(|role| format!("\"{}\"", role.replace('"', "\"\""))) {
        let changeable = Table::ALL.into_iter().filter(|table| *table != Table::Entries);
        let changeable: Vec<_> = changeable.map(Table::name).chain(["board", "fence"]).collect();
        script += &format!(
            "GRANT USAGE ON SCHEMA sigledger TO {role};
            GRANT EXECUTE ON ALL FUNCTIONS IN SCHEMA sigledger TO {role};
            GRANT SELECT ON ALL TABLES IN SCHEMA sigledger TO {role};
            GRANT INSERT ON sigledger.entries TO {role};
            GRANT UPDATE ON sigledger.head TO {role};
            GRANT INSERT, UPDATE, DELETE ON sigledger.{} TO {role};",
            changeable.join(", sigledger.")
        );
    }
    let done = client.batch_execute(&(script + "COMMIT")).await;
    done.map_err(|error| Error::store(format!("cannot set up the schema: {}", describe(&error))))
}

/// Fails unless the schema is this release's. Returns whether this role could change an entry.
pub(super) async fn check(client: &Client) -> Result<bool, Error> {
    match version(client).await? {
        0 => return Err(Error::Empty),
        found if found < MIGRATIONS.len() => {
            return Err(Error::store(format!(
                "the schema has version {found}; stop every console, and bring it up to date with \
                 `sigledger init --if-missing`"
            )));
        }
        _ => {}
    }
    let sql = "SELECT has_table_privilege(oid, 'UPDATE, DELETE, TRUNCATE')
        OR pg_has_role(relowner, 'MEMBER') FROM pg_class WHERE oid = 'sigledger.entries'::regclass";
    Ok(client.query_one(sql, &[]).await?.try_get(0)?)
}

async fn version(client: &Client) -> Result<usize, Error> {
    let absent = client.query_one("SELECT to_regclass('sigledger.migrations') IS NULL", &[]);
    if absent.await?.try_get(0)? {
        return Ok(0);
    }
    let sql = "SELECT coalesce(max(version), 0) FROM sigledger.migrations";
    let found: i32 = client.query_one(sql, &[]).await?.try_get(0)?;
    usize::try_from(found).ok().filter(|found| *found <= MIGRATIONS.len()).ok_or_else(|| {
        Error::store(format!("the schema has version {found}, from a newer sigledger; upgrade"))
    })
}
