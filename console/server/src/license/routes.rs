use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use sigledger_api::license::{LicenseStatus, NewVendorKey};
use sigledger_core::license::{LicenseImported, LicenseKeyPinned, Phase, open_bundle};
use sigledger_core::{Draft, Id, Receipt, json};
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Body, Created, Refusal};

use super::context::Shared;
use super::record_lapse;
use crate::settings::clock;

/// The license and its use
#[utoipa::path(get, path = "/api/v1/license", security(("api_key" = ["viewer"])),
    responses((status = 200, description = "The status", body = LicenseStatus)))]
pub(crate) async fn show_license(State(context): Shared, _: Viewer) -> Answer<Json<LicenseStatus>> {
    record_lapse(&context).await?;
    let (view, now) = context.read()?;
    let (state, licensing) = (view.state(), view.state().licensing());
    let (vendor_key, terms) = (licensing.vendor_key(), licensing.terms());
    let phase = match (vendor_key, terms.map(|terms| terms.phase_at(now))) {
        (None, _) => "unlimited",
        (_, None) => "missing",
        (_, Some(Phase::Valid)) => "valid",
        (_, Some(Phase::Grace)) => "grace",
        (_, Some(Phase::Expired)) => "expired",
    };
    Ok(Json(LicenseStatus {
        status: phase.to_owned(),
        console_id: state.origin().to_owned(),
        vendor_key,
        nodes_used: state.fleet().enrolled(),
        nodes_allowed: vendor_key.map(|_| terms.map_or(0, |terms| terms.max_protected_nodes)),
        license: terms.cloned(),
        alerts: super::alerts(&context, state, now)
            .into_iter()
            .chain(clock::alert(&context, state))
            .collect(),
    }))
}

/// Import a license bundle
#[utoipa::path(post, path = "/api/v1/license", security(("api_key" = ["admin"])), request_body = Object,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn import_license(
    caller: Admin,
    Body(bundle): Body<json::Json>,
) -> Answer<Created<Receipt>> {
    let bundle = super::unwrapped(bundle);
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
    receipt.await.map(Created)
}

/// Pin the vendor's key, once
#[utoipa::path(post, path = "/api/v1/license/key", security(("api_key" = ["admin"])), request_body = NewVendorKey,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn pin_vendor_key(
    caller: Admin,
    Body(new): Body<NewVendorKey>,
) -> Answer<Created<Receipt>> {
    let draft = Draft::new(
        caller.actor(),
        &new.key.id(),
        LicenseKeyPinned { key: new.key, embedded: false },
    );
    caller.append(&new, |_, _| Ok(draft)).await.map(Created)
}
