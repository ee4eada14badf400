//! What all the pages behind the sign-in share: the session, the CSRF check, showing a refusal,
//! and leading a form that needs signatures to them and back.

use std::sync::Arc;

use axum::Router;
use axum::extract::{FromRequestParts, Request, State};
use axum::http::request::Parts;
use axum::http::uri::PathAndQuery;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use sigledger_host as host;
use tower::ServiceExt;

use super::held::{self, Resume};
use super::kit::{Block, Button, FROM, Input, ONCE, Shown, failed};
use super::visitor::Visitor;
use super::way_back::{onward, own_address, way_in};
use super::{once, unsent};
use crate::callers::{CSRF_HEADER, Session, Viewer};
use crate::http::{Answer, Refusal};
use crate::runtime::Runtime;

#[derive(Clone)]
struct Frame {
    runtime: Arc<Runtime>,
    pages: Router,
}

/// Lets only those who are signed in reach these pages, whose handlers take a [`Visitor`].
pub fn around(runtime: &Arc<Runtime>, pages: Router) -> Router {
    let pages = pages.route(unsent::PATH, get(async || Redirect::to("/")).post(unsent::show));
    let frame = Frame { runtime: Arc::clone(runtime), pages: pages.clone() };
    pages.route_layer(from_fn_with_state(frame, serve))
}

async fn serve(State(frame): State<Frame>, request: Request, next: Next) -> Shown {
    let (mut parts, body) = request.into_parts();
    let session = Session::from_request_parts(&mut parts, &frame.runtime).await;
    let session = match session {
        Ok(session) => session,
        Err(refusal) => {
            let address = unsent::address_of(Request::from_parts(parts, body)).await;
            return Err(way_in(&refusal, &address));
        }
    };
    if session.check_done().is_err() {
        return Ok(onward(&session));
    }
    let input =
        Input::read(Request::from_parts(parts.clone(), body), true).await.map_err(failed)?;
    let visitor = admit(&frame.runtime, &mut parts, session, input).await.map_err(failed)?;
    if !once::has_files(&parts.headers) {
        return Ok(respond(&frame, parts, &visitor, next).await);
    }
    let (headers, act) = (parts.headers.clone(), respond(&frame, parts, &visitor, next));
    Ok(once::answer(Some(&frame.runtime), &headers, &visitor.input, act).await)
}

/// Runs a page's handler, and shows its refusal, if any, as a page.
async fn respond(frame: &Frame, parts: Parts, visitor: &Visitor, next: Next) -> Response {
    let headers = parts.headers.clone();
    let mut response = next.run(request_of(parts, visitor)).await;
    if let Some(resume) = response.extensions_mut().remove::<Resume>() {
        return frame.resume(headers, visitor, resume).await.ok().flatten().unwrap_or(response);
    }
    let Some(mut refusal) = response.extensions_mut().remove::<Refusal>() else { return response };
    match refusal.unsigned().map(|unsigned| held::hold(visitor, unsigned)) {
        Some(Ok(to_sign)) => return to_sign.into_response(),
        Some(Err(failure)) => refusal = failure,
        None => {}
    }
    if visitor.input.is_posted()
        && let Some(page) = frame.show_again(visitor, &refusal).await
    {
        return page;
    }
    let title = match refusal.status() {
        StatusCode::NOT_FOUND => "Not found",
        StatusCode::FORBIDDEN => "Not allowed",
        _ => "That did not work",
    };
    let way = Block::Buttons(vec![Button::new("/", "Go to the overview")]);
    visitor.page(title).refused(refusal).with(way).into_response()
}

/// Admits a signed-in visitor. A form's CSRF token and its one-time value are copied into the
/// headers that the API takes, so that forms and API calls share one check.
async fn admit(
    runtime: &Arc<Runtime>,
    parts: &mut Parts,
    session: Session,
    input: Input,
) -> Answer<Visitor> {
    let mut address = parts.uri.path_and_query().map_or("/", PathAndQuery::as_str).to_owned();
    parts.headers.remove(axum::http::header::AUTHORIZATION);
    if input.is_posted() {
        let header = |text: &str| HeaderValue::from_str(text).unwrap_or(HeaderValue::from(0));
        parts.headers.insert(CSRF_HEADER, header(input.text("csrf")));
        if input.has(ONCE) {
            parts.headers.insert("idempotency-key", header(&input.digest().to_hex()));
        }
        address = own_address(input.text(FROM)).to_owned();
    }
    Ok(Visitor {
        caller: Viewer::from_request_parts(parts, runtime).await?,
        runtime: Arc::clone(runtime),
        view: runtime.ledger.view()?,
        once: hex::encode(host::random::<16>().map_err(Refusal::internal)?),
        site: runtime.config.site.of(&parts.headers, &parts.uri),
        refused: None,
        session,
        input,
        address,
    })
}

impl Frame {
    /// Goes on with a form that was held for signatures. Returns `None` if it is no longer kept, or if
    /// its handler refuses it, as one that counts a selection does once the selection has been dealt with.
    async fn resume(
        &self,
        headers: HeaderMap,
        visitor: &Visitor,
        Resume { held, is_signed }: Resume,
    ) -> Answer<Option<Response>> {
        let Some(form) = held.take_form(visitor)? else { return Ok(None) };
        let (mut parts, ()) = Request::new(()).into_parts();
        (parts.method, parts.headers) = (Method::POST, headers);
        parts.uri = form.path().parse().map_err(Refusal::internal)?;
        let key = held.idempotency_key.parse().map_err(Refusal::internal)?;
        parts.headers.insert("idempotency-key", key);
        let sender = admit(&self.runtime, &mut parts, visitor.session.clone(), form).await?;
        let answer = if is_signed {
            let Ok(answer) = self.pages.clone().oneshot(request_of(parts, &sender)).await;
            (answer.status() < StatusCode::BAD_REQUEST).then_some(answer)
        } else {
            let detail = "It was not signed, so nothing was changed.";
            self.show_again(&sender, &Refusal::new(StatusCode::OK, "form_invalid", detail)).await
        };
        if answer.is_some() {
            held.forget(visitor)?;
        }
        Ok(answer)
    }

    /// Renders again the page that a refused form was on. Returns `None` if that page fails too.
    async fn show_again(&self, visitor: &Visitor, refusal: &Refusal) -> Option<Response> {
        let (mut parts, ()) = Request::new(()).into_parts();
        (parts.method, parts.uri) = (Method::GET, visitor.address.parse().ok()?);
        let query = Request::from_parts(parts.clone(), axum::body::Body::empty());
        let again = Visitor {
            input: Input::read(query, false).await.ok()?,
            view: self.runtime.ledger.view().ok()?,
            refused: Some((visitor.input.clone(), refusal.clone())),
            ..visitor.clone()
        };
        let Ok(page) = self.pages.clone().oneshot(request_of(parts, &again)).await;
        let is_page = page.headers().contains_key(axum::http::header::CONTENT_SECURITY_POLICY);
        is_page.then_some(page)
    }
}

fn request_of(mut parts: Parts, visitor: &Visitor) -> Request {
    parts.extensions.insert(visitor.clone());
    Request::from_parts(parts, axum::body::Body::empty())
}

#[cfg(test)]
mod tests {
    use super::own_address;

    #[test]
    fn a_form_leads_back_to_no_other_site() {
        assert_eq!(own_address("/fleet?label=a%20b"), "/fleet?label=a%20b");
        for other in ["", "//a.example", "/\\a.example", "/\t/a.example", "https://a.example/", "é"]
        {
            assert_eq!(own_address(other), "/", "{other:?}");
        }
    }
}
