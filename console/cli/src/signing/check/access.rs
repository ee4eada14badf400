//! The claims of requests about accounts, API keys, providers and signing itself, and of withdrawals.

use anyhow::Result;
use serde_json::{Value, json};
use sigledger_api::defaults;
use sigledger_api::sso::NewProvider;
use sigledger_core::BlobRef;
use sigledger_core::access::METRICS_SOURCE;
use sigledger_core::signing::SshKey;

use super::asked::{Asked, Expected};
use super::terms::{
    Fit, Scope, Term, always, any, blob, either, fields, from_now, is, is_id, is_or, named,
    such_that,
};
use crate::values::bare;

pub(super) fn operator(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let profile = blob(fields([asked.same("name"), ("salt", any())]));
    Ok(asked.with_rest([asked.step(any(), fields([asked.same("role"), ("profile", profile)]))]))
}

pub(super) fn invitation(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let end = || ("expires_at", from_now(&Value::Null, defaults::INVITATION_SECONDS));
    let mut steps = asked.each("operator", || fields([end()]));
    if let Some(email) = asked.body["email"].as_str().map(|email| email.trim().to_lowercase()) {
        let unchanged = such_that("the name that the account has", |name, scope| {
            scope
                .claim
                .name_of(scope.step, &scope.step.subject)
                .is_some_and(|own| json!(own) == *name)
        });
        // An account whose name was erased is named after its address.
        let name = either(is(&email), unchanged);
        let profile = blob(fields([("name", name), ("email", is(&email)), ("salt", any())]));
        let data = fields([("profile", profile)]);
        steps
            .push(Expected::one("operator.profile_changed", asked.main_subject(), data).optional());
    }
    steps.push(own_key_kept(asked));
    Ok(asked.with_rest(steps))
}

pub(super) fn role(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    Ok(asked.with_rest(asked.each("operator", || fields([asked.same("role")]))))
}

pub(super) fn waiver(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    Ok(asked.each("operator", || fields([asked.same("waived"), asked.same("reason")])))
}

pub(super) fn api_key(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let body = asked.body;
    let (is_for_metrics, is_for_source) = (body["metrics"] == true, !body["source"].is_null());
    let (role, source) = match (is_for_metrics, is_for_source) {
        (true, _) => (is("viewer"), is(METRICS_SOURCE)),
        (_, true) => (is("operator"), named("source", &body["source"])),
        // The default is the owner's role, which the rules allow no key to exceed.
        _ => (any(), is(())),
    };
    let lasts = is_for_metrics || is_for_source || body["never_expires"] == true;
    let expires_at = match &body["ttl_seconds"] {
        Value::Null if lasts => is(()),
        seconds => from_now(seconds, defaults::API_KEY_SECONDS),
    };
    let data = fields([
        asked.same("name"),
        ("operator", asked.owner()?),
        ("role", is_or(&body["role"], role)),
        ("source", source),
        ("expires_at", expires_at),
    ]);
    Ok(asked.with_rest([asked.step(any(), data)]))
}

pub(super) fn provider(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let NewProvider { id, settings, .. } = asked.typed()?;
    let lease = is_or(&asked.body["lease_seconds"], is(defaults::LEASE_SECONDS));
    let data = fields([
        ("kind", is(settings.kind())),
        asked.same("name"),
        ("party", any()),
        ("settings", is(BlobRef::of(&serde_json::to_vec(&settings)?))),
        asked.same("grants"),
        ("lease_seconds", lease),
    ]);
    Ok(vec![asked.step(named("provider", id), data)])
}

pub(super) fn signing_key(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let key = SshKey::from_line(asked.body["key"].as_str().unwrap_or_default())?;
    let label = blob(fields([asked.same("name"), ("salt", any())]));
    let data = fields([
        ("key", is(key)),
        ("operator", asked.owner()?),
        ("role", any()),
        asked.same("only"),
        ("label", label),
    ]);
    Ok(vec![Expected::one("signing_key.added", any(), data)])
}

pub(super) fn enabling(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let mut steps = match &asked.body["key"] {
        Value::Null => Vec::new(),
        body => signing_key(&Asked { body, targets: Vec::new(), ..*asked })?,
    };
    // A lone key is the one that signs this claim.
    let lone = such_that("one key", |keys, _| keys.as_array().is_some_and(|keys| keys.len() == 1));
    let several = always(Fit::Unproved(
        "every key listed above will be trusted, and nobody has endorsed them; compare their \
         fingerprints with their owners",
    ));
    let data = fields([("keys", either(lone, several)), ("recovery_key", any())]);
    steps.push(asked.step(any(), data));
    Ok(steps)
}

pub(super) fn quorums(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let steps = asked.list("kinds").map(|kind| {
        let counts = ("requester_counts", is_or(&asked.body["requester_counts"], is(true)));
        let data = [("kind", is(kind)), asked.same("signers"), counts, asked.same("reason")];
        asked.step(any(), fields(data))
    });
    Ok(steps.collect())
}

/// A step that gives no trust about each subject, with what may come with it.
pub(super) fn withdrawal(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let kind = asked.subject_kind();
    let subject = |text: &str| -> Term {
        // A claim has no names for these, so the console's word says which one has the name.
        let is_unnamed = matches!(kind, "token" | "api_key" | "policy_key" | "signing_key");
        if is_unnamed && !is_id(bare(text, kind)) { any() } else { named(kind, text) }
    };
    let data = || {
        let mut wanted = asked.body.clone();
        wanted["passkey"] = json!(asked.targets.get(1));
        such_that("what was asked for", move |data, _| {
            let mut terms = data.as_object().into_iter().flatten();
            terms.all(|(name, value)| {
                *value == wanted[name] || *value == false && wanted[name].is_null()
            })
        })
    };
    let mut steps = Vec::from_iter(asked.subjects().map(|text| asked.step(subject(text), data())));
    if asked.body["compromised"] == true {
        let data = fields([("of", any()), asked.same("reason")]);
        steps.push(Expected::one("access.compromised", asked.main_subject(), data).optional());
    }
    if asked.kind == "operator.mfa_reset" {
        steps.push(own_key_kept(asked));
    }
    // Most of these steps have a field for the reason.
    let is_reason = |step: &Expected| step.kind == "reason.given";
    let steps = asked.with_rest(steps).into_iter();
    Ok(steps.map(|step| if is_reason(&step) { step.optional() } else { step }).collect())
}

/// An admin who resets their own sign-in keeps the API key that they do it with.
fn own_key_kept(asked: &Asked<'_>) -> Expected {
    let own = |item: &Value, scope: &Scope<'_>| *item == json!(scope.claim.terms.requester);
    asked.keeping(such_that("your own API key", own)).optional()
}
