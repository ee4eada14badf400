//! Keeps a form that needs signatures, so that its sender gets its usual answer once it is signed.
//!
//! The frame keeps the form, and leads to its proposal's page. The last signature appends the steps.
//! The frame then gives the form to its handler again, with the same idempotency key, so the handler
//! only recalls what was appended.

use std::time::Duration;

use axum::Extension;
use axum::response::{IntoResponse, Redirect, Response};
use serde::{Deserialize, Serialize};
use sigledger_api::signing::Unsigned;
use sigledger_core::Id;

use super::kit::Input;
use super::visitor::Visitor;
use crate::http::Answer;

/// The path of the list of proposals.
pub const PROPOSALS: &str = "/proposals";
const LIFE: Duration = Duration::from_secs(60 * 60);
/// Of the forms that are larger than this, only each operator's newest is kept, to bound the memory.
const MAX_SMALL_BYTES: usize = 32 << 10;

/// What is known of a form that the visitor has sent in this session, and that needed signatures.
#[derive(Clone, Serialize, Deserialize)]
pub struct Held {
    /// The page that the form was on.
    pub address: String,
    /// The token, API key or invitation code that the form makes.
    pub secret: Option<String>,
    pub(super) idempotency_key: String,
    /// The names of this record, and of the one that holds the form itself.
    record: String,
    form_record: String,
}

/// An extension of a response, which asks the frame to go on with a held form. The response itself
/// is sent only if the frame cannot.
#[derive(Clone)]
pub(super) struct Resume {
    pub(super) held: Held,
    pub(super) is_signed: bool,
}

/// The path of a proposal's page.
pub fn path_of(proposal: &Id) -> String {
    format!("{PROPOSALS}/{proposal}")
}

/// Keeps the visitor's form, and leads to the page on which it is signed.
pub(super) fn hold(visitor: &Visitor, unsigned: &Unsigned) -> Answer<Redirect> {
    let (id, records) = (&unsigned.proposal.id, &visitor.runtime.expiring);
    let (record, until) = (record_name(visitor, id), visitor.runtime.ledger.now() + LIFE);
    let form_record = match visitor.input.size() {
        ..=MAX_SMALL_BYTES => format!("{record}/form"),
        _ => format!("held/{}/large", visitor.session.operator),
    };
    records.put(&form_record, &(&record, &visitor.input), until)?;
    let held = Held {
        address: visitor.address.clone(),
        secret: unsigned.secret.clone(),
        idempotency_key: unsigned.idempotency_key.clone(),
        record,
        form_record,
    };
    records.put(&held.record, &held, until)?;
    Ok(Redirect::to(&path_of(id)))
}

impl Held {
    /// The form behind this proposal, if the visitor has sent it in this session.
    pub fn find(visitor: &Visitor, proposal: &Id) -> Answer<Option<Self>> {
        visitor.runtime.expiring.get(&record_name(visitor, proposal))
    }

    /// Whether the form itself is still kept.
    pub fn has_form(&self, visitor: &Visitor) -> Answer<bool> {
        visitor.runtime.expiring.has(&self.form_record)
    }

    /// Answers as the form would have, now that its proposal is done. If its handler cannot tell what
    /// it did, because the ledger has moved on, the answer is `otherwise`.
    pub fn outcome(self, otherwise: impl IntoResponse) -> Response {
        (Extension(Resume { held: self, is_signed: true }), otherwise).into_response()
    }

    /// Shows the form again with its input, because it was not signed.
    pub fn back_to_form(self) -> Response {
        let otherwise = Redirect::to(&self.address);
        (Extension(Resume { held: self, is_signed: false }), otherwise).into_response()
    }

    /// Removes the form from where it is kept, and returns it.
    pub(super) fn take_form(&self, visitor: &Visitor) -> Answer<Option<Input>> {
        let take = |kept: &mut Option<(String, Input)>| {
            Ok(kept.take_if(|(record, _)| *record == self.record).map(|(_, form)| form))
        };
        visitor.runtime.expiring.update(
            &self.form_record,
            visitor.runtime.ledger.now() + LIFE,
            take,
        )
    }

    pub(super) fn forget(&self, visitor: &Visitor) -> Answer<()> {
        visitor.runtime.expiring.take::<Self>(&self.record).map(drop)
    }
}

/// A form's secrets are derived from its session, so no other session can go on with it.
fn record_name(visitor: &Visitor, proposal: &Id) -> String {
    format!("held/{}/{proposal}", visitor.session.key().hex())
}
