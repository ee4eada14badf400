//! Importing a license bundle.

use axum::http::StatusCode;
use sigledger_core::json::Json;
use sigledger_core::license::{LicenseImported, open_bundle};
use sigledger_core::{Draft, Id, Receipt, text};
use sigledger_runtime::callers::Admin;
use sigledger_runtime::http::{Answer, Refusal};

/// Imports a signed license bundle, which replaces the current license at once.
pub(crate) async fn import(caller: &Admin, bundle: Json) -> Answer<Receipt> {
    let bundle = strip_signature_whitespace(bundle);
    let receipt = caller.append(&bundle, |view, _| {
        let licensing = view.state().licensing();
        let Some(vendor) = licensing.vendor_key() else {
            let detail =
                "There is no vendor key, so there is no limit. `sigledger license pin` pins one.";
            return Err(Refusal::new(StatusCode::CONFLICT, "license_needs_vendor_key", detail));
        };
        let id = open_bundle(&bundle.0, vendor)?.license_id;
        if licensing.terms().is_some_and(|terms| terms.license_id == id) {
            let detail = format!("{id} has been imported already.");
            return Err(Refusal::new(StatusCode::CONFLICT, "license_already_imported", detail));
        }
        Ok(Draft::new(caller.actor(), &Id::from(&id), LicenseImported { bundle: bundle.clone() }))
    });
    receipt.await
}

/// Removes the line breaks that a mail program may have put into the bundle's signature. The
/// signature is not itself signed, so this changes nothing that is verified.
pub(crate) fn strip_signature_whitespace(mut bundle: Json) -> Json {
    if let Some(serde_json::Value::String(signature)) = bundle.0.get_mut("signature") {
        *signature = text::word(signature);
    }
    bundle
}
