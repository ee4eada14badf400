//! The claims of requests about tokens, sensors and CAs.

use std::collections::BTreeSet;

use anyhow::Result;
use serde::Deserialize;
use sigledger_api::bulk::LabelChanges;
use sigledger_api::defaults;
use sigledger_core::fleet::Label;

use super::asked::{Asked, Expected};
use super::terms::{
    Fit, always, any, at_best, either, fields, from_now, is, is_or, named, such_that,
};

pub(super) fn token(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let body = asked.body;
    let data = fields([
        asked.same("key"),
        ("uses", is_or(&body["uses"], is(1))),
        ("expires_at", from_now(&body["ttl_seconds"], defaults::TOKEN_SECONDS)),
        ("needs_approval", is_or(&body["needs_approval"], is(true))),
        asked.same("name"),
        ("owner", named("operator", &body["owner"])),
        asked.same("labels"),
        ("sensor", named("sensor", &body["sensor"])),
    ]);
    Ok(asked.with_rest([asked.step(any(), data)]))
}

pub(super) fn approval(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let choice = asked.body["on_conflict"].as_str();
    let other = || match &asked.body["other"] {
        serde_json::Value::Null => always(Fit::Chosen("the sensor that is in conflict")),
        other => named("sensor", other),
    };
    // A token that is bound to a sensor merges by itself, but the claim does not show the token.
    let unasked = Fit::Unproved(
        "the request takes over another sensor's record, as it should only if its token was made \
         with --sensor; give --merge --other SENSOR to say so",
    );
    let merge_into = || match (choice, asked.body["other"].is_null()) {
        (Some("merge"), false) => other(),
        (Some("merge"), true) => either(is(()), other()),
        _ => either(is(()), always(unasked)),
    };
    let mut steps =
        asked.each("sensor", || fields([("merge_into", merge_into()), asked.same("reason")]));
    if choice == Some("replace") {
        let revoked = Expected::one("sensor.revoked", other(), fields([("reason", any())]));
        steps.push(Expected { room: steps.len(), ..revoked.optional() });
    }
    let inherited = always(Fit::Unproved(
        "the request also gets labels, as it should only if a sensor with those labels sent it",
    ));
    let labeled = fields([("labels", inherited)]);
    steps
        .push(Expected::one("sensor.labeled", asked.main_subject(), labeled).optional().repeated());
    Ok(steps)
}

pub(super) fn recovered(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let subject = always(Fit::Chosen("which sensors are in quarantine because of lost history"));
    Ok(vec![asked.step(subject, fields([asked.same("reason")])).repeated()])
}

pub(super) fn labels(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    Ok(asked.with_rest(asked.each("sensor", || fields([asked.same("labels")]))))
}

pub(super) fn label_changes(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let LabelChanges { add, remove, .. } = asked.typed()?;
    let labels = || {
        let (add, remove, only_added) = (add.clone(), remove.clone(), is(&add));
        let is_changed = such_that("the labels that were asked for", move |labels, _| {
            BTreeSet::<Label>::deserialize(labels)
                .is_ok_and(|labels| labels.is_superset(&add) && labels.is_disjoint(&remove))
        });
        either(only_added, at_best(Fit::Chosen("which other labels the sensors have"), is_changed))
    };
    Ok(asked.with_rest(asked.each("sensor", || fields([("labels", labels())]))))
}

pub(super) fn new_ca(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    Ok(vec![asked.step(any(), fields([("certificate", any())]))])
}
