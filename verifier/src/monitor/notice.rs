//! Telling the webhook of each use of the recovery key.
//!
//! A notice is saved in the same change that adds its entry to the mirror, and is deleted once the
//! receiver has taken it. So a crash or an outage can repeat a notice, and can never lose one.

use std::fs;
use std::io::ErrorKind;

use serde_json::{Value, json};
use sigledger_core::Entry;

use super::Monitor;
use super::folder::{Folder, children};
use crate::Failure;
use crate::recovery_use::RecoveryUse;

const NOTICES: &str = "notices";

/// Adds a notice to the change that is being gathered.
pub(super) fn stage(folder: &Folder, entry: &Entry, used: RecoveryUse) -> Result<(), Failure> {
    let (index, at) = (entry.body().index, entry.body().at);
    let message =
        format!("{} in entry {index}. Ask its holder whether they did.", used.sentence(entry));
    let notice = json!({ "kind": used, "index": index, "at": at, "message": message });
    // The padding makes the order of the names that of the entries.
    folder.stage(&format!("{NOTICES}/{index:020}.json"), notice.to_string().as_bytes())
}

impl Monitor {
    /// Logs and sends the waiting notices, oldest first, until the receiver fails to take one.
    pub(super) fn send_notices(&self) -> Result<(), Failure> {
        let unusable = |error: &dyn std::fmt::Display| self.folder.unusable(NOTICES, error);
        let mut waiting = match children(&self.folder.path(NOTICES)) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
            listed => listed.map_err(|error| unusable(&error))?,
        };
        waiting.sort();
        for path in waiting {
            let saved = fs::read(&path).map_err(|error| unusable(&error))?;
            let notice: Value = serde_json::from_slice(&saved).map_err(|error| unusable(&error))?;
            (self.watch.log)(&notice["message"].as_str().unwrap_or_default());
            if self.watch.webhook.is_some()
                && !self.tell("monitor.recovery_key_used", &notice, &saved)
            {
                break;
            }
            fs::remove_file(&path).map_err(|error| unusable(&error))?;
        }
        Ok(())
    }
}
