//! Creating, listing and revoking enrollment tokens.

use std::time::Duration;

use sigledger_api::fleet::{CreatedToken, NewToken, TokenView};
use sigledger_api::{EnrollmentToken, Page, Paging, defaults};
use sigledger_core::fleet::{Stage, Token, TokenCreated, TokenRevoked};
use sigledger_core::{Digest, Draft, Id, Reason, Receipt, SecretKey, Timestamp};
use sigledger_runtime::callers::{Operator, Viewer};
use sigledger_runtime::http::{Answer, Refusal, entry_of, page_by_id};
use sigledger_runtime::{Runtime, names};
use sigledger_store::View;

use super::context::FleetContext;
use crate::license;

/// Returns one page of the tokens, in the order of their ids.
pub(crate) fn list(runtime: &Runtime, _: &Viewer, paging: &Paging) -> Answer<Page<TokenView>> {
    let (view, now) = runtime.read()?;
    let tokens = view.state().fleet().tokens();
    page_by_id(tokens, paging, |id, token| view_of(&view, id, token, now))
}

/// Returns a token as the API and the pages show it.
pub(crate) fn view_of(view: &View, id: &Id, token: &Token, now: Timestamp) -> TokenView {
    let TokenCreated { uses, expires_at, name, owner, labels, sensor, .. } = token.terms.clone();
    let (id, status, used, created_at) =
        (id.clone(), token.status(now), token.used, token.created_at);
    TokenView {
        id,
        name,
        status,
        expired_because: token.expired_because(view.state(), now).map(str::to_owned),
        uses,
        used,
        needs_approval: view.state().needs_approval(token),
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

/// Creates a token. The ledger gets only its public key, and the caller gets the whole token.
pub(crate) async fn create(
    context: &FleetContext,
    caller: &Operator,
    new: NewToken,
) -> Answer<CreatedToken> {
    let caller = &caller.because::<TokenCreated>(new.reason.clone());
    let key_of = |expires_at: Timestamp| match new.key {
        // The caller has the secret, and puts it in the place of these zeros.
        Some(_) => SecretKey::from_seed(&[0; 32]),
        None => SecretKey::from_seed(&caller.seed(expires_at)),
    };
    if new.key.is_some_and(|key| key == SecretKey::from_seed(&[0; 32]).public()) {
        return Err(
            Refusal::bad_request("key_invalid", "Make the key from a random seed.").at("key")
        );
    }
    let receipt = caller.append(&new, |view, now| {
        let owner = new.owner.as_ref().map(|owner| names::one(view, now, "operator", owner));
        let sensor =
            new.sensor.as_ref().map(|name| names::sensor_at(view, now, Stage::Enrolled, name));
        let expires_at =
            now + Duration::from_secs(new.ttl_seconds.unwrap_or(defaults::TOKEN_SECONDS));
        let key = new.key.unwrap_or_else(|| key_of(expires_at).public());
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
    let receipt = receipt.await.map_err(|refusal| {
        refusal.with_secret(|claim| {
            let terms = claim.drafts().ok()?.first()?.event().get::<TokenCreated>()?.clone();
            reveal(context, key_of(terms.expires_at), terms.sensor).ok()
        })
    })?;
    let Some(TokenCreated { key, uses, expires_at, needs_approval, sensor, .. }) =
        entry_of(&receipt)?.event().get().cloned()
    else {
        return Err(Refusal::internal("the receipt is not a token's"));
    };
    let (view, now) = context.read()?;
    let warnings = license::alerts(&context.license, view.state(), now)
        .into_iter()
        .map(|alert| alert.detail)
        .collect();
    let (id, token) = (key.id(), reveal(context, key_of(expires_at), sensor)?);
    Ok(CreatedToken { token, id, uses, expires_at, needs_approval, receipt, warnings })
}

/// Revokes the token with this id or name. Sensors that enrolled with it stay enrolled.
pub(crate) async fn revoke(
    caller: &Operator,
    token: &str,
    reason: Option<Reason>,
) -> Answer<Receipt> {
    caller.decide("token", token, TokenRevoked { reason }).await
}

/// Writes out a whole token, with what a sensor needs to find and recognize this console.
fn reveal(context: &FleetContext, key: SecretKey, sensor: Option<Id>) -> Answer<String> {
    let (view, _) = context.read()?;
    let (urls, vkey) = (context.sensor_urls.clone(), view.state().ledger_key().clone());
    let ca = Digest::of(&context.cas.active(&view)?.der);
    Ok(EnrollmentToken { key, urls, ca, sensor, vkey }.reveal())
}
