use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, bail};
use clap::Args;
use sigledger_api::host;
use sigledger_core::Vkey;
use sigledger_store::{Error, Ledger, RocksStore, Store, check_not_moved, check_servable};

use super::database::{DatabaseArgs, Purpose};
use super::quoted;
use crate::console::guard::Guard;
use crate::console::passphrase::Passphrase;
use crate::console::seal::Seal;
use crate::console::{Config, Console, fleet, log};

/// Where a console keeps its things.
#[derive(Args, Clone)]
pub(super) struct Folder {
    /// The data folder
    #[arg(long, env = "SIGLEDGER_DIR", value_name = "DIR")]
    pub(super) dir: PathBuf,
    /// The file whose key seals the private keys [default: DIR/seal.key]
    #[arg(long = "seal-key-file", env = "SIGLEDGER_SEAL_KEY_FILE", value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// A file with the passphrase of the key file, or - for standard input
    #[arg(long, env = "SIGLEDGER_PASSPHRASE_FILE", value_name = "FILE")]
    pub(super) passphrase_file: Option<PathBuf>,
    /// Where the newest checkpoint is kept, to catch a rollback. Never restore it [default: DIR.guard]
    #[arg(long, env = "SIGLEDGER_GUARD_DIR", value_name = "FOLDER")]
    guard_dir: Option<PathBuf>,
    #[command(flatten)]
    pub(super) database: DatabaseArgs,
}

impl Folder {
    pub(super) fn key_file(&self) -> PathBuf {
        self.key_file.clone().unwrap_or_else(|| self.dir.join("seal.key"))
    }

    pub(super) fn vkey_file(&self) -> PathBuf {
        self.dir.join("ledger.vkey")
    }

    /// The sensor listener's key and certificate, for a locked start.
    pub(super) fn tls_file(&self) -> PathBuf {
        self.dir.join("locked-tls.pem")
    }

    pub(super) fn backup_key_file(&self) -> PathBuf {
        self.dir.join("backup.key")
    }

    pub(super) fn link_file(&self) -> PathBuf {
        self.dir.join("setup-link")
    }

    pub(super) fn recovery_key_file(&self) -> PathBuf {
        self.dir.join("recovery-key.pem")
    }

    /// The rollback guard. It makes the data folder, if that is missing.
    pub(super) fn guard(&self) -> Result<Guard> {
        host::create_private_dir(&self.dir)
            .with_context(|| format!("cannot open {}", self.dir.display()))?;
        Guard::open(&self.dir, self.guard_dir.as_deref())
    }

    /// The database if one is named, and else the store in the folder.
    pub(super) fn store(&self, purpose: Purpose<'_>) -> Result<Arc<dyn Store>> {
        if let Some(database) = self.database.open(purpose)? {
            return Ok(Arc::new(database));
        }
        self.rocks().or_else(|error| match (purpose, error.downcast_ref()) {
            // An ordinary open writes files, which a full disk does not allow.
            (Purpose::Read, Some(Error::Store(_))) => {
                Ok(Arc::new(RocksStore::open_read_only(&self.store_dir()).context(error)?) as _)
            }
            _ => Err(error),
        })
    }

    /// The store in the folder, which is made if it is missing.
    pub(super) fn rocks(&self) -> Result<Arc<dyn Store>> {
        let open = || {
            host::create_private_dir(&self.dir)?;
            host::create_private_dir(&self.store_dir())?;
            anyhow::Ok(RocksStore::open(&self.store_dir())?)
        };
        Ok(Arc::new(open().with_context(|| format!("cannot open {}", self.dir.display()))?))
    }

    /// The store and the unlocked seal of a ledger that is there already.
    pub(super) fn open(&self) -> Result<(Arc<dyn Store>, Seal)> {
        Ok((self.existing(Purpose::Alone)?, self.unlocked_seal()?))
    }

    /// The ledger, for reading. It takes the seal only if the checkpoint that was kept does not do.
    pub(super) fn readable(&self) -> Result<(Arc<dyn Store>, Ledger)> {
        let store = self.existing(Purpose::Read)?;
        let ledger = Ledger::locked(Arc::clone(&store), Arc::new(host::now));
        let ledger = ledger.guarded_by(self.guard()?.signed());
        let vkey = sigledger_verify::read_key(&self.vkey_file().to_string_lossy());
        if !vkey.is_ok_and(|vkey| ledger.show_kept(&vkey).is_ok()) {
            ledger.unlock(log::ledger_keys(&*store, &self.unlocked_seal()?)?)?;
        }
        Ok((store, ledger))
    }

    /// The seal, with its passphrase asked for if need be.
    pub(super) fn unlocked_seal(&self) -> Result<Seal> {
        let seal = self.seal()?;
        if seal.is_locked() { seal.opened(&Passphrase::read(None)?) } else { Ok(seal) }
    }

    fn existing(&self, purpose: Purpose<'_>) -> Result<Arc<dyn Store>> {
        let dir = quoted(&self.dir.to_string_lossy());
        self.ledger(purpose)?.with_context(|| {
            format!("there is no ledger in {dir}; make one with `sigledger init --dir {dir}`")
        })
    }

    /// The store, if it has a ledger. A vkey whose store is gone is a ledger to restore.
    pub(super) fn ledger(&self, purpose: Purpose<'_>) -> Result<Option<Arc<dyn Store>>> {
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
    pub(super) fn seal(&self) -> Result<Seal> {
        let seal = Seal::load(&self.key_file())?;
        match &self.passphrase_file {
            Some(file) => seal.opened(&Passphrase::read(Some(file))?),
            None => Ok(seal),
        }
    }

    /// The seal for new secrets, under the passphrase in `--passphrase-file` if that is given.
    pub(super) fn new_seal(&self) -> Result<Seal> {
        match &self.passphrase_file {
            Some(file) => Seal::prepare(&self.key_file(), Some(&Passphrase::choose(Some(file))?)),
            None => Seal::load_or_create(&self.key_file()),
        }
    }

    pub(super) fn write_vkey(&self, vkey: &Vkey) -> Result<()> {
        host::write_durably(&self.vkey_file(), format!("{vkey}\n").as_bytes(), 0o644)
            .with_context(|| format!("cannot write {}", self.vkey_file().display()))
    }

    /// Leaves what a locked start needs in order to serve sensors, if the seal has a passphrase.
    pub(super) fn prepare_locked_start(&self, store: Arc<dyn Store>, seal: &Seal) -> Result<()> {
        if !seal.has_passphrase() {
            return Ok(());
        }
        let config = Config {
            vkey_file: Some(self.vkey_file()),
            backup_key_file: Some(self.backup_key_file()),
            guard: self.guard()?,
            ..Config::default()
        };
        let console = Console::open(store, seal, Arc::new(host::now), config)?;
        fleet::sensor_tls(Arc::new(console), vec!["localhost".into()], self.tls_file()).map(drop)
    }

    pub(super) fn store_dir(&self) -> PathBuf {
        self.dir.join("store")
    }
}
