//! The claims of requests about policy and commands.

use anyhow::{Result, anyhow};
use serde_json::{Value, json};
use sigledger_api::command::NewCommand;
use sigledger_api::policy::NewPack;
use sigledger_core::approval::{MAX_APPROVAL_TIME, Manifest};
use sigledger_core::policy::PackClaim;
use sigledger_core::{BlobRef, PublicKey};
use sigledger_server::commands::ad_hoc;

use super::asked::{Asked, Expected};
use super::terms::{
    Fit, always, any, approver_named, blob, fields, from_now, is, is_or, named, statement,
    such_that,
};

pub(super) fn assignment(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let body = asked.body;
    let given = |one, many| asked.list(many).chain([&body[one]]).filter_map(Value::as_str);
    let sensors = given("sensor", "subjects").map(|sensor| named("sensor", sensor));
    let labels = given("label", "labels").map(|label| is(format!("label:{label}")));
    let steps = sensors.chain(labels).map(|target| {
        let data = fields([asked.same("version"), ("target", target), asked.same("reason")]);
        asked.step(named("policy", asked.targets.first()), data)
    });
    Ok(steps.collect())
}

pub(super) fn pack(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let NewPack { mut files, statement: by_author, .. } = asked.typed()?;
    files.sort_by(|a, b| a.name.cmp(&b.name));
    let statements = match by_author {
        Some(_) => asked.statements("statement"),
        None => statement::<PackClaim>(fields([
            ("policy", named("policy", asked.targets.first())),
            ("version", is_or(&asked.body["version"], any())),
            ("files", is(Vec::from_iter(files.iter().map(|file| file.digest())))),
        ])),
    };
    let blobs = Vec::from_iter(files.iter().map(|file| json!(BlobRef::of(&file.content))));
    let files = such_that("the files that were sent", move |files, _| {
        files.as_array().into_iter().flatten().map(|file| &file["blob"]).eq(&blobs)
    });
    let data = fields([("files", files), ("statements", statements)]);
    Ok(vec![asked.step(named("policy", asked.targets.first()), data)])
}

pub(super) fn mode(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let data = || fields([asked.same("mode"), asked.same("reason")]);
    if asked.list("labels").next().is_some() {
        let subject = always(Fit::Chosen("which sensors have the label"));
        return Ok(vec![asked.step(subject, data()).repeated()]);
    }
    // A sensor that is in the mode already gets no step.
    Ok(asked.each("sensor", data).into_iter().map(Expected::optional).collect())
}

pub(super) fn policy_key(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let data = fields([
        asked.same("key"),
        ("custody", is_or(&asked.body["custody"], is("offline"))),
        asked.same("name"),
        ("statements", asked.statements("endorsement")),
    ]);
    Ok(asked.with_rest([asked.step(any(), data)]))
}

pub(super) fn command(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let (body, NewCommand { script, .. }) = (asked.body, asked.typed()?);
    let [script, program, template, data_access, side_effects] = match script {
        Some(script) => {
            let own =
                ad_hoc(&script).map_err(|_| anyhow!("the script should have been refused"))?;
            [is(own.blob), is(own.program), is(()), is(own.data_access), is(own.side_effects)]
        }
        // The rules hold the script and how it runs to the template, which nobody has signed.
        None => {
            let name = ("name", named("template", &body["template"]));
            [
                always(Fit::Chosen("the template's script, and its version if you gave none")),
                any(),
                fields([name, ("version", is_or(&body["version"], any()))]),
                any(),
                any(),
            ]
        }
    };
    let manifest = fields([
        ("command", any()),
        ("sensor", named("sensor", &body["sensor"])),
        ("identity", any()),
        ("program", program),
        asked.same("variables"),
        ("expires_at", from_now(&body["ttl_seconds"], MAX_APPROVAL_TIME.as_secs())),
        ("template", template),
        asked.same("reason"),
        ("data_access", data_access),
        ("side_effects", side_effects),
    ]);
    let data = fields([("script", script), ("statements", statement::<Manifest>(manifest))]);
    Ok(vec![asked.step(any(), data)])
}

pub(super) fn approver(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    let given = asked.body["approver"].as_str().unwrap_or_default().trim();
    // The rules tie the subject to the key.
    let subject = given.parse::<PublicKey>().map_or(given.to_owned(), |key| key.id().to_string());
    let profile = blob(fields([asked.same("name"), ("salt", any())]));
    let data = fields([("key", any()), ("profile", profile), asked.same("reason")]);
    Ok(vec![asked.step(approver_named(&subject), data)])
}

pub(super) fn code_key(asked: &Asked<'_>) -> Result<Vec<Expected>> {
    Ok(asked.with_rest([asked.step(any(), fields([("key", any()), ("statements", any())]))]))
}
