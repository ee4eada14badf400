//! Checking a password against a directory.

use std::time::Duration;

use axum::http::StatusCode;
use sigledger_core::Id;
use sigledger_core::access::{Operator, ProviderKind};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::names::Profile;
use sigledger_store::View;
use tokio::time::{Instant, sleep_until};

use super::directory::{Directory, Person};
use super::lock;
use crate::access::context::AccessContext;
use crate::sso::admit::{self, Vouched};
use crate::sso::{Provider, provider};

const MAX_EMAIL_BYTES: usize = 255;
/// A refusal comes this long after the search, so that its time does not show whether a bind followed.
const REFUSAL_TAKES: Duration = Duration::from_millis(500);

/// The directory that has this address and takes this password, and what it says of the person.
/// With no password it does the same searches, and finds nobody.
pub(crate) async fn directory_knows(
    context: &AccessContext,
    email: &str,
    password: Option<&str>,
) -> Answer<Option<(Provider, Vouched)>> {
    let (view, mut providers) = (context.ledger.view()?, Vec::new());
    for (id, it) in view.state().access().providers() {
        if it.terms.kind == ProviderKind::Ldap && !it.removed && !it.suspended {
            providers.push(provider(context, id)?);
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
            try_password((context, &view), &providers[number], directory, &person, password).await;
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
pub(crate) async fn is_directory_password(
    context: &AccessContext,
    operator: &Operator,
    password: &str,
) -> Answer<bool> {
    let view = context.ledger.view()?;
    let subject = Profile::of(&view, operator).and_then(|it| it.subject);
    let (Some(membership), Some(subject)) = (&operator.provider, subject) else { return Ok(false) };
    let provider = provider(context, &membership.id)?;
    let check = async {
        let mut directory = Directory::open(&provider).await?;
        let Some(person) = directory.with_id(&subject).await? else { return Ok(false) };
        Ok(try_password((context, &view), &provider, directory, &person, password).await.is_some())
    };
    check.await.map_err(|cause| unavailable(&provider.id, &cause))
}

/// Nobody's password is tried unless they have access, so the console is no place to guess at the
/// rest of the directory.
async fn try_password(
    (context, view): (&AccessContext, &View),
    provider: &Provider,
    mut directory: Directory<'_>,
    person: &Person,
    password: &str,
) -> Option<Vouched> {
    let described = directory.describe(person).await;
    let vouched = described.map_err(|cause| unavailable(&provider.id, &cause)).ok()?;
    let record = admit::record(view, provider).ok()?;
    record.grant(|it| admit::is_among(ProviderKind::Ldap, &vouched.groups, &it.group))?;
    let account = admit::account_of(context, view, &provider.id, &vouched.subject);
    if view.state().access().operator(&account).is_some_and(|it| it.disabled) {
        return None;
    }
    match person.locks(context.ledger.now())[..] {
        [] => directory.accepts(person, password).await.then_some(vouched),
        // OpenLDAP removes a lock whose time is over only at the next good password. So the
        // password is tried, and counts only if the lock is gone afterwards.
        [lock::LOCKED_AT] => {
            directory.accepts(person, password).await.then_some(())?;
            let mut directory = Directory::open(provider).await.ok()?;
            let person = directory.with_id(&vouched.subject).await.ok()??;
            person.locks(context.ledger.now()).is_empty().then_some(vouched)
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
