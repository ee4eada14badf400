//! The threads that run a command and upload output, so that heartbeats go on meanwhile.

use std::thread::JoinHandle;

use anyhow::{Result, anyhow};
use sigledger_core::Id;
use tracing::error;

/// The running command and upload, and the cursors for fetching more work.
#[derive(Default)]
pub(super) struct CommandWorkers {
    /// The `approvals` cursor and the `work` flag of the last heartbeat, if that was answered and
    /// accepted.
    pub(super) news: Option<(u64, bool)>,
    /// The cursor of the last offer that was handled. It is not saved, so a restart fetches every
    /// revocation again.
    pub(super) handled: u64,
    pub(super) running: Option<JoinHandle<Result<()>>>,
    pub(super) uploading: Option<JoinHandle<Result<()>>>,
    /// The command whose upload was started last. Uploads take turns, so that one that always fails
    /// blocks no other.
    pub(super) last_upload: Option<Id>,
    /// Why the last upload failed. It is cleared when an upload succeeds or none is due.
    pub(super) upload_error: Option<String>,
}

impl CommandWorkers {
    pub(super) fn is_idle(&self) -> bool {
        self.running.is_none() && self.uploading.is_none()
    }

    /// Joins the threads that have ended. Returns whether there is now more to do at once.
    pub(super) fn collect(&mut self) -> bool {
        let ended = |slot: &mut Option<JoinHandle<Result<()>>>| {
            let thread = slot.take_if(|thread| thread.is_finished())?;
            Some(thread.join().unwrap_or_else(|_| Err(anyhow!("its thread failed"))))
        };
        let (ran, uploaded) = (ended(&mut self.running), ended(&mut self.uploading));
        if let Some(Err(error)) = &ran {
            error!("the command's outcome is lost: {error:#}");
        }
        if let Some(uploaded) = &uploaded {
            self.upload_error = uploaded.as_ref().err().map(|error| format!("{error:#}"));
        }
        ran.is_some() || matches!(uploaded, Some(Ok(())))
    }
}
