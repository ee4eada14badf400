//! Plain HTTP to the operator listener, for tests of what the shared client hides.

use reqwest::blocking::{Client, RequestBuilder, Response};
use sigledger_api::Problem;
use sigledger_tests::Console;

/// Builds a request with no API key. The client neither decompresses the answer nor follows a
/// redirect.
pub(crate) fn request(console: &Console, method: &str, path: &str) -> RequestBuilder {
    let client = Client::builder().no_proxy().no_gzip().tls_certs_only([]);
    let client = client.redirect(reqwest::redirect::Policy::none()).build().unwrap();
    client.request(method.to_uppercase().parse().unwrap(), format!("{}{path}", console.url()))
}

/// Asserts that an answer is a problem document, and returns the document.
#[track_caller]
pub(crate) fn refusal(answer: Response) -> Problem {
    let (url, status) = (answer.url().clone(), answer.status().as_u16());
    assert_eq!(answer.headers()["content-type"], "application/problem+json", "{status} at {url}");
    assert_eq!(answer.headers()["cache-control"], "no-store");
    let problem: Problem = answer.json().unwrap();
    assert_eq!(problem.status, status);
    problem
}
