//! The page that shows the license, imports one, and pins the vendor's key.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::routing::{get, post};
use sigledger_api::license::{LicenseStatus, NewVendorKey, read_bundle};
use sigledger_core::PublicKey;
use sigledger_core::access::Role;
use sigledger_core::status::LicenseStatus as Status;
use sigledger_runtime::callers::Admin;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::key_files;
use sigledger_runtime::pages::kit::{Block, Button, Field, Form, Input, Page, Text, Tone};
use sigledger_runtime::pages::settings::section;
use sigledger_runtime::pages::visitor::{Done, Visitor};

use super::context::{LicenseContext, Shared};
use super::{bundle, status, vendor_key};

pub(crate) const PATH: &str = sigledger_runtime::pages::settings::LICENSE_TAB;
const REVIEW: &str = "/settings/license/review";
const PIN: &str = "/settings/license/key";

pub(crate) fn routes() -> Router<Arc<LicenseContext>> {
    Router::new()
        .route(PATH, get(show).post(import))
        .route(REVIEW, post(review))
        .route(PIN, post(pin))
}

async fn show(State(context): Shared, visitor: Visitor) -> Answer<Page> {
    let status = status::status(&context, &visitor.caller).await?;
    let warnings = status.alerts.iter().map(|alert| Block::notice(Tone::Warning, &*alert.detail));
    Ok(section(&visitor, PATH)
        .with_all(warnings)
        .with(Block::card("License", [facts(&status)]))
        .with_all(visitor.has(Role::Admin).then(|| pin_or_import_form(&status))))
}

fn facts(status: &LicenseStatus) -> Block {
    let (tone, meaning) = match status.status {
        Status::Unlimited => (Tone::Good, "No vendor key is pinned, so no license is needed."),
        Status::Valid => (Tone::Good, ""),
        Status::Grace => (Tone::Warning, "Everything works until the grace period ends."),
        Status::Missing | Status::Expired => {
            (Tone::Bad, "New sensors cannot enroll. Enrolled ones go on.")
        }
    };
    let allowed =
        status.nodes_allowed.map_or("no limit".to_owned(), |limit| format!("{limit} allowed"));
    let terms = status.license.as_ref();
    Block::known([
        ("Status", Some(Text::badge(tone, status.status) + " " + meaning)),
        ("Sensors", Some(format!("{} enrolled, {allowed}", status.nodes_used).into())),
        ("Plan", terms.map(|terms| Text::plain(&terms.plan))),
        ("Valid", terms.map(|terms| Text::time(terms.valid_from) + " to " + terms.valid_until)),
        ("Grace until", terms.map(|terms| terms.grace_until.into())),
        ("Roles", terms.and_then(|terms| Some(terms.allowed_roles.as_ref()?.join(", ").into()))),
        ("Support", terms.and_then(|terms| terms.support_tier.as_ref().map(Text::plain))),
        (
            "Customer",
            terms.map(|terms| {
                format!("{}, workspace {}", terms.customer_id, terms.workspace_id).into()
            }),
        ),
        ("License id", terms.map(|terms| Text::code(&terms.license_id))),
        ("Console id", Some(Text::code(&status.console_id))),
        ("Vendor key", status.vendor_key.map(|key| Text::code(key.fingerprint()))),
    ])
}

/// The form that pins a vendor key or, once one is pinned, the form that imports a license.
fn pin_or_import_form(status: &LicenseStatus) -> Block {
    let form = |action, label, button| {
        let fields = [Field::file("file", label), Field::area("text", "Or paste it")];
        Block::from(Form::post(action, fields.map(Field::optional), button))
    };
    if status.vendor_key.is_some() {
        let effect = Block::text("It is in force at once, and replaces the one before.");
        return Block::card(
            "Import a license",
            [effect, form(PATH, "The license file", "Import the license")],
        );
    }
    let why = "A license is checked with its vendor's public key, so that comes first. You see the \
        key's fingerprint before anything changes.";
    Block::folded(
        "Pin a vendor key",
        [Block::text(why), form(REVIEW, "The vendor's public key", "Show its fingerprint")],
    )
}

async fn import(visitor: Visitor) -> Answer<Done> {
    let (caller, input) = (visitor.caller()?, &visitor.input);
    let field = filled_field(input)?;
    let text = input.file_text("file")?.unwrap_or_else(|| input.text("text").to_owned());
    let bundle = read_bundle(&text)
        .map_err(|why| Input::refuse(field, format!("that is not a license: {why}")))?;
    let at_field = |refusal: Refusal| match refusal.code().starts_with("license_") {
        true => refusal.at(field),
        false => refusal,
    };
    visitor.back(&bundle::import(&caller, bundle).await.map_err(at_field)?)
}

async fn review(visitor: Visitor) -> Answer<Page> {
    let (_, input): (Admin, _) = (visitor.caller()?, &visitor.input);
    let field = filled_field(input)?;
    let bytes =
        input.files("file").next().map_or(input.text("text").as_bytes(), |file| &file.bytes);
    let key =
        key_files::only_public(bytes).map_err(|why| Input::refuse(field, format!("{why:#}")))?;
    let warning = "A vendor key can never be unpinned or replaced. From then on, sensors enroll only \
        under its licenses. Compare the fingerprint with one that the vendor gave you another way.";
    let back = visitor.address.clone();
    Ok(visitor
        .at(back.clone())?
        .page("Pin this vendor key?")
        .with(Block::notice(Tone::Warning, warning))
        .with(Block::facts([("Fingerprint", Text::code(key.fingerprint()))]))
        .with(Form::post(PIN, [Field::hidden("key", key.to_string())], "Pin it for good").danger())
        .with(Block::Buttons(vec![Button::new(back, "Cancel")])))
}

async fn pin(visitor: Visitor) -> Answer<Done> {
    let key: PublicKey = visitor.input.required("key")?;
    visitor.back(&vendor_key::pin(&visitor.caller()?, NewVendorKey { key }).await?)
}

/// The name of the field that was filled in, `file` or `text`. It fails unless exactly one was.
fn filled_field(input: &Input) -> Answer<&'static str> {
    match (input.files("file").next().is_some(), input.flag("text")) {
        (true, false) => Ok("file"),
        (false, true) => Ok("text"),
        (true, true) => Err(Input::refuse("text", "choose a file or paste its text, not both")),
        (false, false) => Err(Input::refuse("file", "choose a file, or paste its text")),
    }
}
