//! The state folder. Any process may read it through [`Folder`], and only the one that holds the
//! [`LockedFolder`] writes.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::ops::Deref;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use sigledger_api::policy;
use sigledger_core::{Digest, Id, Timestamp, VerifiedCheckpoint, Vkey, text};
use sigledger_host as host;
use zeroize::Zeroizing;

use super::{Alarm, Health, SetAside, State, format, migration};
use crate::command::CommandStore;
use crate::files::{PRIVATE_MODE, create_folder, list, remove, write};
use crate::identity::Identity;
use crate::ledger::Conflict;
use crate::policy::Pack;

const STATE: &str = "state.json";
const CLIENT_PEM: &str = "client.pem";
const CA_PEM: &str = "ca.pem";
const HEALTH: &str = "health.json";
const HALTED: &str = "halted";
const EVIDENCE: &str = "evidence";
const PREVIOUS: &str = "previous";
const COMMANDS: &str = "commands";
const POLICY: &str = "policy";
/// The folder of private copies of packs. Each is named by its entry's digest, because after lost
/// history two packs can have the same index.
const COPIES: &str = "packs";
const LOCK: &str = "lock";
/// The name prefix of the temporary files of [`host::write_durably`].
const UNFINISHED: &str = ".tmp";

pub(crate) struct Folder(PathBuf);

/// The folder, locked against other processes until this is dropped.
pub(crate) struct LockedFolder<'a> {
    folder: &'a Folder,
    _lock: File,
}

impl Folder {
    pub(crate) fn new(path: PathBuf) -> Self {
        Self(path)
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0
    }

    /// Reads the state, if there is one. A state of an older version is migrated in memory, and
    /// reaches the disk with the next write.
    pub(crate) fn state(&self) -> Result<Option<State>> {
        let parse = |text: &str| Ok((format::parse_state(text)?, format::is_old(text)?));
        let Some((mut state, is_old)) = read_json(&self.0.join(STATE), parse)? else {
            return Ok(None);
        };
        if is_old {
            for path in self.previous_files()? {
                // A damaged file must not stop the sensor, unless its identity is needed.
                if let Some(Ok(copy)) = read_json(&path, |text| Ok(format::parse_state(text)))? {
                    migration::absorb(&mut state, copy)?;
                }
            }
        }
        Ok(Some(state))
    }

    /// Reads the state, and fails if there is none.
    pub(crate) fn sensor(&self) -> Result<State> {
        self.state()?.with_context(|| {
            let path = self.0.display();
            format!("no sensor is enrolled in {path}; run `sigledger-sensor enroll` first")
        })
    }

    /// Locks the folder of an existing sensor, and reads its state.
    pub(crate) fn take(&self) -> Result<(LockedFolder<'_>, State)> {
        // Check for a sensor first, because taking the lock would create the folder.
        self.sensor()?;
        let locked = self.try_lock()?.ok_or_else(|| self.in_use())?;
        Ok((locked, self.sensor()?))
    }

    /// The identity that belongs to this token, if it is set aside: it either waits to replace the
    /// identity in use, or was replaced.
    pub(crate) fn previous(&self, token: &Id) -> Result<Option<SetAside>> {
        read_json(&self.previous_path(token), format::parse_set_aside)
    }

    /// The state that was archived when the host left the ledger that has this key. Of several, it
    /// is the one with the newest checkpoint.
    pub(crate) fn archived(&self, key: &Vkey) -> Result<Option<State>> {
        let mut found = Vec::new();
        for path in self.previous_files()? {
            let state = read_json(&path, format::parse_set_aside)?.and_then(|file| file.state);
            if let Some(state) = state.filter(|state| state.ledger.has_key(key)) {
                found.push((state.ledger.seen()?.map(|seen| seen.head().size), state));
            }
        }
        Ok(found.into_iter().max_by_key(|(size, _)| *size).map(|(_, state)| state))
    }

    /// The new identity that `run` has asked for on behalf of the identity in use, if any.
    pub(crate) fn successor(&self, state: &State) -> Result<Option<Identity>> {
        Ok(self.previous(&state.identity.key_id())?.map(|file| file.identity))
    }

    /// The decisions, journal and output that belong to the ledger of `state`.
    pub(crate) fn command_store(&self, state: &State) -> CommandStore {
        let first = state.commands.first_key.clone().unwrap_or_else(|| state.identity.key_id());
        CommandStore::new(self.0.join(COMMANDS).join(format!("sensor-{first}")))
    }

    /// The command stores of every ledger that this folder has joined.
    pub(crate) fn all_command_stores(&self) -> Result<Vec<CommandStore>> {
        Ok(list(&self.0.join(COMMANDS))?.into_iter().map(CommandStore::new).collect())
    }

    /// Where policy is installed, unless `run` is told otherwise.
    pub(crate) fn policy_dir(&self) -> PathBuf {
        self.0.join(POLICY)
    }

    /// Reads the private copy of a pack's files. The caller must verify them.
    pub(crate) fn copy(&self, pack: &Pack) -> Result<Vec<policy::File>> {
        let path = self.copy_path(pack);
        let read = || -> Result<_> { Ok(serde_json::from_slice(&fs::read(&path)?)?) };
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    /// Reads the outcome of the last heartbeat. A damaged file counts as missing, and the next
    /// heartbeat replaces it.
    pub(crate) fn health(&self) -> Option<Health> {
        serde_json::from_slice(&fs::read(self.0.join(HEALTH)).ok()?).ok()
    }

    /// Returns why the sensor is halted, if it is. A `halted` file that cannot be read still halts
    /// it.
    pub(crate) fn halted(&self) -> Option<String> {
        match read(&self.0.join(HALTED)) {
            Ok(why) => why.map(|why| text::visible(why.trim()).into_owned()),
            Err(error) => Some(format!("{error:#}")),
        }
    }

    pub(crate) fn check_not_halted(&self) -> Result<()> {
        self.halt_alarm().map_or(Ok(()), |alarm| bail!(alarm.detail))
    }

    /// The alarm that says why the sensor is halted and what to do, if it is halted.
    pub(crate) fn halt_alarm(&self) -> Option<Alarm> {
        self.halted().map(|why| Alarm::new("halted", format!("{why}. {}", self.halt_advice())))
    }

    fn halt_advice(&self) -> String {
        format!(
            "This sensor accepts no changes. Both checkpoints are in {}. Once the console has the \
             history that the sensor saw again, delete {}. If that history is lost, the sensor \
             goes on by itself after `sigledger reset --history-lost`. To accept another history, \
             move {} away and enroll again",
            self.0.join(EVIDENCE).display(),
            self.0.join(HALTED).display(),
            self.0.display(),
        )
    }

    /// Locks the folder, and creates it if need be. Returns `None` if another process holds the
    /// lock.
    pub(crate) fn try_lock(&self) -> Result<Option<LockedFolder<'_>>> {
        let mut options = File::options();
        options.create(true).append(true).mode(PRIVATE_MODE);
        let lock = host::create_private_dir(&self.0).and_then(|()| options.open(self.0.join(LOCK)));
        let lock = lock.with_context(|| {
            format!("cannot use {} as the state folder (see --state-dir)", self.0.display())
        })?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Ok(None),
            Err(TryLockError::Error(error)) => bail!("cannot lock {}: {error}", self.0.display()),
        }
        let locked = LockedFolder { folder: self, _lock: lock };
        locked.remove_unfinished().with_context(|| format!("cannot tidy {}", self.0.display()))?;
        Ok(Some(locked))
    }

    pub(crate) fn in_use(&self) -> anyhow::Error {
        anyhow!("another sigledger-sensor is using {}; stop it first", self.0.display())
    }

    fn copy_path(&self, pack: &Pack) -> PathBuf {
        let id = Id::from(Digest::of(pack.signed.entry.as_bytes()));
        self.0.join(COPIES).join(format!("{id}.json"))
    }

    fn previous_files(&self) -> Result<Vec<PathBuf>> {
        let mut paths = list(&self.0.join(PREVIOUS))?;
        paths.retain(|path| path.extension().is_some_and(|extension| extension == "json"));
        paths.sort();
        Ok(paths)
    }

    fn previous_path(&self, token: &Id) -> PathBuf {
        self.0.join(PREVIOUS).join(format!("{token}.json"))
    }
}

impl LockedFolder<'_> {
    pub(crate) fn save(&self, state: &State) -> Result<()> {
        write(&self.0.join(STATE), &format::state_json(state)?)
    }

    /// Updates `client.pem` and `ca.pem`, which other programs read. Call this before a new
    /// certificate is first used, because that use ends the validity of the old one.
    pub(crate) fn publish(&self, state: &State) -> Result<()> {
        let Some(credentials) = state.identity.credentials() else {
            return [CLIENT_PEM, CA_PEM].iter().try_for_each(|name| remove(&self.0.join(name)));
        };
        let pair =
            Zeroizing::new([credentials.pem.trim_end(), "\n", credentials.key.pem()].concat());
        let cas = state.ledger.cas.bundle(&credentials.certificate.issuer, &credentials.ca_pem);
        for (name, text) in [(CA_PEM, &cas), (CLIENT_PEM, &*pair)] {
            let path = self.0.join(name);
            if read(&path).ok().flatten().is_none_or(|found| *found != *text) {
                write(&path, text)?;
            }
        }
        Ok(())
    }

    pub(crate) fn save_health(&self, health: &Health) -> Result<()> {
        write(&self.0.join(HEALTH), &serde_json::to_string_pretty(health)?)
    }

    pub(crate) fn save_copy(&self, pack: &Pack, files: &[policy::File]) -> Result<()> {
        create_folder(&self.0.join(COPIES))?;
        write(&self.copy_path(pack), &serde_json::to_string(files)?)
    }

    /// Removes the copy of every pack but this one.
    pub(crate) fn prune_copies(&self, keep: Option<&Pack>) -> Result<()> {
        let keep = keep.map(|pack| self.copy_path(pack));
        let copies = fs::read_dir(self.0.join(COPIES)).into_iter().flatten().flatten();
        let paths = copies.map(|copy| copy.path());
        paths.filter(|path| Some(path) != keep.as_ref()).try_for_each(|path| remove(&path))
    }

    /// Saves an identity that is not in use, under its token's id.
    pub(crate) fn set_aside(&self, identity: &Identity) -> Result<()> {
        self.write_previous(&identity.token, &format::identity_json(identity)?)
    }

    /// Keeps the whole state in `previous/`, before the host joins a different ledger.
    pub(crate) fn archive(&self, state: &State) -> Result<()> {
        self.write_previous(&state.identity.token, &format::state_json(state)?)
    }

    /// Removes what is out of date once `identity` is in use: its file in `previous/`, and the
    /// health of the identity before it.
    pub(crate) fn clean_up_for(&self, identity: &Identity) -> Result<()> {
        remove(&self.previous_path(&identity.token))?;
        remove(&self.0.join(HEALTH))
    }

    fn write_previous(&self, token: &Id, json: &str) -> Result<()> {
        // Until the migrated state is saved, the file that this replaces may hold the only copy of
        // the newest checkpoint.
        if read_json(&self.0.join(STATE), format::is_old)? == Some(true) {
            self.save(&self.sensor()?)?;
        }
        create_folder(&self.0.join(PREVIOUS))?;
        write(&self.previous_path(token), json)
    }

    /// Halts the sensor if this error is a conflict of histories.
    pub(crate) fn halt_on(&self, error: &anyhow::Error) -> Result<()> {
        let Some(conflict) = error.downcast_ref::<Box<Conflict>>() else { return Ok(()) };
        self.halt(conflict, host::now()).with_context(|| conflict.to_string())
    }

    /// Saves the evidence, and then the `halted` file, which keeps the sensor halted after a
    /// restart.
    fn halt(&self, conflict: &Conflict, now: Timestamp) -> Result<()> {
        let folder = self.evidence_folder(now, conflict.kind())?;
        write(&folder.join("seen.checkpoint"), &conflict.seen.to_string())?;
        write(&folder.join("offered.checkpoint"), &conflict.offered.to_string())?;
        let proof: String = conflict.proof.iter().map(|hash| format!("{hash}\n")).collect();
        write(&folder.join("consistency.proof"), &proof)?;
        write(&self.0.join(HALTED), &format!("{conflict}\n"))
    }

    /// Saves the last checkpoint of a history that the recovery key has abandoned, and lifts any
    /// halt. After a crash here, the sensor follows the same recovery again.
    pub(crate) fn abandon(&self, seen: &VerifiedCheckpoint) -> Result<()> {
        write(
            &self.evidence_folder(host::now(), "abandoned")?.join("seen.checkpoint"),
            &seen.to_string(),
        )?;
        remove(&self.0.join(HALTED))
    }

    fn evidence_folder(&self, now: Timestamp, kind: &str) -> Result<PathBuf> {
        let name = format!("{}-{kind}", now.to_string().replace(':', ""));
        let folder = self.0.join(EVIDENCE).join(name);
        create_folder(&self.0.join(EVIDENCE))?;
        create_folder(&folder).map(|()| folder)
    }

    /// Removes what a crash in the middle of a write left behind.
    fn remove_unfinished(&self) -> io::Result<()> {
        for file in fs::read_dir(&self.0)? {
            let file = file?;
            let name = file.file_name();
            let random = name.to_str().and_then(|name| name.strip_prefix(UNFINISHED));
            if random.is_some_and(|random| random.len() == 6) && file.file_type()?.is_file() {
                fs::remove_file(file.path())?;
            }
        }
        Ok(())
    }
}

impl Deref for LockedFolder<'_> {
    type Target = Folder;

    fn deref(&self) -> &Folder {
        self.folder
    }
}

/// Reads a state file, if it exists. There is no size limit: the state grows with each policy key.
fn read_json<T>(path: &Path, parse: impl FnOnce(&str) -> Result<T>) -> Result<Option<T>> {
    let read = || match fs::read(path).map(Zeroizing::new) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        bytes => parse(&Zeroizing::new(text::decode(&bytes?)?)).map(Some),
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

fn read(path: &Path) -> Result<Option<Zeroizing<String>>> {
    match host::read_text(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        text => text.map(Some).with_context(|| format!("cannot read {}", path.display())),
    }
}
