//! The open routes, on both listeners, that serve the CAs' certificates and revocation lists.

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use sigledger_core::Id;
use sigledger_runtime::http::{Answer, Segment};

use crate::fleet::context::Shared;
use crate::fleet::pki;

const PEM: &str = "application/x-pem-file";

/// The certificate of every CA that is not retired
#[utoipa::path(get, path = "/pki/ca.pem", operation_id = "download_cas", security(()),
    responses((status = 200, description = "PEM", body = String, content_type = "application/x-pem-file")))]
pub(super) async fn ca_bundle(State(context): Shared) -> Answer<impl IntoResponse> {
    Ok(([(CONTENT_TYPE, PEM)], pki::ca_bundle(&context)?))
}

/// The revocation list of every CA that is not retired
#[utoipa::path(get, path = "/pki/crl.pem", operation_id = "download_crls", security(()),
    responses((status = 200, description = "PEM", body = String, content_type = "application/x-pem-file")))]
pub(super) async fn crl_bundle(State(context): Shared) -> Answer<impl IntoResponse> {
    Ok(([(CONTENT_TYPE, PEM)], pki::crl_bundle(&context).await?))
}

/// One CA's revocation list
#[utoipa::path(get, path = "/pki/crl/{ca}", operation_id = "download_crl", security(()), params(("ca" = String, Path)),
    responses((status = 200, description = "DER", body = [u8], content_type = "application/pkix-crl")))]
pub(super) async fn one_crl(
    State(context): Shared,
    Segment(ca): Segment<Id>,
) -> Answer<impl IntoResponse> {
    let der = pki::crl(&context, &ca).await?;
    Ok(([(CONTENT_TYPE, "application/pkix-crl")], der))
}
