//! Forms on the pages that come before sign-in.

use axum::extract::{FromRequest, Request};
use axum::response::Response;
use serde::de::DeserializeOwned;

use super::kit::{Input, failed};
use crate::callers::check_same_origin;
use crate::http::{Refusal, read_body};

const MAX_FORM_BYTES: usize = 64 << 10;
const FORM_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(30);

/// A form that one of this console's own pages has sent.
pub struct Posted<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequest<S> for Posted<T> {
    type Rejection = Response;

    async fn from_request(request: Request, _: &S) -> Result<Self, Response> {
        check_same_origin(request.headers()).map_err(failed)?;
        let bytes = read_body(request, MAX_FORM_BYTES, FORM_TIMEOUT).await.map_err(failed)?;
        let invalid = |error| {
            failed(Refusal::bad_request("form_invalid", format!("The form is invalid: {error}.")))
        };
        serde_urlencoded::from_bytes(&bytes).map(Self).map_err(invalid)
    }
}

/// A form that was sent with a session, and so carries its CSRF token.
#[derive(serde::Deserialize)]
pub struct WithCsrf<T> {
    /// The session's CSRF token, as the form sent it.
    #[serde(default)]
    pub csrf: String,
    /// The form's own fields.
    #[serde(flatten)]
    pub fields: T,
}

/// Extracts the input for a page that needs no sign-in. Other pages get it from their `Visitor`.
impl<S: Sync> FromRequest<S> for Input {
    type Rejection = axum::response::Response;

    async fn from_request(request: Request, _: &S) -> Result<Self, Self::Rejection> {
        Self::read(request, false).await.map_err(failed)
    }
}
