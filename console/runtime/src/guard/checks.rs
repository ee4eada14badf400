//! Keeping the guard up to date while a console runs, and reporting what it finds.

use std::sync::Arc;
use std::time::Duration;

use sigledger_api::alert::Finding;
use sigledger_api::sensor::ROLLED_BACK;
use sigledger_core::{Checkpoint, Subject};
use sigledger_store::Error;

use super::files::STOP;
use crate::http::{Answer, GUARD_FAILING};
use crate::runtime::Runtime;

/// How far the guard may lag behind recorded outside events. Every other entry is acknowledged only
/// after the guard has been written.
const PAUSE: Duration = Duration::from_secs(1);

/// Checks that the ledger extends a checkpoint that a sensor or a witness has shown. If it does
/// not, the console stops signing, and the guard keeps the checkpoint so that a restart does not
/// undo that. This function blocks.
pub fn hold_against(runtime: &Runtime, shown: &str, by: &str) -> Answer<()> {
    let Ok(shown) = Checkpoint::parse(shown) else { return Ok(()) };
    let was_signing = runtime.ledger.check_not_rolled_back().is_ok();
    if was_signing && runtime.ledger.hold_against(&shown)? {
        tracing::error!("{by} has shown a checkpoint that this ledger does not extend");
        if let Err(error) = runtime.config.guard.write_shown(&shown) {
            tracing::error!("a restart will forget it: {error:#}");
        }
        runtime.ledger.check_not_rolled_back().inspect_err(|error| report(runtime, error))?;
    }
    Ok(())
}

/// Saves the console's `console.stopped` entry in the guard.
pub fn keep_stop(runtime: &Runtime, line: &str) {
    let Ok(view) = runtime.ledger.view() else { return };
    if let Err(error) = runtime.config.guard.put(view.state().ledger_key().name(), STOP, line) {
        tracing::warn!("{error:#}");
    }
}

/// Writes the newest checkpoint to the guard. This function blocks.
pub fn keep(runtime: &Runtime) {
    let Ok(view) = runtime.ledger.view() else { return };
    // If the store has lost this checkpoint, the guard must still record it, as proof of the
    // rollback.
    let is_lost = matches!(runtime.ledger.check_not_rolled_back(),
        Err(Error::RolledBack { signed, .. }) if signed == view.checkpoint().head());
    let (guard, checkpoint) = (&runtime.config.guard, Checkpoint::from(view.checkpoint().clone()));
    // A failed write raises an alert. The next call tries the guard and the store's note again.
    if (runtime.is_signing() || is_lost) && guard.write(&checkpoint).is_ok() {
        let _ = guard.note_in(&*runtime.store, checkpoint.claimed_origin());
    }
}

/// Keeps the guard up to date for as long as the console runs.
pub async fn follow(runtime: Arc<Runtime>) {
    let mut changes = runtime.ledger.changes();
    loop {
        let keeper = Arc::clone(&runtime);
        let _ = tokio::task::spawn_blocking(move || keep(&keeper)).await;
        tokio::time::sleep(PAUSE).await;
        let is_current = runtime.config.guard.check_writable().is_ok();
        if is_current && changes.changed().await.is_err() {
            return;
        }
    }
}

/// The alerts for a ledger that was rolled back, and for a guard that cannot be written.
pub fn findings(runtime: &Runtime) -> impl Iterator<Item = Finding> {
    let finding =
        |code: &str, detail| Finding { code: code.into(), subject: Subject::ledger(), detail };
    let rolled_back = runtime.ledger.check_not_rolled_back().err();
    let rolled_back = rolled_back
        .map(|error| finding(ROLLED_BACK, format!("The console has found that {error}.")));
    let failing = runtime.config.guard.check_writable().err().map(|error| {
        finding(GUARD_FAILING, format!("Only outside events are acknowledged, because {error}."))
    });
    rolled_back.into_iter().chain(failing)
}

/// Logs that the ledger was rolled back, and which folders hold the evidence.
pub fn report(runtime: &Runtime, error: &Error) {
    let folders = &runtime.config.guard.folders;
    tracing::error!(guard = ?folders, "{error}");
}
