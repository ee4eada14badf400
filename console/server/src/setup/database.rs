//! The flags that name a PostgreSQL database.

use std::env;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use sigledger_runtime::files::read_secret;
use sigledger_store::{Database, Error, PostgresStore};

#[derive(Args, Clone)]
pub(crate) struct DatabaseArgs {
    /// Keep the ledger in PostgreSQL: postgres://USER@HOST:PORT,HOST:PORT/NAME?sslrootcert=FILE
    #[arg(long, env = "SIGLEDGER_DATABASE_URL", hide_env_values = true, value_name = "URL")]
    database_url: Option<String>,
    /// A file with that user's password [default: PGPASSWORD]
    #[arg(
        long,
        env = "SIGLEDGER_DATABASE_PASSWORD_FILE",
        value_name = "FILE",
        requires = "database_url"
    )]
    database_password_file: Option<PathBuf>,
    /// Write though commits do not wait for the database's standby. A failover can then lose acknowledged entries
    #[arg(long, env = "SIGLEDGER_ALLOW_ASYNC_STANDBY")]
    allow_async_standby: bool,
}

/// The reason for opening a store, which decides how it is locked and checked.
#[derive(Clone, Copy)]
pub(crate) enum Purpose<'a> {
    /// To create or update the schema, and to let this role use it. No console may be running.
    SetUp(Option<&'a str>),
    /// To change the ledger. No console may be running.
    Exclusive,
    /// To read the ledger, even if nothing can be written. No console may be running.
    Read,
    /// To serve the ledger, possibly together with other consoles.
    Serve,
}

impl DatabaseArgs {
    pub(crate) fn is_given(&self) -> bool {
        self.database_url.is_some()
    }

    pub(crate) fn open(&self, purpose: Purpose<'_>) -> Result<Option<PostgresStore>> {
        let Some(database) = self.read()? else { return Ok(None) };
        let opened = match purpose {
            Purpose::SetUp(role) => PostgresStore::create(&database, role),
            Purpose::Exclusive | Purpose::Read => PostgresStore::open(&database),
            Purpose::Serve => PostgresStore::open_shared(&database),
        };
        let store = opened.map_err(|error| match error {
            Error::Empty => anyhow::Error::from(error).context(
                "make a ledger there with `sigledger init`, or move one there with `sigledger migrate`",
            ),
            error => error.into(),
        });
        let store = store.with_context(|| format!("cannot open {database}"))?;
        // Other commands may never write, so the standby is checked only when they commit.
        if matches!(purpose, Purpose::Serve | Purpose::SetUp(_)) {
            store.check_standby().with_context(|| format!("cannot use {database}"))?;
        }
        if matches!(purpose, Purpose::Serve) && store.could_change_entries() {
            tracing::warn!(
                "this database role owns the entries, or may change them; give the consoles a role of \
                 their own with `sigledger init --if-missing --database-role ROLE`"
            );
        }
        Ok(Some(store))
    }

    fn read(&self) -> Result<Option<Database>> {
        let Some(url) = &self.database_url else { return Ok(None) };
        let database = Database::parse(url)?.allowing_async_standby(self.allow_async_standby);
        let is_shown = || env::args_os().any(|word| word.to_string_lossy().contains(url.as_str()));
        ensure!(
            !(database.has_password() && is_shown()),
            "--database-url holds a password, which every user of this machine can see; put it in \
             --database-password-file, or the whole URL in SIGLEDGER_DATABASE_URL"
        );
        Ok(Some(match (&self.database_password_file, env::var("PGPASSWORD")) {
            (Some(file), _) => database.with_password(&read_secret(file)?),
            (None, Ok(password)) if !database.has_password() => database.with_password(&password),
            _ => database,
        }))
    }
}
