//! Entries: drafting one, giving it its place in the ledger, and reading one back.

use crate::error::quote;
use crate::json::{self, Json};
use crate::ledger::ClockCorrected;
use crate::meaning::WithdrawsTrust;
use crate::rules::{ENTRY_FORMAT, Violation};
use crate::transition::Names;
use crate::{
    Actor, Body, Envelope, Event, FORMAT, Id, KeyId, LedgerKey, Link, Name, State, Subject,
    Timestamp, Vkey, envelope, plain, text,
};

/// An event that someone proposes, before it has a place in the ledger.
#[derive(Clone, Debug)]
pub struct Draft {
    subject: Subject,
    actor: Actor,
    event: Event,
}

impl Draft {
    /// The event to record.
    pub fn event(&self) -> &Event {
        &self.event
    }

    /// The subject that the entry will name.
    pub fn subject(&self) -> &Subject {
        &self.subject
    }

    /// The actor that the entry will name.
    pub fn actor(&self) -> &Actor {
        &self.actor
    }

    /// Whether the event only takes trust away. `is_demotion` says whether it lowers an operator's
    /// role, which the event alone does not show.
    pub fn only_withdraws_trust(&self, is_demotion: bool) -> bool {
        match self.event.info().withdraws_trust {
            WithdrawsTrust::No => false,
            WithdrawsTrust::Yes => true,
            WithdrawsTrust::IfDemotion => is_demotion,
            WithdrawsTrust::IfByConsole => self.actor == Actor::Console,
        }
    }

    /// What the entry would say, without its reason. See [`Entry::sentence`].
    pub fn sentence(
        &self,
        state: Option<&State>,
        name_of: &dyn Fn(&Subject) -> Option<Name>,
    ) -> String {
        let sentence = self.event.sentence(&Names { subject: &self.subject, state, name_of });
        text::visible(&sentence).into_owned()
    }

    /// Drafts an event about the thing with this id. The event's type determines the kind of the
    /// subject.
    pub fn new(actor: Actor, id: &Id, event: impl Into<Event>) -> Self {
        let event = event.into();
        Self { subject: Subject::new(event.info().subject_kind, id), actor, event }
    }

    /// Drafts an event about `ledger:self`, or about the subject that the event's own data names.
    pub fn about_ledger(actor: Actor, event: impl Into<Event>) -> Self {
        let event = event.into();
        let subject = event.transition().subject().cloned().unwrap_or_else(Subject::ledger);
        Self { subject, actor, event }
    }
}

/// A well-formed body with its typed event, ready for the rules to check.
#[derive(Clone, Debug)]
pub struct Entry {
    /// The body is boxed, because an entry is moved many times during a replay.
    body: Box<Body>,
    event: Event,
    signed: String,
    link: Link,
}

/// Why this release cannot read an entry.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The entry is malformed.
    #[error(transparent)]
    Invalid(#[from] Violation),
    /// The entry's version or type is unknown. Rely on this only if the entry's signature is valid.
    #[error("{0} is from a newer version of sigledger; upgrade to read it")]
    Newer(String),
}

impl Entry {
    /// Does [`Envelope::parse`], [`Envelope::verify`] if there is a `signer`, and [`Self::decode`].
    pub fn read(line: &[u8], signer: Option<&Vkey>) -> Result<Self, DecodeError> {
        if let Some(entry) = Self::read_plain(line, signer) {
            return Ok(entry);
        }
        let envelope = Envelope::parse(line)?;
        signer.map_or(Ok(()), |signer| envelope.verify(signer))?;
        Self::decode(envelope)
    }

    /// The fast path of [`Self::read`], which builds no JSON tree of the whole line. It returns
    /// `None` for anything unusual, and the slow path then accepts the line or explains what is
    /// wrong.
    fn read_plain(line: &[u8], signer: Option<&Vkey>) -> Option<Self> {
        let (given, signature) = envelope::split(line)?;
        let body = plain::read(given)?;
        let is_valid = |key: &Vkey| {
            key.id() == body.key && key.verifies(envelope::CONTEXT, given.as_bytes(), &signature)
        };
        signer.is_none_or(is_valid).then_some(())?;
        let event = Event::decode(&body.kind, &body.data.0).ok()?;
        Some(Self { event, link: Link::of(given.as_bytes()), body, signed: given.to_owned() })
    }

    /// Reads the body of an envelope, and checks the signatures of its statements for the rules to
    /// use. It does not check the envelope's own signature.
    pub fn decode(envelope: Envelope) -> Result<Self, DecodeError> {
        let Envelope { body: fields, signed, .. } = envelope;
        if let Some(v) = fields["v"].as_u64().filter(|v| *v > FORMAT) {
            return Err(DecodeError::Newer(format!("format {v}")));
        }
        // A newer type may have a new kind of subject or actor, so check the type before parsing
        // those.
        if let Some(kind) =
            fields["type"].as_str().filter(|kind| !Event::names().any(|name| name == *kind))
        {
            return Err(DecodeError::Newer(format!("type {}", quote(kind))));
        }
        let body: Box<Body> = json::typed(&fields)
            .map_err(|error| ENTRY_FORMAT.broken("the fields of format 1", error.problem()))?;
        ENTRY_FORMAT.same(FORMAT, body.v)?;
        if ["prev", "follows"].iter().any(|name| fields.get(name).is_some_and(|v| v.is_null())) {
            return Err(ENTRY_FORMAT.broken("a field with no value to be absent", "null").into());
        }
        let event = Event::decode(&body.kind, &body.data.0)?;
        Ok(Self { event, link: Link::of(signed.as_bytes()), body, signed })
    }

    /// Gives a draft the next index after `state`, or index 0 if there is no state. The entry is
    /// dated `now`. If the clock has gone back, it gets the time of the previous entry instead,
    /// unless it is a clock correction. The rules have not checked the result yet.
    pub fn place(
        draft: Draft,
        state: Option<&State>,
        now: Timestamp,
        key: KeyId,
    ) -> Result<Self, Violation> {
        let Draft { subject, actor, event } = draft;
        let floor = state.filter(|_| event.get::<ClockCorrected>().is_none());
        let body = Body {
            v: FORMAT,
            index: state.map_or(0, State::size),
            at: floor.map_or(now, |state| now.max(state.at())),
            kind: event.name().to_owned(),
            follows: state.and_then(|state| state.last_about(&subject)),
            prev: state.map(State::link),
            data: Json(event.data()),
            subject,
            actor,
            key,
        };
        let signed = match body.plain() {
            Some(signed) => signed,
            None => {
                let fields = json::to_value(&body);
                // Never write what `Envelope::parse` would refuse to read.
                json::check_limits(&fields, 1)
                    .map_err(|e| ENTRY_FORMAT.broken("strict JSON", e.problem()))?;
                json::canonical(&fields)
            }
        };
        envelope::check_body_size(signed.len())?;
        Ok(Self { link: Link::of(signed.as_bytes()), body: Box::new(body), event, signed })
    }

    /// Signs the body, and returns the entry's line.
    pub fn sign(&self, key: &LedgerKey) -> String {
        Envelope::seal(&self.signed, key)
    }

    /// Like [`Self::sign`], but with another implementation of Ed25519, which is given the bytes to
    /// sign.
    pub fn sign_with<E>(
        &self,
        sign: impl FnOnce(&[u8]) -> Result<crate::Signature, E>,
    ) -> Result<String, E> {
        let signature = sign([envelope::CONTEXT, &self.signed].concat().as_bytes())?;
        Ok(envelope::join(&self.signed, signature))
    }

    /// The entry's fields.
    pub fn body(&self) -> &Body {
        &self.body
    }

    /// The typed `data`.
    pub fn event(&self) -> &Event {
        &self.event
    }

    /// The event, with its subject and actor, as it was proposed.
    pub fn to_draft(&self) -> Draft {
        let Body { subject, actor, .. } = &*self.body;
        Draft { subject: subject.clone(), actor: actor.clone(), event: self.event.clone() }
    }

    /// The reason that the actor gave. Every type keeps it in a field named `reason`, either in its
    /// data or in the claim of its last statement.
    pub fn reason(&self) -> Option<&str> {
        let data = &self.body.data.0;
        let claimed = || data["statements"].as_array()?.last()?["claim"]["reason"].as_str();
        data["reason"].as_str().or_else(claimed)
    }

    /// What the actor did, such as `Approved web-1 from token rack-7`, followed by any reason.
    ///
    /// `state` is the state after the entry, or any later one, and may be absent. `name_of` gives
    /// the name of a subject; where it gives none, the sentence shows the id. The sentence is one
    /// line and safe for a terminal. It holds people's own words, so escape it for HTML.
    pub fn sentence(
        &self,
        state: Option<&State>,
        name_of: &dyn Fn(&Subject) -> Option<Name>,
    ) -> String {
        let mut sentence =
            self.event.sentence(&Names { subject: &self.body.subject, state, name_of });
        if let Some(reason) = self.reason() {
            sentence += &format!(": \"{reason}\"");
        }
        text::visible(&sentence).into_owned()
    }

    /// The hash of this entry's body, which the next entry holds as `prev`.
    pub fn link(&self) -> Link {
        self.link
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::SecretKey;

    #[test]
    fn the_fast_way_takes_no_line_that_the_other_refuses() {
        let key = LedgerKey::new("l", SecretKey::from_seed(&[1; 32])).unwrap();
        let (id, prev) = (key.vkey().id(), Link([7; 32]));
        let body = |data: &str| {
            format!(
                r#"{{"actor":"api_key:a","at":"2026-01-01T00:00:00.000Z","data":{{"data":{data},"name":"n"}},"follows":9007199254740991,"index":9007199254740991,"key":"{id}","prev":"{prev}","subject":"source:s","type":"event.recorded","v":1}}"#
            )
        };
        let is_taken = |line: &[u8], signer: Option<&Vkey>| {
            let Some(fast) = Entry::read_plain(line, signer) else { return false };
            let envelope = Envelope::parse(line).unwrap();
            signer.inspect(|signer| envelope.verify(signer).unwrap());
            let slow = Entry::decode(envelope).unwrap();
            assert_eq!((fast.body, fast.link, fast.signed), (slow.body, slow.link, slow.signed));
            true
        };
        let sealed = |body: &str| Envelope::seal(body, &key).into_bytes();
        let line = sealed(&body(r#"{"a":[-1,null,"\n\u001f"],"b":true}"#));
        assert!(is_taken(&line, Some(key.vkey())));
        for (at, byte) in
            (0..line.len()).flat_map(|at| br#" "\,0129ae-.[{}A="#.map(|byte| (at, byte)))
        {
            for removed in [0, 1] {
                let changed = [&line[..at], &[byte], &line[at + removed..]].concat();
                is_taken(&changed, None);
                assert!(at % 16 > 0 || changed == line || !is_taken(&changed, Some(key.vkey())));
            }
        }
        let first = sealed(&body("1").replacen(r#""follows":9007199254740991,"#, "", 1));
        assert!(is_taken(&first, Some(key.vkey())));
        let nested =
            |depth| is_taken(&sealed(&body(&("[".repeat(depth) + &"]".repeat(depth)))), None);
        assert_eq!([nested(61), nested(62)], [true, false]);
        let odd = [
            r#"{"a":1,"a":1}"#,
            r#"{"b":1,"a":1}"#,
            r#""\u0041""#,
            " 1",
            "1 ",
            "1.0",
            "-0",
            "9007199254740992",
            &format!("{:?}", "x".repeat(65_500)),
        ];
        assert!(!odd.iter().any(|data| is_taken(&sealed(&body(data)), None)));
        assert!(!is_taken(&sealed(&body("1").replacen("9007199254740991", "null", 1)), None));
    }
}
