use std::time::Duration;

use axum::Json;
use axum::extract::State;
use sigledger_api::fleet::{CreatedToken, NewToken, TokenView};
use sigledger_api::{Decision, EnrollmentToken, Page, Paging};
use sigledger_core::fleet::{Stage, Token, TokenCreated, TokenRevoked};
use sigledger_core::{Digest, Draft, Id, Receipt, SecretKey, Timestamp};
use sigledger_runtime::callers::{Operator, Viewer};
use sigledger_runtime::http::{
    Answer, Body, Created, Params, Refusal, Segment, entry_of, page_by_id,
};
use sigledger_runtime::names;

use super::context::Shared;
use crate::license;

const DEFAULT_TTL_SECONDS: u64 = 15 * 60;

/// List enrollment tokens
#[utoipa::path(get, path = "/api/v1/tokens", security(("api_key" = ["viewer"])), params(Paging),
    responses((status = 200, description = "A page", body = Page<TokenView>)))]
pub(crate) async fn list_tokens(
    State(context): Shared,
    _: Viewer,
    Params(paging): Params<Paging>,
) -> Answer<Json<Page<TokenView>>> {
    let (view, now) = context.read()?;
    let tokens = view.state().fleet().tokens();
    page_by_id(tokens, &paging, |id, token| show(id, token, now)).map(Json)
}

pub(crate) fn show(id: &Id, token: &Token, now: Timestamp) -> TokenView {
    let TokenCreated { uses, expires_at, needs_approval, name, owner, labels, sensor, .. } =
        token.terms.clone();
    let (id, status, used, created_at) =
        (id.clone(), token.status(now), token.used, token.created_at);
    TokenView {
        id,
        name,
        status,
        uses,
        used,
        needs_approval,
        owner,
        labels,
        sensor,
        last_used_by: token.last_used_by.clone(),
        created_by: token.maker.as_ref().map(|maker| maker.operator.clone()),
        created_with: token.maker.as_ref().and_then(|maker| maker.api_key().cloned()),
        created_at,
        expires_at,
    }
}

/// Create an enrollment token
#[utoipa::path(post, path = "/api/v1/tokens", security(("api_key" = ["operator"])), request_body = NewToken,
    responses((status = 201, description = "The token, shown only here", body = CreatedToken)))]
pub(crate) async fn create_token(
    State(context): Shared,
    caller: Operator,
    Body(new): Body<NewToken>,
) -> Answer<Created<CreatedToken>> {
    let key_of = |expires_at: Timestamp| SecretKey::from_seed(&caller.seed(expires_at));
    let receipt = caller.append(&new, |view, now| {
        let owner = new.owner.as_ref().map(|owner| names::one(view, now, "operator", owner));
        let sensor = new.sensor.as_ref().map(|it| names::sensor_at(view, now, Stage::Enrolled, it));
        let expires_at = now + Duration::from_secs(new.ttl_seconds.unwrap_or(DEFAULT_TTL_SECONDS));
        let key = key_of(expires_at).public();
        let event = TokenCreated {
            key,
            uses: new.uses.unwrap_or(1),
            expires_at,
            needs_approval: new.needs_approval.unwrap_or(true),
            name: new.name.clone(),
            owner: owner.transpose()?,
            labels: new.labels.clone().unwrap_or_default(),
            sensor: sensor.transpose()?,
        };
        Ok(Draft::new(caller.actor(), &key.id(), event))
    });
    let receipt = receipt.await?;
    let Some(TokenCreated { uses, expires_at, needs_approval, sensor, .. }) =
        entry_of(&receipt)?.event().get().cloned()
    else {
        return Err(Refusal::internal("the receipt is not a token's"));
    };
    let key = key_of(expires_at);
    let id = key.public().id();
    let (view, now) = context.read()?;
    let warnings = license::alerts(&context.license, view.state(), now)
        .into_iter()
        .map(|alert| alert.detail)
        .collect();
    let vkey = view.state().ledger_key().clone();
    let token = EnrollmentToken {
        key,
        urls: context.sensor_urls.clone(),
        ca: Digest::of(&context.cas.active(&view)?.der),
        sensor,
        vkey,
    };
    Ok(Created(CreatedToken {
        token: token.reveal(),
        id,
        uses,
        expires_at,
        needs_approval,
        receipt,
        warnings,
    }))
}

/// Revoke an enrollment token
#[utoipa::path(post, path = "/api/v1/tokens/{token}/revoke", security(("api_key" = ["operator"])),
    params(("token" = String, Path)), request_body = Decision,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn revoke_token(
    caller: Operator,
    Segment(token): Segment<String>,
    Body(Decision { reason }): Body<Decision>,
) -> Answer<Created<Receipt>> {
    caller.decide("token", &token, TokenRevoked { reason }).await
}
