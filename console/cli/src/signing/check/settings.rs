//! The claims of requests about the license, settings, channels, the ledger's keys and erasure.

use anyhow::{Context, Result};
use serde_json::Value;
use sigledger_api::alert::{ChannelKind, ChannelSettings, NewChannel, Severity};
use sigledger_api::defaults;
use sigledger_core::text;

use super::asked::{Asked, Expected};
use super::terms::{
    Fit, Term, any, approver_named, at_best, either, fields, from_now, is, named, such_that,
};

/// One step whose data is the request itself.
pub(super) fn as_asked(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let mut data = asked.body.as_object().cloned().unwrap_or_default();
    data.retain(|_, value| !value.is_null());
    // Only a change of settings has no field for its reason.
    if asked.kind == "settings.changed" {
        data.remove("reason");
        return Ok(asked.with_rest([asked.step(any(), is(data))]));
    }
    Ok(vec![asked.step(any(), is(data))])
}

pub(super) fn vendor_key(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    Ok(vec![asked.step(any(), fields([asked.same("key"), ("embedded", is(false))]))])
}

pub(super) fn license(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    // The console joins a signature that mail has wrapped.
    let mut joined = asked.body.clone();
    if let Some(Value::String(signature)) = joined.get_mut("signature") {
        *signature = text::word(signature);
    }
    Ok(vec![asked.step(any(), fields([("bundle", either(is(asked.body), is(joined)))]))])
}

pub(super) fn ledger_key(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let overlap = from_now(&asked.body["overlap_seconds"], defaults::OVERLAP_SECONDS);
    let data = fields([("statements", any()), ("overlap_until", overlap), asked.same("reason")]);
    Ok(vec![asked.step(any(), data)])
}

pub(super) fn new_channel(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let NewChannel { name, kind, mut settings } = asked.typed()?;
    settings.min_severity.get_or_insert(Severity::Warning);
    settings.also.get_or_insert_default();
    settings.burst_seconds.get_or_insert(defaults::BURST_SECONDS);
    let kind = match kind {
        // The console recognizes Slack by its URL.
        ChannelKind::Webhook => either(is(ChannelKind::Slack.name()), is(kind.name())),
        _ => is(kind.name()),
    };
    Ok(vec![asked.step(named("channel", name), channel_terms(kind, settings))])
}

pub(super) fn channel(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let data = channel_terms(any(), asked.typed()?);
    Ok(vec![asked.step(named("channel", asked.targets.first()), data)])
}

/// What is not given stays as it was, which only the console knows.
fn channel_terms(kind: Term, settings: ChannelSettings) -> Term {
    let also = settings.also.map(|mut also| {
        also.sort();
        also.dedup();
        Vec::from_iter(also.iter().map(|notice| notice.name()))
    });
    fields([
        ("kind", kind),
        ("min_severity", settings.min_severity.map_or_else(any, |least| is(least.name()))),
        ("also", also.map_or_else(any, is)),
        ("burst_seconds", settings.burst_seconds.map_or_else(any, is)),
    ])
}

pub(super) fn erasure(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let subject = asked.body["subject"].as_str().and_then(|subject| subject.split_once(':'));
    let (kind, name) = subject.context("the subject should have been refused")?;
    let data = |of| fields([("blob", any()), ("of", of), asked.same("reason")]);
    let of = match (kind, name.split_once('@')) {
        ("script", None) => {
            return Ok(vec![Expected::one("script.erased", any(), data(named("command", name)))]);
        }
        ("script", Some((template, _))) => {
            let of =
                at_best(Fit::Chosen("which script that version has"), named("template", template));
            return Ok(vec![Expected::one("script.erased", any(), data(of))]);
        }
        ("operator", _) => named("operator", name),
        ("approver", _) => approver_named(name),
        ("command", _) => named("command", name),
        _ => named("sensor", name),
    };
    let mut steps = vec![asked.step(any(), data(of)).repeated()];
    if kind == "sensor" {
        let other =
            such_that("a sensor", |of, _| of.as_str().is_some_and(|of| of.starts_with("sensor:")));
        let doubt =
            "another sensor's data is erased too, as it should only if that took over this one";
        steps.push(
            asked.step(any(), data(at_best(Fit::Unproved(doubt), other))).optional().repeated(),
        );
    }
    Ok(steps)
}
