//! The style sheet and the scripts. They are in the binary, so no page asks another host for anything.

use axum::Router;
use axum::http::header;
use axum::routing::get;
use sigledger_core::Event;

use crate::http::{Refusal, Segment};

const SCRIPT: &str = "text/javascript; charset=utf-8";

macro_rules! assets {
    ($($name:literal,)*) => {
        &[$(($name, include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/assets/", $name)))),*]
    };
}

macro_rules! styles {
    ($($name:literal,)*) => {
        concat!($(include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/assets/styles/", $name))),*)
    };
}

/// The style sheets, which are served as one.
const STYLE: &str = styles! {
    "base.css",
    "frame.css",
    "blocks.css",
    "tables.css",
    "controls.css",
    "access.css",
    "commands.css",
    "fleet.css",
    "history.css",
    "ledger.css",
    "overview.css",
};

const ASSETS: &[(&str, &str)] = assets! {
    "icon.svg",
    "controls.js",
    "invitation.js",
    "live.js",
    "lost-input.js",
    "morph.js",
    "page.js",
    "times.js",
    "passkeys.js",
    "private-key-marks.js",
    "private-key.js",
    "signing.js",
    "receipt-bytes.js",
    "receipt-entry.js",
    "receipt-note.js",
    "receipt-place.js",
    "receipt-signature.js",
    "receipt.js",
    "slider.js",
    "unsent.js",
    "verify.js",
    "wizard.js",
};

/// The routes that serve the style sheet, the scripts and the icon.
pub fn assets<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let serve = async |Segment(name): Segment<String>| {
        let found = ASSETS.iter().chain(&[("style.css", STYLE)]).find(|(known, _)| *known == name);
        let (_, text) = found.ok_or_else(|| Refusal::not_found("There is no such asset."))?;
        let kind = match name.rsplit('.').next() {
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => SCRIPT,
        };
        Ok::<_, Refusal>(([(header::CONTENT_TYPE, kind)], *text))
    };
    // A browser requests this icon when it shows an answer that is not a page, such as a
    // checkpoint.
    let icon = async move || serve(Segment("icon.svg".into())).await;
    Router::new()
        .route("/assets/{name}", get(serve))
        .route(
            "/assets/receipt-types.js",
            get(async || ([(header::CONTENT_TYPE, SCRIPT)], types())),
        )
        .route("/favicon.ico", get(icon))
}

/// Generates a script that lists each entry type and the kind of its subject, so that the Verify
/// form knows the same types as the verifier of this release.
fn types() -> String {
    let types =
        serde_json::Value::from_iter(Event::types().map(|info| (info.name, info.subject_kind)));
    format!("export const SUBJECT_KINDS = {types};\n")
}
