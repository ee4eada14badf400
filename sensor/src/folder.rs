//! The state folder. Anyone may read it through [`Folder`]; only [`Locked`] writes.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::ops::Deref;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use sigledger_api::{host, policy};
use sigledger_core::{Digest, Id, Timestamp, VerifiedCheckpoint, text};
use zeroize::Zeroizing;

use crate::health::{Alarm, Health};
use crate::history::Conflict;
use crate::policy::Pack;
use crate::state::State;

const STATE: &str = "state.json";
const CLIENT_PEM: &str = "client.pem";
const CA_PEM: &str = "ca.pem";
const HEALTH: &str = "health.json";
const HALTED: &str = "halted";
const EVIDENCE: &str = "evidence";
const PREVIOUS: &str = "previous";
const POLICY: &str = "policy";
/// Private copies of packs, by the digests of their entries: after lost history, two can share an index.
const COPIES: &str = "packs";
const LOCK: &str = "lock";
/// How the files that [`host::write_durably`] has not finished are named.
const UNFINISHED: &str = ".tmp";
pub(crate) const MODE: u32 = 0o600;

pub(crate) struct Folder(PathBuf);

/// The folder, for this process alone.
pub(crate) struct Locked<'a> {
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

    pub(crate) fn state(&self) -> Result<Option<State>> {
        read_state(&self.0.join(STATE))
    }

    /// The state, for what needs one.
    pub(crate) fn sensor(&self) -> Result<State> {
        self.state()?.with_context(|| {
            let path = self.0.display();
            format!("no sensor is enrolled in {path}; run `sigledger-sensor enroll` first")
        })
    }

    /// Takes the folder of a sensor, and reads its state.
    pub(crate) fn take(&self) -> Result<(Locked<'_>, State)> {
        // Read once without the lock, which would make the folder.
        self.sensor()?;
        let locked = self.try_lock()?.ok_or_else(|| self.in_use())?;
        Ok((locked, self.sensor()?))
    }

    /// The identity that came with this token, if it is set aside: it has yet to take the place of
    /// the folder's own, or has lost that place.
    pub(crate) fn previous(&self, token: &Id) -> Result<Option<State>> {
        read_state(&self.previous_path(token))
    }

    /// Where policy is installed, unless `run` is told otherwise.
    pub(crate) fn policy_dir(&self) -> PathBuf {
        self.0.join(POLICY)
    }

    /// The files of a pack, as they were saved. They have yet to be checked.
    pub(crate) fn copy(&self, pack: &Pack) -> Result<Vec<policy::File>> {
        let path = self.copy_path(pack);
        let read = || -> Result<_> { Ok(serde_json::from_slice(&fs::read(&path)?)?) };
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    /// The outcome of the last heartbeat. The next one replaces a damaged file.
    pub(crate) fn health(&self) -> Option<Health> {
        serde_json::from_slice(&fs::read(self.0.join(HEALTH)).ok()?).ok()
    }

    /// Why the sensor accepts no changes. Only the absence of the file lifts that.
    pub(crate) fn halted(&self) -> Option<String> {
        match read(&self.0.join(HALTED)) {
            Ok(why) => why.map(|why| text::visible(why.trim()).into_owned()),
            Err(error) => Some(format!("{error:#}")),
        }
    }

    pub(crate) fn check_not_halted(&self) -> Result<()> {
        self.halted().map_or(Ok(()), |why| bail!(Alarm::halted(&why, self).detail))
    }

    /// What a person does about a halt.
    pub(crate) fn halt_advice(&self) -> String {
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

    /// Takes the folder, making it if need be. `None` if another process has it.
    pub(crate) fn try_lock(&self) -> Result<Option<Locked<'_>>> {
        let mut options = File::options();
        options.create(true).append(true).mode(MODE);
        let lock = host::create_private_dir(&self.0).and_then(|()| options.open(self.0.join(LOCK)));
        let lock = lock.with_context(|| {
            format!("cannot use {} as the state folder (see --state-dir)", self.0.display())
        })?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Ok(None),
            Err(TryLockError::Error(error)) => bail!("cannot lock {}: {error}", self.0.display()),
        }
        let locked = Locked { folder: self, _lock: lock };
        locked.sweep().with_context(|| format!("cannot tidy {}", self.0.display()))?;
        Ok(Some(locked))
    }

    pub(crate) fn in_use(&self) -> anyhow::Error {
        anyhow!("another sigledger-sensor is using {}; stop it first", self.0.display())
    }

    fn copy_path(&self, pack: &Pack) -> PathBuf {
        let id = Id::from(Digest::of(pack.signed.entry.as_bytes()));
        self.0.join(COPIES).join(format!("{id}.json"))
    }

    fn previous_path(&self, token: &Id) -> PathBuf {
        self.0.join(PREVIOUS).join(format!("{token}.json"))
    }
}

impl Locked<'_> {
    pub(crate) fn save(&self, state: &State) -> Result<()> {
        write_state(&self.0.join(STATE), state)
    }

    /// Brings the PEM files, which are for other programs, in line with the state. Do this before a
    /// new certificate is first used: until then the one in the old file holds too.
    pub(crate) fn publish(&self, state: &State) -> Result<()> {
        let Some(held) = state.held() else {
            return [CLIENT_PEM, CA_PEM].iter().try_for_each(|name| remove(&self.0.join(name)));
        };
        let pair = Zeroizing::new([held.pem.trim_end(), "\n", held.key.pem()].concat());
        let cas = state.cas.bundle(&held.certificate.issuer, &held.ca_pem);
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
        create(&self.0.join(COPIES))?;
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
    pub(crate) fn set_aside(&self, state: &State) -> Result<()> {
        create(&self.0.join(PREVIOUS))?;
        write_state(&self.previous_path(&state.token), state)
    }

    /// Removes what a new identity has outdated: its own copy, and the last one's health.
    pub(crate) fn tidy_for(&self, state: &State) -> Result<()> {
        remove(&self.previous_path(&state.token))?;
        remove(&self.0.join(HEALTH))
    }

    /// Halts the sensor if this error is a conflict of histories.
    pub(crate) fn halt_on(&self, error: &anyhow::Error) -> Result<()> {
        let Some(conflict) = error.downcast_ref::<Box<Conflict>>() else { return Ok(()) };
        self.halt(conflict, host::now()).with_context(|| conflict.to_string())
    }

    /// Keeps the evidence, and then the mark that outlasts a restart.
    fn halt(&self, conflict: &Conflict, now: Timestamp) -> Result<()> {
        let case = self.case(now, conflict.kind())?;
        write(&case.join("seen.checkpoint"), &conflict.seen.to_string())?;
        write(&case.join("offered.checkpoint"), &conflict.offered.to_string())?;
        let proof: String = conflict.proof.iter().map(|hash| format!("{hash}\n")).collect();
        write(&case.join("consistency.proof"), &proof)?;
        write(&self.0.join(HALTED), &format!("{conflict}\n"))
    }

    /// Keeps the last checkpoint of a history that the recovery key has given up, and lifts any halt
    /// over it. Until the state has moved on, the console shows that history no longer.
    pub(crate) fn abandon(&self, seen: &VerifiedCheckpoint) -> Result<()> {
        write(&self.case(host::now(), "abandoned")?.join("seen.checkpoint"), &seen.to_string())?;
        remove(&self.0.join(HALTED))
    }

    fn case(&self, now: Timestamp, kind: &str) -> Result<PathBuf> {
        let name = format!("{}-{kind}", now.to_string().replace(':', ""));
        let case = self.0.join(EVIDENCE).join(name);
        create(&self.0.join(EVIDENCE))?;
        create(&case).map(|()| case)
    }

    /// Removes what a crash in the middle of a write left behind.
    fn sweep(&self) -> io::Result<()> {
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

impl Deref for Locked<'_> {
    type Target = Folder;

    fn deref(&self) -> &Folder {
        self.folder
    }
}

/// The state grows with each policy key, so it is read with no limit on its size.
fn read_state(path: &Path) -> Result<Option<State>> {
    let read = || match fs::read(path).map(Zeroizing::new) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        bytes => State::parse(&Zeroizing::new(text::decode(&bytes?)?)).map(Some),
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}

fn write_state(path: &Path, state: &State) -> Result<()> {
    write(path, &Zeroizing::new(serde_json::to_string_pretty(state)?))
}

fn read(path: &Path) -> Result<Option<Zeroizing<String>>> {
    match host::read_text(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        text => text.map(Some).with_context(|| format!("cannot read {}", path.display())),
    }
}

pub(crate) fn write(path: &Path, text: &str) -> Result<()> {
    host::write_durably(path, text.as_bytes(), MODE)
        .with_context(|| format!("cannot write {}", path.display()))
}

pub(crate) fn create(path: &Path) -> Result<()> {
    host::create_private_dir(path).with_context(|| format!("cannot make {}", path.display()))
}

pub(crate) fn remove(path: &Path) -> Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed.with_context(|| format!("cannot remove {}", path.display())),
    }
}
