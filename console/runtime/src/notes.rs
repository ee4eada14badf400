//! Bookkeeping that survives a restart but has no bearing on trust: heartbeats, alerts and delivery
//! cursors.

use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use sigledger_store::{Scan, Store, Table};

use crate::http::{Answer, blocking};

/// A note's name with its new value, or with `None` to delete the note.
pub type Note = (String, Option<Vec<u8>>);

/// Named values in the store. A note that cannot be read counts as absent: losing one costs a
/// repeated alert at most, or makes a sensor prove itself again.
#[derive(Clone)]
pub struct Notes(pub Arc<dyn Store>);

impl Notes {
    /// The note with this name.
    pub fn get<T: DeserializeOwned>(&self, name: &str) -> Answer<Option<T>> {
        let stored = self.0.get(Table::Notes, name.as_bytes())?;
        Ok(stored.and_then(|bytes| serde_json::from_slice(&bytes).ok()))
    }

    /// The notes named `folder/...`, in the order of their names.
    pub fn all<T: DeserializeOwned>(&self, folder: &str) -> Answer<Vec<T>> {
        // `0` is the character after `/`, so this range holds exactly the names in the folder.
        let (from, to) = (format!("{folder}/"), format!("{folder}0"));
        let rows =
            self.0.scan(Table::Notes, Scan::up(from.as_bytes(), to.as_bytes(), usize::MAX))?;
        Ok(rows.iter().filter_map(|(_, bytes)| serde_json::from_slice(bytes).ok()).collect())
    }

    /// Writes notes, and returns once all are durable.
    pub async fn write(&self, notes: Vec<Note>) -> Answer<()> {
        if notes.is_empty() {
            return Ok(());
        }
        let store = Arc::clone(&self.0);
        blocking(move || Ok(store.note(&notes)?)).await
    }
}

/// A note to pass to [`Notes::write`].
pub fn note(name: impl Into<String>, value: &impl Serialize) -> Note {
    (name.into(), serde_json::to_vec(value).ok())
}
