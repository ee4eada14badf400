//! The data folder: where its files are, and opening its store, seal and rollback guard.

use std::fs::{self, File};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use sigledger_core::Vkey;
use sigledger_host as host;
use sigledger_runtime::guard::Guard;
use sigledger_runtime::passphrase::Passphrase;
use sigledger_runtime::seal::Seal;
use sigledger_runtime::values::quoted;
use sigledger_store::{Error, Ledger, RocksStore, Store, check_not_moved, check_servable};
use zeroize::Zeroizing;

use super::database::{DatabaseArgs, Purpose};
use crate::console::state::{Config, Console};
use crate::fleet::tls;
use crate::log::keys;

const KEY_FILE: &str = "seal.key";

/// The flags that say where a console keeps its store, its key file and its rollback guard.
#[derive(Args, Clone)]
pub(crate) struct Folder {
    /// The data folder
    #[arg(long, env = "SIGLEDGER_DIR", value_name = "DIR")]
    pub(crate) dir: PathBuf,
    /// The file whose key seals the private keys [default: DIR.seal/seal.key if that folder exists, or else DIR/seal.key]
    #[arg(long = "seal-key-file", env = "SIGLEDGER_SEAL_KEY_FILE", value_name = "FILE")]
    pub(crate) key_file: Option<PathBuf>,
    /// A file with the passphrase of the key file, or - for standard input
    #[arg(long, env = "SIGLEDGER_PASSPHRASE_FILE", value_name = "FILE")]
    pub(crate) passphrase_file: Option<PathBuf>,
    /// Where the newest checkpoint is kept, to catch a rollback. Never restore it [default: DIR.guard]
    #[arg(long, env = "SIGLEDGER_GUARD_DIR", value_name = "FOLDER")]
    guard_dir: Option<PathBuf>,
    #[command(flatten)]
    pub(crate) database: DatabaseArgs,
}

impl Folder {
    /// The path of the key file. One that is still in the data folder is used until
    /// [`Self::move_key_file_out`] has moved it.
    pub(crate) fn key_file(&self) -> PathBuf {
        let inside = self.dir.join(KEY_FILE);
        let is_inside = |path: &PathBuf| path.symlink_metadata().is_ok();
        let stays = is_inside(&inside) || is_inside(&inside.with_added_extension("new"));
        let outside = self.key_folder().filter(|_| !stays).map(|folder| folder.join(KEY_FILE));
        self.key_file.clone().or(outside).unwrap_or(inside)
    }

    /// The folder `DIR.seal`, if it exists. The packages create it, so that a copy of `DIR` does
    /// not include the key file.
    fn key_folder(&self) -> Option<PathBuf> {
        let mut folder = std::path::absolute(&self.dir).ok()?;
        (folder.add_extension("seal") && folder.is_dir()).then_some(folder)
    }

    /// Moves the key file from the data folder to `DIR.seal`, if that folder exists. The copy is
    /// durable before the original is removed, and the next call finishes an interrupted move. A
    /// file that `--seal-key-file` names, a symbolic link, and the files of an unfinished reset are
    /// not moved.
    pub(crate) fn move_key_file_out(&self) -> Result<()> {
        let from = self.dir.join(KEY_FILE);
        let can_move = self.key_file.is_none()
            && from.symlink_metadata().is_ok_and(|found| found.is_file())
            && !from.with_added_extension("new").exists();
        let Some(folder) = self.key_folder().filter(|_| can_move) else { return Ok(()) };
        let to = folder.join(KEY_FILE);
        let move_file = || {
            let bytes = Zeroizing::new(fs::read(&from)?);
            ensure!(
                !to.try_exists()? || *Zeroizing::new(fs::read(&to)?) == *bytes,
                "another key file is there; move away the one that this ledger does not use"
            );
            host::write_durably(&to, &bytes, 0o600)?;
            fs::remove_file(&from)?;
            Ok(File::open(&self.dir)?.sync_all()?)
        };
        let (from, to) = (from.display(), to.display());
        move_file().with_context(|| format!("cannot move the key file {from} to {to}"))?;
        tracing::warn!(
            "moved the key file {from} to {to}. A copy of the data folder no longer has it, so \
             back it up by itself"
        );
        Ok(())
    }

    pub(crate) fn vkey_file(&self) -> PathBuf {
        self.dir.join("ledger.vkey")
    }

    /// The file with the sensor listener's key and certificate, which a console needs to start
    /// locked.
    pub(crate) fn tls_file(&self) -> PathBuf {
        self.dir.join("locked-tls.pem")
    }

    pub(crate) fn backup_key_file(&self) -> PathBuf {
        self.dir.join("backup.key")
    }

    pub(crate) fn link_file(&self) -> PathBuf {
        self.dir.join("setup-link")
    }

    /// Opens the rollback guard, and creates the data folder if it is missing.
    pub(crate) fn guard(&self) -> Result<Guard> {
        host::create_private_dir(&self.dir)
            .with_context(|| format!("cannot open {}", self.dir.display()))?;
        Guard::open(&self.dir, self.guard_dir.as_deref())
    }

    /// Opens the database if one is named, and otherwise the store in the data folder.
    pub(crate) fn store(&self, purpose: Purpose<'_>) -> Result<Arc<dyn Store>> {
        if let Some(database) = self.database.open(purpose)? {
            return Ok(Arc::new(database));
        }
        self.rocks().or_else(|error| match (purpose, error.downcast_ref()) {
            // An ordinary open writes files, so on a full disk a reader falls back to opening
            // read-only.
            (Purpose::Read, Some(Error::Store(_))) => {
                Ok(Arc::new(RocksStore::open_read_only(&self.store_dir()).context(error)?) as _)
            }
            _ => Err(error),
        })
    }

    /// Opens the store in the data folder, and creates it if it is missing.
    pub(crate) fn rocks(&self) -> Result<Arc<dyn Store>> {
        let open = || {
            host::create_private_dir(&self.dir)?;
            host::create_private_dir(&self.store_dir())?;
            anyhow::Ok(RocksStore::open(&self.store_dir())?)
        };
        Ok(Arc::new(open().with_context(|| format!("cannot open {}", self.dir.display()))?))
    }

    /// Opens the store and the unlocked seal of an existing ledger.
    pub(crate) fn open(&self) -> Result<(Arc<dyn Store>, Seal)> {
        Ok((self.existing(Purpose::Exclusive)?, self.unlocked_seal()?))
    }

    /// Opens the ledger for reading. The seal is unlocked only if the stored checkpoint cannot be
    /// used.
    pub(crate) fn readable(&self) -> Result<(Arc<dyn Store>, Ledger)> {
        let store = self.existing(Purpose::Read)?;
        let ledger = Ledger::locked(Arc::clone(&store), Arc::new(host::now));
        let ledger = ledger.guarded_by(self.guard()?.signed());
        let vkey = sigledger_verify::read_key(&self.vkey_file().to_string_lossy());
        if !vkey.is_ok_and(|vkey| ledger.show_kept(&vkey).is_ok()) {
            ledger.unlock(keys::ledger_keys(&*store, &self.unlocked_seal()?)?)?;
        }
        Ok((store, ledger))
    }

    /// Opens the seal, and asks for its passphrase if that is needed.
    pub(crate) fn unlocked_seal(&self) -> Result<Seal> {
        let seal = self.seal()?;
        if !seal.is_locked() {
            return Ok(seal);
        }
        let advice =
            "the key file has a passphrase; type it at a terminal, or give --passphrase-file";
        seal.opened(&Passphrase::read(None).context(advice)?)
    }

    fn existing(&self, purpose: Purpose<'_>) -> Result<Arc<dyn Store>> {
        let dir = quoted(&self.dir.to_string_lossy());
        self.ledger(purpose)?.with_context(|| {
            format!("there is no ledger in {dir}; make one with `sigledger init --dir {dir}`")
        })
    }

    /// Opens the store, or returns `None` if the folder is new. It fails if a vkey file remains
    /// without its store, since that ledger must be restored.
    pub(crate) fn ledger(&self, purpose: Purpose<'_>) -> Result<Option<Arc<dyn Store>>> {
        let exists = self.store_dir().try_exists();
        let exists = exists.with_context(|| format!("cannot open {}", self.dir.display()))?;
        let store =
            (exists || self.database.is_given()).then(|| self.store(purpose)).transpose()?;
        let check =
            if matches!(purpose, Purpose::Serve) { check_servable } else { check_not_moved };
        store.iter().try_for_each(|store| check(&**store))?;
        match store {
            Some(store) if store.head()?.size > 0 => Ok(Some(store)),
            _ if self.database.is_given() => {
                bail!("there is no ledger in the database; make one with `sigledger init`")
            }
            _ if self.vkey_file().exists() => bail!(
                "there is no ledger in {}, though {} names one; bring it back with `sigledger restore`, give --database-url if it is in PostgreSQL, or use another folder",
                self.dir.display(),
                self.vkey_file().display()
            ),
            _ => Ok(None),
        }
    }

    /// The seal, which is locked if it needs a passphrase and `--passphrase-file` gives none.
    pub(crate) fn seal(&self) -> Result<Seal> {
        let seal = Seal::load(&self.key_file())?;
        match &self.passphrase_file {
            Some(file) => seal.opened(&Passphrase::read(Some(file))?),
            None => Ok(seal),
        }
    }

    /// The seal for new secrets, under the passphrase in `--passphrase-file` if that is given.
    pub(crate) fn new_seal(&self) -> Result<Seal> {
        match &self.passphrase_file {
            Some(file) => Seal::prepare(&self.key_file(), Some(&Passphrase::choose(Some(file))?)),
            None => Seal::load_or_create(&self.key_file()),
        }
    }

    pub(crate) fn write_vkey(&self, vkey: &Vkey) -> Result<()> {
        host::write_durably(&self.vkey_file(), format!("{vkey}\n").as_bytes(), 0o644)
            .with_context(|| format!("cannot write {}", self.vkey_file().display()))
    }

    /// Writes the files that a locked console needs to serve sensors, if the seal has a passphrase.
    pub(crate) fn prepare_locked_start(&self, store: Arc<dyn Store>, seal: &Seal) -> Result<()> {
        if !seal.has_passphrase() {
            return Ok(());
        }
        let config = Config {
            vkey_file: Some(self.vkey_file()),
            backup_key_file: Some(self.backup_key_file()),
            runtime: sigledger_runtime::RuntimeConfig {
                guard: self.guard()?,
                ..Default::default()
            },
            ..Config::default()
        };
        let console = Console::open(store, seal, Arc::new(host::now), config)?;
        tls::sensor_tls(console.fleet, vec!["localhost".into()], self.tls_file()).map(drop)
    }

    pub(crate) fn store_dir(&self) -> PathBuf {
        self.dir.join("store")
    }

    /// The stores in the data folder that the console does not use: those that a restore has
    /// replaced or not finished, and the one that a move to a database has left behind.
    pub(crate) fn unused_stores(&self) -> Result<Vec<PathBuf>> {
        let mut unused = Vec::new();
        for item in fs::read_dir(&self.dir)? {
            let path = item?.path();
            let is_in_use = path == self.store_dir() && !self.database.is_given();
            if path.is_dir() && path.file_stem() == Some("store".as_ref()) && !is_in_use {
                unused.push(path);
            }
        }
        Ok(unused)
    }
}
