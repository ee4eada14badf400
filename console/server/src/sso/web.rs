//! What OIDC and SAML have in common.

use std::fmt::Display;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, ensure};
use reqwest::Url;
use sigledger_api::host;
use sigledger_core::{Id, Timestamp, text};
use sigledger_runtime::http::Refusal;

/// How far a provider's clock may be from the console's.
pub(crate) const SKEW: Duration = Duration::from_secs(60);

/// A sign-in that does not hold. It is summed with the wrong passwords.
pub(crate) fn refused(cause: impl Display) -> Refusal {
    Refusal::unauthorized("sign_in_failed", format!("The sign-in is refused: {cause:#}."))
}

/// Refuses a URL that would take a sign-in over the network in the clear.
pub(crate) fn secure_url(what: &str, given: &str) -> Result<Url> {
    let url = Url::parse(given).with_context(|| format!("{what} is not a URL"))?;
    ensure!(
        url.username().is_empty() && url.password().is_none() && url.fragment().is_none(),
        "{what} has a user name, a password or a fragment"
    );
    ensure!(
        url.scheme() == "https" || url.scheme() == "http" && is_local(&url),
        "{what}, {url}, is not https, which only loopback can do without"
    );
    Ok(url)
}

pub(crate) fn is_local(url: &Url) -> bool {
    url.host_str().is_some_and(host::is_loopback)
}

/// The console's origin, as the settings give it. A request's `Host` is the sender's to choose.
pub(crate) fn origin(console_url: &str) -> Result<String> {
    let url = secure_url("`console_url`", console_url)?;
    ensure!(url.path() == "/" && url.query().is_none(), "`console_url` has a path or a query");
    Ok(url.origin().ascii_serialization())
}

/// Where browsers reach one of a provider's routes.
pub(crate) fn route(console_url: &str, provider: &Id, last: &str) -> Result<String> {
    Ok(format!("{}/sso/{provider}/{last}", origin(console_url)?))
}

/// A file that has been put into a JSON string. A tool that took UTF-16 for UTF-8 has left
/// replacement characters for its byte order mark.
pub(crate) fn file_text(given: &str) -> Result<String> {
    let decoded = text::decode(given.trim_start_matches('\u{fffd}').as_bytes());
    decoded.ok().filter(|it| !it.contains('\0')).context("it is not text; save the file as UTF-8")
}

pub(crate) fn system_time(at: Timestamp) -> SystemTime {
    UNIX_EPOCH + Duration::from_millis(at.millis())
}
