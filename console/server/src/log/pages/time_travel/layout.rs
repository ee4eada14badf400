//! What the two time-travel pages have in common.

use sigledger_core::{Id, Timestamp};
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::kit::{Block, Button, Form, Page, Text, Tone};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_views::StateAt;

use crate::log::pages::time_travel::replay::{TIME_LIMIT, Unfinished};

pub(crate) const STATE: &str = "/time-travel";

pub(crate) const CHANGES: &str = "/time-travel/changes";

/// The kinds of subject that are shown, each with its singular and its plural.
pub(crate) const KINDS: [(&str, &str, &str); 8] = [
    ("sensor", "Sensor", "Sensors"),
    ("operator", "Operator", "Operators"),
    ("api_key", "API key", "API keys"),
    ("token", "Token", "Tokens"),
    ("ca", "CA", "CAs"),
    ("policy", "Policy", "Policies"),
    ("policy_key", "Policy key", "Policy keys"),
    ("license", "License", "License"),
];

/// Builds one of the section's tabs, with its result or the reason that there is none.
pub(crate) fn page(
    visitor: &Visitor,
    form: Form,
    answer: Answer<Result<Vec<Block>, Unfinished>>,
) -> Page {
    let tabs = [(STATE, "One moment"), (CHANGES, "Between two moments")];
    let page = visitor.page("Time travel").tabs(visitor.input.path(), tabs).with(form);
    match answer {
        Ok(Ok(blocks)) => page.with_all(blocks),
        Ok(Err(Unfinished { done, of })) => {
            let said = format!(
                "The replay stopped after {} seconds, with {done} of {of} entries done. It will \
                 go on from there.",
                TIME_LIMIT.as_secs()
            );
            let again = Button::primary(visitor.here_with(&[]), "Go on");
            page.with(Block::notice(Tone::Waiting, said)).with(Block::Buttons(vec![again]))
        }
        Err(refusal) => page.refused(refusal),
    }
}

/// Returns the named facts that the verifier's `state` gives for a subject, plus a sensor's
/// certificate. Facts with no value are left out.
pub(crate) fn facts(then: &StateAt<'_>, kind: &str, id: &Id) -> Option<Vec<(String, String)>> {
    let facts = then.facts(kind, id)?;
    let sensor = then.state.fleet().sensor(id).filter(|_| kind == "sensor");
    let serial =
        sensor.and_then(|sensor| sensor.current.as_ref()).map(|held| &held.certificate.serial);
    let said =
        facts.words().filter(|(name, value)| !["id", "name"].contains(&&**name) && value != "-");
    let readable = |(name, value): (String, String)| match &*name {
        "status" => (name, value.replace("trust_", "").replace('_', " ")),
        "role" => (name, value.replace('_', " ")),
        "ca" => ("CA".to_owned(), value),
        _ => (name, value),
    };
    Some(
        said.map(readable)
            .chain(serial.map(|serial| ("certificate".into(), serial.to_string())))
            .collect(),
    )
}

pub(crate) fn label(name: &str) -> Text {
    Text::muted(format_args!("{name}: "))
}

pub(crate) fn value(text: &str) -> Text {
    text.parse::<Timestamp>().map_or_else(|_| Text::plain(text), Text::time)
}

/// Each fact on a line of its own.
pub(crate) fn listed(facts: &[(String, String)]) -> Text {
    let line = |(name, text): &(String, String)| label(name) + value(text);
    facts.iter().map(line).fold(Text::default(), Text::then)
}
