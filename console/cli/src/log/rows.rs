//! Prints entries as a table, a page at a time.

use std::collections::BTreeSet;

use anyhow::{Context, Result};
use serde_json::Value;
use sigledger_api::log::Found;
use sigledger_core::{Id, PublicKey, json};

use crate::names::Names;
use crate::output;
use crate::session::Session;

const HEADER: [&str; 7] = ["INDEX", "TIME", "TYPE", "SUBJECT", "ACTOR", "SIGNED", "DETAIL"];
/// The fields of `data` that go into the DETAIL column: the JSON pointer of each, and its format.
const DETAILS: [(&str, &str); 21] = [
    ("/origin", "{}"),
    ("/name", "{}"),
    ("/about", "{}"),
    ("/role", "{}"),
    ("/labels", "labels [{}]"),
    ("/custody", "{} custody"),
    ("/compromised", "compromised"),
    ("/version", "version {}"),
    ("/target", "to {}"),
    ("/mode", "{}"),
    ("/statements/0/claim/version", "version {}"),
    ("/statements/0/claim/assignment", "assignment {}"),
    ("/statements/0/claim/mode", "{}"),
    ("/statements/0/claim/unsigned", "UNSIGNED files"),
    ("/statements/0/claim/reason", "{}"),
    ("/embedded", "embedded"),
    ("/bundle/payload/plan", "{}"),
    ("/bundle/payload/max_protected_nodes", "{} nodes"),
    ("/bundle/payload/valid_until", "until {}"),
    ("/phase", "{}"),
    ("/reason", "{}"),
];
/// More fields for the DETAIL column, each shown only for the entry types that start with its
/// prefix.
const DETAILS_BY_TYPE: [(&str, &str, &str); 41] = [
    ("proposal.made", "/claim/steps/0/type", "{}"),
    ("signing_key.", "/operator", "for {}"),
    ("signing_key.", "/only", "only [{}]"),
    ("signing.", "/kind", "{}"),
    ("signing.", "/signers", "quorum {}"),
    ("reason.", "/decision", "for {}"),
    ("settings.", "", "{}"),
    ("ca.", "/certificate/not_after", "until {}"),
    ("token.", "/uses", "uses {}"),
    ("token.", "/sensor", "re-enrolls {}"),
    ("enrollment.", "/statements/1/claim/name", "{}"),
    ("enrollment.", "/statements/1/claim/token", "by way of {}"),
    ("enrollment.", "/merge_into", "merge into {}"),
    ("sensor.", "/recovery", "recovery"),
    ("sensor.", "/request", "taken over by {}"),
    ("sensor.", "/statements/0/claim/generation", "generation {}"),
    ("sensor.", "/certificate/issuer", "CA {}"),
    ("sensor.", "/fingerprint", "{}"),
    ("sensor.", "/auth", "to {}"),
    ("access.", "/counts", "{}"),
    ("alert.", "/code", "{}"),
    ("approver.", "/statements/0/claim/key", "key {}"),
    ("approver.", "/statements/0/claim/quorum", "quorum {}"),
    ("approver.", "/statements/0/claim/operator_only", "OPERATOR-ONLY"),
    ("approver.", "/statements/0/claim/allowed", "SELF-APPROVAL"),
    ("code_key.", "/key", "key {}"),
    ("template.", "/variables", "variables [{}]"),
    ("preapproval.", "/statements/0/claim/terms/template/name", "{}"),
    ("preapproval.", "/statements/0/claim/terms/template/version", "version {}"),
    ("preapproval.", "/statements/0/claim/terms/runs", "{} runs"),
    ("preapproval.", "/statements/0/claim/terms/level", "level {}"),
    ("preapproval.", "/statements/0/claim/sensor", "on {}"),
    ("command.requested", "/statements/0/claim/sensor", "on {}"),
    ("command.requested", "/statements/0/claim/template/name", "template {}"),
    ("command.approved", "/statements/0/claim/sensor", "on {}"),
    ("command.dispatched", "/approval/by", "approved by {}"),
    ("command.executed", "/statements/0/claim/outcome", "{}"),
    ("command.executed", "/statements/0/claim/exit_code", "code {}"),
    ("command.executed", "/statements/0/claim/truncated", "truncated"),
    ("output.", "/statements/0/claim/sensor", "on {}"),
    ("output.", "/release/by", "released by {}"),
];
const MAX_DETAIL_CHARS: usize = 60;

/// A table that is printed in parts. The header is printed once, and columns only ever widen.
pub(crate) struct Rows<'a> {
    widths: Option<[usize; 7]>,
    names: Names<'a>,
}

impl<'a> Rows<'a> {
    pub(crate) fn new(session: &'a Session) -> Self {
        Self { widths: None, names: Names::new(&session.client) }
    }

    pub(crate) fn print(&mut self, page: &[Found]) -> Result<()> {
        let read = |Found { index, entry, .. }: &Found| {
            json::parse(entry.as_bytes()).with_context(|| format!("cannot read entry {index}"))
        };
        let entries = page.iter().map(read).collect::<Result<Vec<_>>>()?;
        let header = self.widths.is_none().then(|| HEADER.map(str::to_owned));
        let rows = self.names.render(|names| {
            let rows =
                page.iter().zip(&entries).map(|(found, entry)| row(found, &entry["body"], names));
            Vec::from_iter(header.clone().into_iter().chain(rows))
        });
        let widths = self.widths.get_or_insert_default();
        for row in &rows {
            for (width, cell) in widths.iter_mut().zip(row) {
                *width = cell.chars().count().max(*width);
            }
        }
        rows.iter().try_for_each(|row| {
            let cells = row.iter().zip(*widths).map(|(cell, width)| format!("{cell:width$}  "));
            output::line(cells.collect::<String>().trim_end_matches(' '))
        })
    }
}

/// Makes the row for an entry. The body is read as plain JSON, so that an entry from a newer
/// console is listed too.
fn row(found: &Found, body: &Value, names: &Names<'_>) -> [String; 7] {
    let field = |name| body[name].as_str().unwrap_or("-").to_owned();
    let kind = field("type");
    let own = DETAILS_BY_TYPE.iter().filter(|(start, ..)| kind.starts_with(start));
    let details = own.map(|(_, pointer, form)| (*pointer, *form)).chain(DETAILS).filter_map(
        |(pointer, form)| {
            let words = in_words(body["data"].pointer(pointer)?)?;
            Some(form.replace("{}", &shown(pointer, words, names)))
        },
    );
    let detail = output::shortened(output::joined(details).unwrap_or_default(), MAX_DETAIL_CHARS);
    let time = field("at").parse().map_or_else(|_| field("at"), output::time);
    let [subject, actor] = ["subject", "actor"].map(|name| names.subject(&field(name)));
    let signed = signed(found, names).unwrap_or_else(|| "-".to_owned());
    [found.index.to_string(), time, kind, subject, actor, signed, detail]
}

/// Says who signed an entry in an operator's name, or else that it is the console's word.
pub(super) fn signed(found: &Found, names: &Names<'_>) -> Option<String> {
    let owners = BTreeSet::from_iter(found.signers.iter().map(|signer| &signer.operator));
    let name = |owner: &Option<Id>| match owner {
        Some(id) => names.of("operator", id),
        None => "the recovery key".to_owned(),
    };
    match output::joined(owners.into_iter().map(name)) {
        Some(signers) => Some(format!("by {signers}")),
        None => found.assurance.as_ref().map(|_| "console's word".to_owned()),
    }
}

/// Shortens a field's value for people: a key becomes its id, and an id becomes a name.
fn shown(pointer: &str, value: String, names: &Names<'_>) -> String {
    let short = match pointer.rsplit('/').next() {
        Some("key") => value.parse::<PublicKey>().ok().map(|key| key.id().to_string()),
        Some("sensor" | "merge_into") => value.parse().ok().map(|id| names.of("sensor", &id)),
        Some("token") => value.parse().ok().map(|id| names.of("token", &id)),
        Some("operator") => value.parse().ok().map(|id| names.of("operator", &id)),
        Some("target") => Some(names.subject(&value)),
        _ => None,
    };
    short.unwrap_or(value)
}

fn in_words(value: &Value) -> Option<String> {
    match value {
        Value::Null | Value::Bool(false) => None,
        // The objects that reach this point are settings and counts, whose values are numbers.
        Value::Object(fields) => output::joined(
            fields.iter().filter_map(|(name, value)| Some(format!("{name} {}", value.as_u64()?))),
        ),
        Value::String(text) => Some(text.clone()),
        Value::Array(items) => {
            Some(output::joined(items.iter().filter_map(in_words)).unwrap_or_default())
        }
        other => Some(other.to_string()),
    }
}
