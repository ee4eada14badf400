//! `sigledger restore`, which builds a new store from all that can be verified, and then puts it in
//! place of the present one.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use clap::{ArgGroup, Args};
use rustix::fs::{CWD, RenameFlags, renameat_with};
use serde_json::json;
use sigledger_core::State;
use sigledger_core::tree::Head;
use sigledger_host as host;
use sigledger_replay::CONTENT_MISSING;
use sigledger_runtime::guard::Guard;
use sigledger_runtime::scrub;
use sigledger_store::{
    Error, Import, Recoverable, RocksStore, Store, check_roll, hold_for_transfer,
};
use sigledger_verify::read_key;

use super::gather::Gatherer;
use super::secrets::{self, Stale};
use crate::log::backup::Authenticity;
use crate::log::keys::ledger_keys;
use crate::setup::database;
use crate::setup::folder::Folder;
use crate::setup::guard_args::GuardArgs;
use crate::setup::process::start_logging;

/// Bring a ledger back from a backup, and catch up from mirrors and exports. Stop the console first
///
/// Every entry is verified. What the present store has beyond them is taken too, and that store is
/// kept beside the new one. Put the key file in its place first. It exits 0 only if the console can
/// then go on. The new store is always in the data folder; with --database-url, the database is the
/// present store, and is only read.
#[derive(Args)]
#[command(group(ArgGroup::new("sources").required(true).multiple(true)), after_help = "Examples:
  sigledger restore --dir data backup.zip
  sigledger restore --dir data backup.zip --from monitor/mirror --checkpoint newest.checkpoint")]
pub struct RestoreArgs {
    #[command(flatten)]
    folder: Folder,
    /// A file from `sigledger backup`. Without one, the secrets are the present store's
    #[arg(group = "sources")]
    backup: Option<PathBuf>,
    /// A mirror's folder or s3:// URL, or an export, with later entries. Give it once for each
    #[arg(long, value_name = "PATH", group = "sources")]
    from: Vec<PathBuf>,
    /// A vkey of the ledger, or its file, to trust instead of the one that the key file unseals
    #[arg(long, value_name = "VKEY_OR_FILE")]
    vkey: Option<String>,
    #[command(flatten)]
    guard_args: GuardArgs,
    /// Go on without content that no source has. Every verdict on the ledger will then report it
    #[arg(long, value_name = "NAME", value_parser = [CONTENT_MISSING])]
    allow: Option<String>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

/// The result of building the new store.
struct Restored {
    state: State,
    head: Head,
    /// How many entries each source gave.
    taken: Vec<(String, u64)>,
    blobs_absent: u64,
    /// The secrets that the console cannot do without, and does not have.
    lost: Vec<String>,
    /// The secrets that someone must set again.
    stale: Vec<Stale>,
    /// Whether the backup's secrets were authenticated, if there was a backup.
    authenticity: Option<Authenticity>,
    behind: Option<Error>,
}

impl RestoreArgs {
    /// Runs the command.
    pub fn run(self) -> Result<()> {
        start_logging();
        let dir = &self.folder.dir;
        host::create_private_dir(dir).with_context(|| format!("cannot open {}", dir.display()))?;
        let (staging, mut guard) = (dir.join("store.restoring"), self.folder.guard()?);
        guard.claim(dir)?;
        if staging.exists() {
            fs::remove_dir_all(&staging)?;
        }
        let unfinished = host::NewFolder::create(&staging, 0o700)?;
        let restored = self.build(&unfinished.path(), &mut guard).context("nothing was changed")?;
        unfinished.finish()?;

        let replaced = install(&staging, &self.folder.store_dir())?;
        self.folder.write_vkey(restored.state.ledger_key())?;
        if restored.behind.is_none() && restored.lost.is_empty() {
            guard.keep_stored(&*self.folder.rocks()?).context("the new store is in place")?;
        }
        self.report(&restored, replaced.as_deref())?;
        if let Some(behind) = restored.behind {
            bail!("the console will serve nobody, since {behind}");
        }
        ensure!(
            restored.lost.is_empty(),
            "the history is whole, but there is no copy of {} that the key file opens; restore a \
             later backup, or go on with `sigledger reset`",
            restored.lost.join(", or of ")
        );
        Ok(())
    }

    fn build(&self, staging: &Path, guard: &mut Guard) -> Result<Restored> {
        let present = self.present()?;
        let seal = match self.folder.unlocked_seal() {
            Ok(seal) => Some(seal.accepting_earlier_keys()),
            Err(error) if self.folder.key_file().exists() => return Err(error),
            Err(_) if self.vkey.is_some() => None,
            Err(error) => return Err(error.context("put the key file back, or give --vkey")),
        };
        let store: Arc<dyn Store> = Arc::new(RocksStore::open(staging)?);
        let mut import = Import::new(Arc::clone(&store));
        let take = |backup| secrets::take_from_backup(&mut import, backup, seal.as_ref());
        let authenticity = match self.backup.as_deref().map(take).transpose()? {
            Some(Authenticity::Unchecked(Some(unopened))) if self.vkey.is_none() => {
                return Err(unopened.context("the backup is altered, or has another key file"));
            }
            authenticity => authenticity,
        };
        let holder = if self.backup.is_some() { Some(&store) } else { present.as_ref() };
        let key = match (&self.vkey, holder.zip(seal.as_ref())) {
            (Some(key), _) => read_key(key)?,
            (None, Some((holder, seal))) => {
                ledger_keys(&**holder, seal)?.oldest().cloned().context("there is no ledger key")?
            }
            (None, None) => bail!("with no backup and no store, give the ledger's key with --vkey"),
        };

        let paths: Vec<_> = self.backup.iter().chain(&self.from).collect();
        let mut gatherer = Gatherer::new(import, key, &paths, present.clone())?;
        paths.into_iter().try_for_each(|path| gatherer.take_evidence(path))?;
        let from_first = gatherer.taken.first().map_or(0, |(_, entries)| *entries);
        gatherer.take_present()?;
        gatherer.take_stop(guard)?;
        let Gatherer { mut import, taken, blobs_absent, .. } = gatherer;
        if let (None, missing @ [first, ..]) = (&self.allow, &import.missing()[..]) {
            bail!(
                "no source has {first}, and no entry erased it ({} missing in all). Add a backup, \
                 a mirror or an export that has it with --from, or give it up with --allow \
                 {CONTENT_MISSING}",
                missing.len()
            );
        }
        import.flush()?;
        let state = import.state().cloned().context("there are no entries")?;
        let secrets_at = secrets::size_when_saved(authenticity.as_ref(), &*store, from_first)?;
        let stale = secrets::keep_newest(&mut import, (&*store, present.as_deref()), secrets_at)?;
        let stale = secrets::still_needed(stale, &*store, &state);

        scrub::forget(&*store)?;
        self.guard_args.check_restored(guard, &*store, state.origin())?;
        let keys = seal.as_ref().and_then(|seal| ledger_keys(&*store, seal).ok());
        let lost = secrets::lost(&*store, &state, seal.as_ref().zip(keys.as_ref()));
        let head = import.edge().head();
        let database = present.as_deref().filter(|_| self.folder.database.is_given());
        let finished = import.finish(keys.as_ref(), &guard.signed());
        seal.iter().try_for_each(|seal| seal.reseal(&*store))?;
        database.map_or(Ok(()), |_| hold_for_transfer(&*store))?;
        let behind = match finished
            .and_then(|()| database.map_or(Ok(()), |database| check_roll(database, &*store)))
        {
            Err(behind @ Error::RolledBack { .. }) => Some(behind),
            outcome => outcome.map(|()| None)?,
        };
        let is_current = |store| Recoverable::check(store)?.check_extends(&guard.signed());
        ensure!(
            behind.is_none() || present.is_none_or(|store| is_current(store).is_err()),
            "the present store is sound and has all that was signed, and these sources are of \
             another history"
        );
        Ok(Restored { state, head, taken, blobs_absent, lost, stale, authenticity, behind })
    }

    /// Opens the store that is being replaced, or as much of it as can be salvaged.
    fn present(&self) -> Result<Option<Arc<dyn Store>>> {
        if self.folder.database.is_given() {
            return self.folder.store(database::Purpose::Exclusive).map(Some);
        }
        match self.folder.store_dir().exists().then(|| self.folder.rocks()) {
            Some(Err(error)) if !matches!(error.downcast_ref(), Some(Error::InUse)) => {
                let salvaged = RocksStore::salvage(&self.folder.store_dir());
                let what =
                    if salvaged.is_ok() { "only what comes before the damage" } else { "nothing" };
                tracing::warn!("{what} is taken from the present store: {error:#}");
                Ok(salvaged.ok().map(|store| Arc::new(store) as _))
            }
            store => store.transpose(),
        }
    }

    fn report(&self, restored: &Restored, replaced: Option<&Path>) -> io::Result<()> {
        let Restored { head: Head { size, root }, taken, blobs_absent, stale, .. } = restored;
        let (backup_secrets, caveat) = match restored.authenticity {
            None => (None, None),
            Some(Authenticity::Authentic { .. }) => (Some("authenticated"), None),
            Some(Authenticity::Unauthenticated) => (
                Some("unauthenticated"),
                Some(
                    "The backup is from a release that did not authenticate its secrets. If someone could alter it, have everyone set a new password.",
                ),
            ),
            Some(Authenticity::Unchecked(_)) => (
                Some("left_out"),
                Some(
                    "The backup's secrets were left out, since no key file could authenticate them.",
                ),
            ),
        };
        let mut out = io::stdout().lock();
        if self.json {
            let sources: Vec<_> = taken
                .iter()
                .map(|(source, count)| json!({ "source": source, "entries": count }))
                .collect();
            let stale: Vec<_> = stale.iter().map(|stale| &stale.secret).collect();
            let message = json!({
                "size": size, "root": root, "sources": sources, "blobs_absent": blobs_absent,
                "backup_secrets": backup_secrets,
                "secrets_to_set_again": stale, "replaced": replaced.map(Path::to_string_lossy),
            });
            return writeln!(out, "{message}");
        }
        writeln!(out, "Verified and restored {size} entries. The root is {root}.")?;
        for (source, count) in taken {
            writeln!(out, "  {count} from {source}")?;
        }
        if *blobs_absent > 0 {
            writeln!(out, "Blobs that are erased, or in no source: {blobs_absent}.")?;
        }
        if let Some(caveat) = caveat {
            writeln!(out, "{caveat}")?;
        }
        if !stale.is_empty() {
            writeln!(
                out,
                "These came after the backup, and must be set again: {}.",
                stale.iter().map(Stale::to_string).collect::<Vec<_>>().join(", ")
            )?;
        }
        if self.folder.database.is_given() {
            writeln!(
                out,
                "It is in the data folder. `sigledger migrate --to postgres` moves it back."
            )?;
        }
        replaced.map_or(Ok(()), |old| {
            writeln!(
                out,
                "The store that was there is now {}; delete it once all is well.",
                old.display()
            )
        })
    }
}

/// Puts the new store in place in one step, and returns where the old one went.
fn install(staging: &Path, store: &Path) -> Result<Option<PathBuf>> {
    let install = || {
        let old = store.with_extension(format!("replaced-{}", host::now().millis()));
        let replaced = store.exists().then_some(old);
        match &replaced {
            Some(old) if renameat_with(CWD, staging, CWD, store, RenameFlags::EXCHANGE).is_ok() => {
                fs::rename(staging, old)?;
            }
            // Not every file system can swap two folders.
            Some(old) => fs::rename(store, old).and_then(|()| fs::rename(staging, store))?,
            None => fs::rename(staging, store)?,
        }
        File::open(host::folder_of(store))?.sync_all().map(|()| replaced)
    };
    install().with_context(|| format!("cannot move {} to {}", staging.display(), store.display()))
}
