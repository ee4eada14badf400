//! The API routes for signing keys, quorums and proposals.

use axum::Json;
use axum::extract::State;
use sigledger_api::fleet::Appended;
use sigledger_api::signing::{
    EnableSigning, NewQuorum, NewSignatures, NewSigningKey, ProposalFilter, ProposalView,
    SigningKeyView, SigningView,
};
use sigledger_api::{Decision, Page, Paging};
use sigledger_core::signing::SshSignature;
use sigledger_core::{Id, Receipt};
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Body, Created, Params, Refusal, Routes, Segment};
use sigledger_runtime::{Runtime, Shared};
use utoipa_axum::routes;

use super::{keys, proposals, quorums};

pub(crate) fn routes() -> Routes<Runtime> {
    Routes::new()
        .routes(routes!(show_signing))
        .routes(routes!(enable_signing))
        .routes(routes!(set_signing_quorum))
        .routes(routes!(list_signing_keys, add_signing_key))
        .routes(routes!(remove_signing_key))
        .routes(routes!(list_proposals))
        .routes(routes!(show_proposal))
        .routes(routes!(sign_proposal))
        .routes(routes!(reject_proposal))
}

/// Whether signing is on, and its quorums
#[utoipa::path(get, path = "/api/v1/signing", security(("api_key" = ["viewer"])),
    responses((status = 200, description = "The settings", body = SigningView)))]
async fn show_signing(State(runtime): Shared, caller: Viewer) -> Answer<Json<SigningView>> {
    quorums::show(&runtime, &caller).map(Json)
}

/// Turn signing on, for good
#[utoipa::path(post, path = "/api/v1/signing/enable", security(("api_key" = ["admin"])), request_body = EnableSigning,
    responses((status = 201, description = "The receipt", body = Receipt)))]
async fn enable_signing(
    caller: Admin,
    Body(request): Body<EnableSigning>,
) -> Answer<Created<Receipt>> {
    quorums::enable(&caller, &request).await.map(Created)
}

/// Set how many people must sign
#[utoipa::path(post, path = "/api/v1/signing/quorums", security(("api_key" = ["admin"])), request_body = NewQuorum,
    responses((status = 201, description = "The last receipt", body = Appended)))]
async fn set_signing_quorum(
    caller: Admin,
    Body(new): Body<NewQuorum>,
) -> Answer<Created<Appended>> {
    quorums::set(&caller, &new).await.map(Created)
}

/// List signing keys
#[utoipa::path(get, path = "/api/v1/signing-keys", security(("api_key" = ["viewer"])), params(Paging),
    responses((status = 200, description = "One page", body = Page<SigningKeyView>)))]
async fn list_signing_keys(
    State(runtime): Shared,
    caller: Viewer,
    Params(paging): Params<Paging>,
) -> Answer<Json<Page<SigningKeyView>>> {
    keys::list(&runtime, &caller, &paging).map(Json)
}

/// Register a signing key
#[utoipa::path(post, path = "/api/v1/signing-keys", security(("api_key" = ["viewer"])), request_body = NewSigningKey,
    responses((status = 201, description = "The receipt", body = Receipt)))]
async fn add_signing_key(
    caller: Viewer,
    Body(new): Body<NewSigningKey>,
) -> Answer<Created<Receipt>> {
    keys::add(&caller, &new).await.map(Created)
}

/// Remove a signing key
#[utoipa::path(post, path = "/api/v1/signing-keys/{key}/remove", security(("api_key" = ["viewer"])),
    params(("key" = String, Path, description = "The key's id or fingerprint")), request_body = Decision,
    responses((status = 201, description = "The receipt", body = Receipt)))]
async fn remove_signing_key(
    caller: Viewer,
    Segment(key): Segment<String>,
    Body(Decision { reason }): Body<Decision>,
) -> Answer<Created<Receipt>> {
    keys::remove(&caller, &key, reason).await.map(Created)
}

/// List proposals, newest first
#[utoipa::path(get, path = "/api/v1/proposals", security(("api_key" = ["viewer"])), params(ProposalFilter),
    responses((status = 200, description = "One page", body = Page<ProposalView>)))]
async fn list_proposals(
    State(runtime): Shared,
    caller: Viewer,
    Params(filter): Params<ProposalFilter>,
) -> Answer<Json<Page<ProposalView>>> {
    proposals::list(&runtime, &caller, &filter).map(Json)
}

/// Show a proposal with its claim
#[utoipa::path(get, path = "/api/v1/proposals/{proposal}", security(("api_key" = ["viewer"])),
    params(("proposal" = String, Path, description = "The proposal's id")),
    responses((status = 200, description = "The proposal", body = ProposalView)))]
async fn show_proposal(
    State(runtime): Shared,
    caller: Viewer,
    Segment(id): Segment<Id>,
) -> Answer<Json<ProposalView>> {
    proposals::show(&runtime, &caller, &id).map(Json)
}

/// Sign a proposal
#[utoipa::path(post, path = "/api/v1/proposals/{proposal}/sign", security(("api_key" = ["viewer"])),
    params(("proposal" = String, Path, description = "The proposal's id")), request_body = NewSignatures,
    responses((status = 200, description = "The proposal, which is done or still waits", body = ProposalView)))]
async fn sign_proposal(
    State(runtime): Shared,
    caller: Viewer,
    Segment(id): Segment<Id>,
    Body(NewSignatures { signatures }): Body<NewSignatures>,
) -> Answer<Json<ProposalView>> {
    let signatures = signatures.iter().map(|text| SshSignature::from_armor(text));
    let signatures = signatures.collect::<Result<_, _>>();
    let signatures =
        signatures.map_err(|error| Refusal::bad_request("signature_invalid", error))?;
    proposals::sign(&runtime, &caller, &id, signatures).await.map(Json)
}

/// Reject a proposal, or withdraw your own
#[utoipa::path(post, path = "/api/v1/proposals/{proposal}/reject", security(("api_key" = ["viewer"])),
    params(("proposal" = String, Path, description = "The proposal's id")), request_body = Decision,
    responses((status = 201, description = "The receipt", body = Receipt)))]
async fn reject_proposal(
    caller: Viewer,
    Segment(id): Segment<Id>,
    Body(Decision { reason }): Body<Decision>,
) -> Answer<Created<Receipt>> {
    proposals::reject(&caller, &id, reason).await.map(Created)
}
