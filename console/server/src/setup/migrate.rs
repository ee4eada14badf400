//! `sigledger migrate`.

use std::io::{self, Write};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueEnum};
use sigledger_store::{Store, transfer};

use super::database::Purpose;
use super::folder::Folder;
use super::process::start_logging;
use crate::log::keys::ledger_keys;

/// Move a ledger from the data folder to PostgreSQL, or back. Stop every console first
///
/// The checkpoint, the keys and the sensors' certificates stay as they are. Both sides are replayed in
/// full, and the one that is left is served no longer. If it is cut short, run it again.
#[derive(Args)]
#[command(after_help = "Examples:
  sigledger migrate --dir data --to postgres --database-url postgres://owner@db/sigledger --database-role console
  sigledger migrate --dir data --to rocksdb --database-url postgres://console@db/sigledger")]
pub struct MigrateArgs {
    #[command(flatten)]
    folder: Folder,
    /// Where the ledger goes
    #[arg(long, value_name = "STORE")]
    to: Kind,
    /// The database role that the consoles will use. It may insert entries, and never change one
    #[arg(long, value_name = "ROLE")]
    database_role: Option<String>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Kind {
    /// The database of --database-url
    Postgres,
    /// The data folder
    Rocksdb,
}

impl MigrateArgs {
    /// Runs the command.
    pub fn run(self) -> Result<()> {
        start_logging();
        let folder = &self.folder;
        ensure!(folder.database.is_given(), "name the database with --database-url");
        let database = |purpose| {
            let store = folder.database.open(purpose)?.context("there is no database")?;
            anyhow::Ok(Arc::new(store) as Arc<dyn Store>)
        };
        let has_rocks = self.to == Kind::Rocksdb || folder.store_dir().exists();
        ensure!(has_rocks, "there is no ledger in {}", folder.dir.display());
        let source = match self.to {
            Kind::Postgres => folder.rocks()?,
            Kind::Rocksdb => database(Purpose::Exclusive)?,
        };
        let keys = ledger_keys(&*source, &folder.unlocked_seal()?)?;
        let (target, next, left) = match self.to {
            Kind::Postgres => (
                database(Purpose::SetUp(self.database_role.as_deref()))?,
                "Start each console with --database-url, and the same key file.",
                format!("delete {}", folder.store_dir().display()),
            ),
            Kind::Rocksdb => (
                folder.rocks()?,
                "Start one console, without --database-url.",
                "drop the database's schema `sigledger`".into(),
            ),
        };
        let head = transfer([&source, &target], &keys, &folder.guard()?.signed())?;
        let message = match self.json {
            true => serde_json::to_string(&head)?,
            false => format!(
                "Moved and replayed {} entries. The root is {}.\n{next}\n\
                 Once all is well, {left}: no later erasure reaches that copy.",
                head.size, head.root
            ),
        };
        Ok(writeln!(io::stdout(), "{message}")?)
    }
}
