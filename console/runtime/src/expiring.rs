//! Records that are kept for minutes or hours, such as sessions and used nonces. A lone console
//! keeps them in memory. Consoles that share a store keep them there, encrypted with the seal.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use serde::Serialize;
use serde::de::DeserializeOwned;
use sigledger_core::Timestamp;
use sigledger_host as host;
use sigledger_store::{Error, ExpiringStore as Records, Store};
use zeroize::Zeroizing;

use crate::http::{Answer, Refusal};
use crate::seal::Seal;
use crate::sync::lock;

/// How many times an update is tried while other writers keep changing the record.
const TRIES: usize = 32;

/// Named records, each of which is kept until a given time.
pub struct ExpiringStore {
    store: Arc<dyn Store>,
    seal: Seal,
    memory: Memory,
    /// A salt for the keys that go with these records. It is random if the records are in memory,
    /// so that a restart which loses the records also ends those keys.
    pub(crate) salt: String,
}

#[derive(Default)]
struct Memory(Mutex<BTreeMap<String, (Bytes, Timestamp)>>);

type Bytes = Zeroizing<Vec<u8>>;

impl ExpiringStore {
    pub(crate) fn new(store: Arc<dyn Store>, seal: Seal) -> std::io::Result<Self> {
        let salt = match store.sharing() {
            Some(_) => String::new(),
            None => hex::encode(host::random::<32>()?),
        };
        Ok(Self { store, seal, memory: Memory::default(), salt })
    }

    /// The record with this name. A record that cannot be read counts as absent.
    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Answer<Option<T>> {
        Ok(self.records().read(name)?.and_then(|stored| self.open(name, &stored)))
    }

    /// Whether there is a record with this name.
    pub fn has(&self, name: &str) -> Answer<bool> {
        Ok(self.records().read(name)?.is_some())
    }

    /// The names of the records that start with `prefix`.
    pub fn names(&self, prefix: &str) -> Answer<Vec<String>> {
        Ok(self.records().names(prefix)?)
    }

    /// Marks a nonce or a ticket as used, and returns whether this was its first use.
    pub fn spend(&self, name: &str, until: Timestamp) -> Answer<bool> {
        Ok(self.records().swap(name, None, Some((&[], until)))?)
    }

    /// Stores a record, in place of any other with this name.
    pub fn put(&self, name: &str, value: &impl Serialize, until: Timestamp) -> Answer<()> {
        let stored = self.close(name, value)?;
        self.exchange(name, until, |_| Ok((Some(stored.clone()), ())))
    }

    /// Removes a record, and returns it.
    pub fn take<T: DeserializeOwned>(&self, name: &str) -> Answer<Option<T>> {
        let open = |old: Option<&[u8]>| Ok((None, old.and_then(|old| self.open(name, old))));
        self.exchange(name, Timestamp::from_millis(0), open)
    }

    /// Changes a record atomically. `change` is called again if another writer has changed the
    /// record first.
    pub fn update<T: Serialize + DeserializeOwned, R>(
        &self,
        name: &str,
        until: Timestamp,
        mut change: impl FnMut(&mut Option<T>) -> Answer<R>,
    ) -> Answer<R> {
        self.exchange(name, until, |old| {
            let mut value = old.and_then(|old| self.open(name, old));
            let made = change(&mut value)?;
            Ok((value.map(|value| self.close(name, &value)).transpose()?, made))
        })
    }

    /// Deletes the records that have expired.
    pub fn sweep(&self, now: Timestamp) -> Answer<()> {
        Ok(self.records().sweep(now)?)
    }

    fn exchange<R>(
        &self,
        name: &str,
        until: Timestamp,
        mut change: impl FnMut(Option<&[u8]>) -> Answer<(Option<Bytes>, R)>,
    ) -> Answer<R> {
        for _ in 0..TRIES {
            let old = self.records().read(name)?.map(Zeroizing::new);
            let old = old.as_deref().map(Vec::as_slice);
            let (new, made) = change(old)?;
            if self.records().swap(name, old, new.as_ref().map(|new| (&new[..], until)))? {
                return Ok(made);
            }
        }
        Err(Refusal::busy("Too many requests want the same thing at once; try again."))
    }

    fn records(&self) -> &dyn Records {
        self.store.sharing().map_or(&self.memory as &dyn Records, |shared| shared)
    }

    fn close(&self, name: &str, value: &impl Serialize) -> Answer<Bytes> {
        let plain = Zeroizing::new(serde_json::to_vec(value).map_err(Refusal::internal)?);
        match self.store.sharing() {
            Some(_) => {
                self.seal.close(&label(name), &plain).map(Into::into).map_err(Refusal::internal)
            }
            None => Ok(plain),
        }
    }

    fn open<T: DeserializeOwned>(&self, name: &str, stored: &[u8]) -> Option<T> {
        match self.store.sharing() {
            Some(_) => serde_json::from_slice(&self.seal.open(&label(name), stored).ok()?).ok(),
            None => serde_json::from_slice(stored).ok(),
        }
    }
}

/// Returns the associated data that a record is sealed with. It never equals the name of a secret.
fn label(name: &str) -> String {
    format!("board {name}")
}

impl Records for Memory {
    fn read(&self, name: &str) -> Result<Option<Vec<u8>>, Error> {
        Ok(lock(&self.0).get(name).map(|(value, _)| value.to_vec()))
    }

    fn names(&self, prefix: &str) -> Result<Vec<String>, Error> {
        Ok(lock(&self.0).keys().filter(|name| name.starts_with(prefix)).cloned().collect())
    }

    fn swap(
        &self,
        name: &str,
        old: Option<&[u8]>,
        new: Option<(&[u8], Timestamp)>,
    ) -> Result<bool, Error> {
        let mut all = lock(&self.0);
        if all.get(name).map(|(value, _)| &value[..]) != old {
            return Ok(false);
        }
        match new {
            Some((value, until)) => all.insert(name.into(), (value.to_vec().into(), until)),
            None => all.remove(name),
        };
        Ok(true)
    }

    fn sweep(&self, now: Timestamp) -> Result<(), Error> {
        lock(&self.0).retain(|_, (_, until)| *until >= now);
        Ok(())
    }
}
