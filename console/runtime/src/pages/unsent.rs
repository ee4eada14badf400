//! Brings back a form whose sender first had to sign in again, or unlock the console.
//!
//! The browser's tab keeps what was typed, so the console keeps nothing for someone whom it does not
//! know. The way back is marked as [`unsent_at`] says, and there `unsent.js` posts the input
//! to [`PATH`]. The form is then shown filled in, and is never sent on the visitor's behalf.

use axum::extract::Request;
use axum::http::{Method, StatusCode};
use axum::response::Redirect;

use super::kit::{FROM, Input, unsent_at};
use super::visitor::Visitor;
use super::way_back::own_address;
use super::{once, private_key};
use crate::callers::Session;
use crate::http::{Answer, Refusal};

pub(super) const PATH: &str = "/unsent";
pub(super) const SCRIPT: &str = "unsent.js";
/// The hidden field with the id of the operator for whom a form was made. Whoever signs in next with
/// the same browser may be someone else.
pub(super) const OWNER: &str = "_owner";

/// Returns the address to come back to after a request that could not be served.
pub async fn address_of(request: Request) -> String {
    if request.method() != Method::POST {
        return request.uri().path_and_query().map_or("/", |address| address.as_str()).to_owned();
    }
    let takes_files = Session::is_presented(request.headers());
    if !takes_files && once::has_files(request.headers()) {
        // A stranger's upload is not read. The input that the tab kept names its own page.
        return unsent_at("/");
    }
    match Input::read(request, takes_files).await {
        Ok(input) if input.has(FROM) => unsent_at(own_address(input.text(FROM))),
        _ => "/".to_owned(),
    }
}

/// Refuses the input, so that the frame shows it in the form that it came from.
pub(super) async fn show(visitor: Visitor) -> Answer<Redirect> {
    if visitor.input.text(OWNER) != visitor.session.operator.as_str() {
        return Ok(Redirect::to(&visitor.address));
    }
    private_key::check_form(&visitor.input)?;
    let detail = "This form has not been sent yet. Check it, and send it again.";
    Err(Refusal::new(StatusCode::OK, "form_invalid", detail))
}
