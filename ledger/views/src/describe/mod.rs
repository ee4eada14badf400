//! Entries as plain sentences.

mod names;
mod sentences;

use std::str::Chars;

pub use names::Names;
use serde_json::Value;
use sigledger_core::access::METRICS_SOURCE;
use sigledger_core::text::visible;
use sigledger_core::{Body, Entry, PublicKey, State};
use sigledger_replay::wording::counted;

/// What an entry's actor did, such as `Approved web-1 from token rack-7`, with any reason after it.
/// [`Names::actor`] says who that was. `state` is the one after the entry, or any later one.
///
/// The sentence is one line and safe for a terminal. It holds people's own words, so escape it for
/// HTML. Its wording may change.
pub fn describe(entry: &Entry, state: Option<&State>, names: &Names<'_>) -> String {
    let body = entry.body();
    let statement = body.data.0["statements"].as_array().and_then(|all| all.last());
    let fields = Fields { body, statement: statement.unwrap_or(&Value::Null), state, names };
    let template = sentences::of(&body.kind).unwrap_or("{subject}");
    let sentence = fields.fill(&mut template.chars()).unwrap_or_else(|| body.kind.clone());
    let reason = fields.text("reason").map(|reason| format!(": \"{reason}\""));
    visible(&(sentence + &reason.unwrap_or_default())).into_owned()
}

struct Fields<'a> {
    body: &'a Body,
    statement: &'a Value,
    state: Option<&'a State>,
    names: &'a Names<'a>,
}

impl Fields<'_> {
    /// Reads up to the end of the template or of its present part, and gives nothing if a field is absent.
    fn fill(&self, template: &mut Chars<'_>) -> Option<String> {
        let mut parts = Vec::new();
        while let Some(next) = template.next().filter(|next| *next != ']') {
            parts.push(match next {
                '[' => Some(self.fill(template).unwrap_or_default()),
                '{' => self.show(&template.take_while(|c| *c != '}').collect::<String>()),
                plain => Some(plain.to_string()),
            });
        }
        parts.into_iter().collect()
    }

    fn show(&self, placeholder: &str) -> Option<String> {
        let called = |kind: &str, id: &str| self.names.called(self.state, kind, id);
        let subject = &self.body.subject;
        let Some((form, path)) = placeholder.split_once(':') else {
            return match placeholder {
                "subject" => Some(called(subject.kind(), subject.id().as_str())),
                "data" => plain(&self.body.data.0),
                path => self.text(path),
            };
        };
        let key_id = |key: &Value| Some(key.as_str()?.parse::<PublicKey>().ok()?.id().to_string());
        match form {
            "if" => self.text(path).map(|_| String::new()),
            "unless" => self.text(path).is_none().then(String::new),
            "via" => Some(format!("{path} {}", self.names.sponsor(self.state?, &subject.id())?)),
            "key" => key_id(self.value(path)?),
            "policy_key" => Some(called(form, &key_id(&self.statement["key"])?)),
            "uses" | "runs" | "nodes" => {
                Some(counted(self.value(path)?.as_u64()?, form.trim_end_matches('s')))
            }
            "items" => Some(counted(self.value(path)?.as_array()?.len() as u64, "item")),
            "reach" => Some(match (self.text(path)?, &*self.text("role")?) {
                (source, "viewer") if source == METRICS_SOURCE => "the metrics".to_owned(),
                (source, _) => format!("the source {source}"),
            }),
            "name" => self
                .text(path)?
                .split_once(':')
                .map(|(kind, id)| format!("{} {}", kind.replace('_', " "), called(kind, id))),
            "certificate" => {
                let [serial, issuer, end] = ["serial", "issuer", "not_after"]
                    .map(|field| self.text(&format!("{path}.{field}")));
                Some(format!("certificate {} from CA {}, valid until {}", serial?, issuer?, end?))
            }
            "assignment" => {
                let index = self.value(path)?.as_u64()?;
                Some(match self.state.and_then(|state| state.policies().assignment(index)) {
                    Some(it) => format!("version {} of the policy {}", it.version, it.policy),
                    None => format!("the policy assigned in entry {index}"),
                })
            }
            "basis" => Some(match &*self.text(path)? {
                "approvers" => "its approvers' signatures".to_owned(),
                "operator" => "an operator's word".to_owned(),
                other => other.replace("preapproval:", "the pre-approval "),
            }),
            kind => Some(called(kind, &self.text(path)?)),
        }
    }

    fn value(&self, path: &str) -> Option<&Value> {
        let roots = [&self.body.data.0, &self.statement["claim"]];
        roots.into_iter().find_map(|root| path.split('.').try_fold(root, Value::get))
    }

    fn text(&self, path: &str) -> Option<String> {
        plain(self.value(path)?)
    }
}

/// Writes a JSON value in words. It returns `None` for null, false and empty values.
pub(crate) fn plain(value: &Value) -> Option<String> {
    let pair = |(name, value)| Some(format!("{name} {}", plain(value)?));
    let text = match value {
        Value::Null | Value::Bool(false) => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().filter_map(plain).collect::<Vec<_>>().join(", "),
        Value::Object(fields) => fields.iter().filter_map(pair).collect::<Vec<_>>().join(", "),
        other => other.to_string(),
    };
    Some(text).filter(|text| !text.is_empty())
}
