//! The ways in which a request fixes a value in a claim.

use std::fmt::Display;
use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sigledger_core::signing::ActionStep;
use sigledger_core::spelling::same_name;
use sigledger_core::{BlobRef, Statement, Subject, Timestamp, json};

use crate::output::{shortened, time};
use crate::signing::claim::{CLOCK_TOLERANCE, Claim};
use crate::values::bare;

const MAX_QUOTED_CHARS: usize = 200;

/// How well a claim fits its request, from the best to the worst that can be signed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::signing) enum Fit {
    Exact,
    /// The request left this to the console. A person at a terminal is asked.
    Chosen(&'static str),
    /// The claim may be honest, but nothing shows that. It is signed only with consent.
    Unproved(&'static str),
}

/// Where a value stands.
pub(super) struct Scope<'a> {
    pub(super) claim: &'a Claim,
    pub(super) step: &'a ActionStep,
    /// The time by this machine's clock.
    pub(super) now: Timestamp,
}

/// Judges a value, which is null if it is absent. An error continues a sentence that has named the
/// value, as in `.uses is 9 instead of 1`.
pub(super) type Term = Box<dyn Fn(&Value, &Scope<'_>) -> Result<Fit, String>>;

/// Any value, because the console makes it or the rules fix it.
pub(super) fn any() -> Term {
    always(Fit::Exact)
}

/// Any value, with this fit.
pub(super) fn always(fit: Fit) -> Term {
    Box::new(move |_, _| Ok(fit))
}

/// A value that fits `term`, but no better than `fit`.
pub(super) fn at_best(fit: Fit, term: Term) -> Term {
    Box::new(move |value, scope| Ok(term(value, scope)?.max(fit)))
}

/// A value that passes a test. `wanted` says what it should be.
pub(super) fn such_that(
    wanted: impl Display,
    test: impl Fn(&Value, &Scope<'_>) -> bool + 'static,
) -> Term {
    let wanted = wanted.to_string();
    Box::new(move |value, scope| match test(value, scope) {
        true => Ok(Fit::Exact),
        false => Err(differs(value, &wanted)),
    })
}

/// Exactly this value. An empty list or map is the same as none.
pub(super) fn is(wanted: impl Serialize) -> Term {
    let wanted = json!(wanted);
    such_that(quoted(&wanted), move |value, _| {
        *value == wanted || is_empty(value) && is_empty(&wanted)
    })
}

/// The request's value, or else the default.
pub(super) fn is_or(given: &Value, default: Term) -> Term {
    if given.is_null() { default } else { is(given) }
}

/// A value that fits `first`, or else `second`.
pub(super) fn either(first: Term, second: Term) -> Term {
    Box::new(move |value, scope| first(value, scope).or_else(|_| second(value, scope)))
}

/// An object with no fields but these.
pub(super) fn fields<const N: usize>(terms: [(&'static str, Term); N]) -> Term {
    Box::new(move |value, scope| {
        let found = value.as_object().ok_or_else(|| differs(value, "an object"))?;
        if let Some(name) = found.keys().find(|name| terms.iter().all(|(known, _)| known != name)) {
            return Err(format!(".{name} was not asked for"));
        }
        terms.iter().try_fold(Fit::Exact, |fit, (name, term)| {
            Ok(fit.max(term(&value[name], scope).map_err(|problem| format!(".{name}{problem}"))?))
        })
    })
}

/// The moment that is this many seconds from now: the request's number, or else the default.
pub(super) fn from_now(given: &Value, default: u64) -> Term {
    let length = Duration::from_secs(given.as_u64().unwrap_or(default));
    Box::new(move |value, scope| {
        let wanted = scope.now + length;
        let is_near = |at: Timestamp| at.since(wanted).max(wanted.since(at)) <= CLOCK_TOLERANCE;
        match Timestamp::deserialize(value).is_ok_and(is_near) {
            true => Ok(Fit::Exact),
            false => Err(differs(value, &format!("{}, by this machine's clock", time(wanted)))),
        }
    })
}

/// The id or the subject of the thing of this kind that `text` names. Null names nothing.
pub(super) fn named(kind: &'static str, text: impl Serialize) -> Term {
    let Value::String(text) = json!(text) else { return is(()) };
    let wanted = format!("the {kind} {text:?}");
    Box::new(move |value, scope| {
        let (id, name) = (bare(value.as_str().unwrap_or_default(), kind), bare(&text, kind));
        // A console could give an account of its own another spelling of an id, or a name as its id.
        let is_this = match kind {
            "operator" | "sensor" | "approver" => is_id(name) && id == name.to_ascii_lowercase(),
            _ => same_name(id, name),
        };
        if is_this {
            return Ok(Fit::Exact);
        }
        // A console could give a thing of its own a name that is another thing's id.
        let subject = format!("{kind}:{id}").parse::<Subject>().ok().filter(|_| !is_id(name));
        let subject = subject.filter(|subject| scope.step.names.contains_key(subject));
        match subject.map(|subject| scope.claim.name_of(scope.step, &subject)) {
            Some(Some(own)) if [name, &text].iter().any(|name| same_name(own.as_str(), name)) => {
                Ok(Fit::Exact)
            }
            Some(Some(own)) => Err(format!(" is the {kind} \"{own}\" instead of {text:?}")),
            // Only an admin is sent the profile that holds another operator's name.
            Some(None) => Ok(Fit::Unproved(
                "the claim does not show that this operator has the name that you gave; an id \
                 needs no such proof",
            )),
            None => Err(differs(value, &wanted)),
        }
    })
}

/// Like [`named`], for an approver, whose name no claim holds.
pub(super) fn approver_named(text: &str) -> Term {
    if is_id(bare(text, "approver")) {
        return named("approver", text);
    }
    let is_approver =
        |of: &Value, _: &Scope<'_>| of.as_str().is_some_and(|of| of.starts_with("approver:"));
    let doubt = "the claim does not show that this approver has the name that you gave; an id needs no such proof";
    at_best(Fit::Unproved(doubt), such_that("an approver", is_approver))
}

/// The address of a blob that came with the claim, and whose JSON fits `inside`.
pub(super) fn blob(inside: Term) -> Term {
    Box::new(move |value, scope| {
        let bytes = BlobRef::deserialize(value).ok().and_then(|at| scope.claim.blobs.get(&at));
        let contents = bytes.and_then(|bytes| json::parse(bytes).ok());
        inside(&contents.ok_or(" is a blob that the console did not send")?, scope)
    })
}

/// A list of one statement, whose claim fits `inside`. The rules check its signature.
pub(super) fn statement<C>(inside: Term) -> Term
where
    C: sigledger_core::Claim + Serialize,
    Statement<C>: DeserializeOwned,
{
    Box::new(move |value, scope| {
        let [one] = <[Statement<C>; 1]>::deserialize(value).map_err(|_| " is not one statement")?;
        inside(&json!(one.unverified()), scope)
    })
}

/// Whether the text has the form of an id that the console makes.
pub(super) fn is_id(text: &str) -> bool {
    text.len() == 16 && text.bytes().all(|byte| byte.is_ascii_hexdigit())
}

fn is_empty(value: &Value) -> bool {
    value.is_null() || *value == json!([]) || *value == json!({})
}

fn differs(value: &Value, wanted: &str) -> String {
    format!(" is {} instead of {wanted}", quoted(value))
}

fn quoted(value: &Value) -> String {
    if value.is_null() { "nothing".into() } else { shortened(value.to_string(), MAX_QUOTED_CHARS) }
}
