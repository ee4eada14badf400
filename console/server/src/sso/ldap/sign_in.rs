//! Checking a password against a directory.

use std::time::Duration;

use axum::http::StatusCode;
use sigledger_core::Id;
use sigledger_core::access::{Operator, ProviderKind};
use sigledger_core::status::ProviderStatus;
use sigledger_runtime::Runtime;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::names::Profile;
use sigledger_store::View;
use tokio::time::{Instant, sleep_until};

use super::directory::{Directory, Person};
use super::lock;
use crate::sso::active::{ActiveProvider, current_record, load_provider};
use crate::sso::admit;
use crate::sso::identity::ExternalIdentity;

const MAX_EMAIL_BYTES: usize = 255;
/// How long after the search a refusal is returned, so that its timing does not reveal whether a
/// bind was tried.
const REFUSAL_TAKES: Duration = Duration::from_millis(500);

/// Finds the directory that has this e-mail address and accepts this password, and returns it with
/// the person's identity. With no password, it does the same searches and finds nobody.
pub(crate) async fn authenticate(
    runtime: &Runtime,
    email: &str,
    password: Option<&str>,
) -> Answer<Option<(ActiveProvider, ExternalIdentity)>> {
    let (view, mut providers) = (runtime.ledger.view()?, Vec::new());
    for (id, configured) in view.state().access().providers() {
        if configured.terms.kind == ProviderKind::Ldap
            && configured.status() == ProviderStatus::Active
        {
            providers.push(load_provider(runtime, id)?);
        }
    }
    // An overlong address is not searched for, because a directory hangs up on a huge request.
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
    // If a directory did not answer, the address may belong there, so the password is not sent to
    // any other.
    let password = password.filter(|_| outcome.is_ok());
    if let (1, Some(password), Some((number, directory, person))) = (count, password, holders.pop())
    {
        let identity =
            try_password((runtime, &view), &providers[number], directory, &person, password).await;
        known = identity.map(|identity| (number, identity));
    }
    drop(holders);
    if let Some((number, identity)) = known {
        return Ok(Some((providers.swap_remove(number), identity)));
    }
    sleep_until(refuse_at).await;
    outcome
}

/// Whether an account's directory accepts this password, and still gives the account access.
pub(crate) async fn confirm_password(
    runtime: &Runtime,
    operator: &Operator,
    password: &str,
) -> Answer<bool> {
    let view = runtime.ledger.view()?;
    let subject = Profile::of(&view, operator).and_then(|profile| profile.subject);
    let (Some(membership), Some(subject)) = (&operator.provider, subject) else { return Ok(false) };
    let provider = load_provider(runtime, &membership.id)?;
    let check = async {
        let mut directory = Directory::open(&provider).await?;
        let Some(person) = directory.with_id(&subject).await? else { return Ok(false) };
        Ok(try_password((runtime, &view), &provider, directory, &person, password).await.is_some())
    };
    check.await.map_err(|cause| unavailable(&provider.id, &cause))
}

/// Tries a person's password, but only if they would get access. Otherwise the console could be
/// used to guess the passwords of everyone else in the directory.
async fn try_password(
    (runtime, view): (&Runtime, &View),
    provider: &ActiveProvider,
    mut directory: Directory<'_>,
    person: &Person,
    password: &str,
) -> Option<ExternalIdentity> {
    let described = directory.describe(person).await;
    let identity = described.map_err(|cause| unavailable(&provider.id, &cause)).ok()?;
    let record = current_record(view, provider).ok()?;
    record
        .grant(|grant| admit::contains_group(ProviderKind::Ldap, &identity.groups, &grant.group))?;
    let account = admit::account_of(runtime, view, &provider.id, &identity.subject);
    if view.state().access().operator(&account).is_some_and(|account| account.disabled) {
        return None;
    }
    match person.locks(runtime.ledger.now())[..] {
        [] => directory.accepts(person, password).await.then_some(identity),
        // OpenLDAP removes an expired lock only at the next correct password. So the password is
        // tried, and counts only if the lock is gone afterwards.
        [lock::LOCKED_AT] => {
            directory.accepts(person, password).await.then_some(())?;
            let mut directory = Directory::open(provider).await.ok()?;
            let person = directory.with_id(&identity.subject).await.ok()??;
            person.locks(runtime.ledger.now()).is_empty().then_some(identity)
        }
        _ => None,
    }
}

/// The refusal for a directory that cannot be reached. The cause goes only to the log, for admins.
fn unavailable(provider: &Id, cause: &Refusal) -> Refusal {
    tracing::warn!("provider {provider}: {cause}");
    let detail = "The password is wrong, or it is for a directory that cannot be reached just now.";
    Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "directory_unavailable", detail)
}
