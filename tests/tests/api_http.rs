//! Plain HTTP to the operator listener, for tests of what the shared client hides.

use reqwest::blocking::{Client, RequestBuilder, Response};
use sigledger_api::Problem;
use sigledger_tests::Console;

/// A request with no API key, whose answer is neither decompressed nor followed.
pub(crate) fn request(console: &Console, method: &str, path: &str) -> RequestBuilder {
    let client = Client::builder().no_proxy().no_gzip().tls_certs_only([]);
    let client = client.redirect(reqwest::redirect::Policy::none()).build().unwrap();
    client.request(method.to_uppercase().parse().unwrap(), format!("{}{path}", console.url()))
}

/// The problem document that an answer must be.
#[track_caller]
pub(crate) fn refusal(answer: Response) -> Problem {
    let (url, status) = (answer.url().clone(), answer.status().as_u16());
    assert_eq!(answer.headers()["content-type"], "application/problem+json", "{status} at {url}");
    assert_eq!(answer.headers()["cache-control"], "no-store");
    let problem: Problem = answer.json().unwrap();
    assert_eq!(problem.status, status);
    problem
}
