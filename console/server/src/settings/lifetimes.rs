//! Reading and changing the lifetimes and limits that the ledger holds.

use sigledger_api::access::{NewSettings, Settings, SettingsView};
use sigledger_core::{Draft, Receipt};
use sigledger_runtime::Runtime;
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Refusal};

use super::options::capped;

/// The settings as they were set, and the values in force where those differ.
pub(crate) fn current(runtime: &Runtime, _: &Viewer) -> Answer<SettingsView> {
    let settings = runtime.ledger.view()?.state().settings().into();
    let in_force = capped(&settings).into_iter().map(|cap| (cap.field.to_owned(), cap.seconds));
    Ok(SettingsView { in_force: in_force.collect(), settings })
}

/// Changes the settings that `new` gives a value for, and leaves the others alone.
pub(crate) async fn change(caller: &Admin, new: NewSettings) -> Answer<Receipt> {
    if new.settings == Settings::default() {
        return Err(Refusal::bad_request("json_invalid", "The body names no setting."));
    }
    let draft = Draft::about_ledger(caller.actor(), new.settings.clone());
    caller.because::<Settings>(new.reason.clone()).append(&new, |_, _| Ok(draft)).await
}
