//! The vendor's public key, which is either built into the program or pinned by an admin.

use anyhow::{Context, Result};
use sigledger_api::license::NewVendorKey;
use sigledger_core::license::LicenseKeyPinned;
use sigledger_core::{Actor, Draft, PublicKey, Receipt, text};
use sigledger_runtime::callers::Admin;
use sigledger_runtime::http::Answer;
use sigledger_store::Ledger;

/// Pins the vendor key that licenses are checked with. It can never be replaced.
pub(crate) async fn pin(caller: &Admin, new: NewVendorKey) -> Answer<Receipt> {
    let draft = Draft::new(
        caller.actor(),
        &new.key.id(),
        LicenseKeyPinned { key: new.key, embedded: false },
    );
    caller.append(&new, |_, _| Ok(draft)).await
}

/// The key in `SIGLEDGER_VENDOR_KEY` when this program was built, as PEM or raw base64.
pub(crate) fn embedded_key() -> Result<Option<PublicKey>> {
    let key = option_env!("SIGLEDGER_VENDOR_KEY").filter(|key| !key.trim().is_empty());
    let read = |key: &str| text::word(key).parse().or_else(|_| PublicKey::from_pem(key));
    key.map(read).transpose().context("this program was built with a bad SIGLEDGER_VENDOR_KEY")
}

/// Pins the vendor key that this program was built with, unless the ledger already has one.
pub(crate) fn pin_embedded(ledger: &Ledger, key: PublicKey) -> Result<()> {
    if ledger.view()?.state().licensing().vendor_key().is_none() {
        let draft = Draft::new(Actor::Console, &key.id(), LicenseKeyPinned { key, embedded: true });
        ledger.submit(draft.into())?.wait()?;
    }
    Ok(())
}
