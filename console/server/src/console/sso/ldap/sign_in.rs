//! Checking a password against a directory.

use std::time::Duration;

use axum::http::StatusCode;
use sigledger_core::Id;
use sigledger_core::access::{Operator, ProviderKind};
use sigledger_store::View;
use tokio::time::{Instant, sleep_until};

use super::directory::{Directory, Person};
use super::lock;
use crate::console::Console;
use crate::console::http::{Answer, Refusal};
use crate::console::names::Profile;
use crate::console::sso::{Provider, Vouched, admit, provider};

const MAX_EMAIL_BYTES: usize = 255;
/// A refusal comes this long after the search, so that its time does not show whether a bind followed.
const REFUSAL_TAKES: Duration = Duration::from_millis(500);

/// The directory that has this address and takes this password, and what it says of the person.
/// With no password it does the same searches, and finds nobody.
pub(in crate::console) async fn directory_knows(
    console: &Console,
    email: &str,
    password: Option<&str>,
) -> Answer<Option<(Provider, Vouched)>> {
    let (view, mut providers) = (console.ledger.view()?, Vec::new());
    for (id, it) in view.state().access().providers() {
        if it.terms.kind == ProviderKind::Ldap && !it.removed && !it.suspended {
            providers.push(provider(console, id)?);
        }
    }
    // A directory hangs up on a huge request.
    if providers.is_empty() || email.len() > MAX_EMAIL_BYTES {
        return Ok(None);
    }
    let (mut holders, mut count, mut outcome) = (Vec::new(), 0, Ok(None));
    for (number, provider) in providers.iter().enumerate() {
        let search = async {
            let mut directory = Directory::open(provider).await?;
            Ok((directory.with_email(email).await?, directory))
        };
        match search.await {
            Ok((mut people, directory)) => {
                count += people.len();
                holders.extend(people.pop().map(|person| (number, directory, person)));
            }
            Err(cause) => outcome = Err(unavailable(&provider.id, &cause)),
        }
    }
    let (refuse_at, mut known) = (Instant::now() + REFUSAL_TAKES, None);
    // The address may be in a directory that did not answer, and then its password is not for this one.
    let password = password.filter(|_| outcome.is_ok());
    if let (1, Some(password), Some((number, directory, person))) = (count, password, holders.pop())
    {
        let vouched =
            try_password((console, &view), &providers[number], directory, &person, password).await;
        known = vouched.map(|vouched| (number, vouched));
    }
    drop(holders);
    if let Some((number, vouched)) = known {
        return Ok(Some((providers.swap_remove(number), vouched)));
    }
    sleep_until(refuse_at).await;
    outcome
}

/// Whether the directory of an account takes this password, and still gives the account access.
pub(in crate::console) async fn is_directory_password(
    console: &Console,
    operator: &Operator,
    password: &str,
) -> Answer<bool> {
    let view = console.ledger.view()?;
    let subject = Profile::of(&view, operator).and_then(|it| it.subject);
    let (Some(membership), Some(subject)) = (&operator.provider, subject) else { return Ok(false) };
    let provider = provider(console, &membership.id)?;
    let check = async {
        let mut directory = Directory::open(&provider).await?;
        let Some(person) = directory.with_id(&subject).await? else { return Ok(false) };
        Ok(try_password((console, &view), &provider, directory, &person, password).await.is_some())
    };
    check.await.map_err(|cause| unavailable(&provider.id, &cause))
}

/// Nobody's password is tried unless they have access, so the console is no place to guess at the
/// rest of the directory.
async fn try_password(
    (console, view): (&Console, &View),
    provider: &Provider,
    mut directory: Directory<'_>,
    person: &Person,
    password: &str,
) -> Option<Vouched> {
    let described = directory.describe(person).await;
    let vouched = described.map_err(|cause| unavailable(&provider.id, &cause)).ok()?;
    let record = admit::record(view, provider).ok()?;
    record.grant(|it| admit::is_among(ProviderKind::Ldap, &vouched.groups, &it.group))?;
    let account = admit::account_of(console, view, &provider.id, &vouched.subject);
    if view.state().access().operator(&account).is_some_and(|it| it.disabled) {
        return None;
    }
    match person.locks(console.ledger.now())[..] {
        [] => directory.accepts(person, password).await.then_some(vouched),
        // OpenLDAP removes a lock whose time is over only at the next good password. So the
        // password is tried, and counts only if the lock is gone afterwards.
        [lock::LOCKED_AT] => {
            directory.accepts(person, password).await.then_some(())?;
            let mut directory = Directory::open(provider).await.ok()?;
            let person = directory.with_id(&vouched.subject).await.ok()??;
            person.locks(console.ledger.now()).is_empty().then_some(vouched)
        }
        _ => None,
    }
}

/// The cause is for admins, so it goes to the log.
fn unavailable(provider: &Id, cause: &Refusal) -> Refusal {
    tracing::warn!("provider {provider}: {cause}");
    let detail = "The password is wrong, or it is for a directory that cannot be reached just now.";
    Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "directory_unavailable", detail)
}
