//! Asking a directory whether its people are still there, and still in their groups.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use sigledger_api::alert::Finding;
use sigledger_api::sso::Synced;
use sigledger_core::access::{GroupsChanged, Membership, ProviderKind};
use sigledger_core::{Actor, Draft, Id, State, Timestamp, license};

use super::directory::Directory;
use crate::console::http::{Answer, Refusal};
use crate::console::names::Profile;
use crate::console::notes::note;
use crate::console::sso::{Provider, admit, invalid, provider};
use crate::console::{Console, alerts};

/// Or a third of the lease, if that is less.
const EVERY: Duration = Duration::from_secs(5 * 60);
const LOOKS_EMPTY: &str = "directory_looks_empty";
const TICK: Duration = Duration::from_secs(1);
/// One at a time, so that an older answer is never applied after a newer.
static SYNCING: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());

/// A note about each directory.
#[derive(Default, Serialize, Deserialize)]
pub(in crate::console::sso) struct LastSync {
    pub(in crate::console::sso) succeeded_at: Option<Timestamp>,
    pub(in crate::console::sso) error: Option<String>,
    /// When it last answered with nobody in any group, if no sync has succeeded since.
    doubted_at: Option<Timestamp>,
}

/// What the directory said of one account.
struct Looked {
    id: Id,
    /// The account as it was when the directory was asked.
    before: Membership,
    /// Its groups in the directory, if it was found.
    groups: Option<Vec<String>>,
    is_locked: bool,
}

pub(in crate::console::sso) fn last_sync(console: &Console, id: &Id) -> Answer<LastSync> {
    Ok(console.notes.get(&format!("sync/{id}"))?.unwrap_or_default())
}

/// Refuses a directory's account if neither a sync nor its own sign-in has vouched for it within the
/// lease, or since the directory looked empty. Nothing is revoked: it works again after a good sync.
pub(in crate::console) fn check_synced(
    console: &Console,
    state: &State,
    operator: &Id,
) -> Answer<()> {
    let (access, now) = (state.access(), console.ledger.now());
    let membership = access.operator(operator).and_then(|it| it.provider.as_ref());
    let Some(membership) = membership.filter(|it| it.kind == ProviderKind::Ldap) else {
        return Ok(());
    };
    let lease = access.active_provider(&membership.id)?.lease();
    // The password alone has the directory asked for its groups. What they add waits for the code too.
    if membership.lease.is_none() {
        let detail = "This account has access again once its holder has signed in.";
        return Err(Refusal::unauthorized("sign_in_required", detail));
    }
    let LastSync { succeeded_at, doubted_at, .. } = last_sync(console, &membership.id)?;
    let signed_in = membership.lease.filter(|_| membership.is_leased(now.max(state.at())));
    let is_vouched = match doubted_at {
        Some(doubted_at) => signed_in.is_some_and(|(at, _)| at > doubted_at),
        None => signed_in.is_some() || succeeded_at.is_some_and(|at| is_within(lease, at, now)),
    };
    if is_vouched {
        return Ok(());
    }
    let detail = "This account's directory does not vouch for it at present. Tell an admin.";
    Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "directory_unavailable", detail))
}

/// The directories whose last sync failed.
pub(in crate::console) fn findings(console: &Console, state: &State) -> Vec<Finding> {
    let directories = state.access().providers().filter(|(_, it)| !it.removed && !it.suspended);
    let finding = |(id, _)| {
        let detail =
            format!("The directory {id} cannot be synced. {}", last_sync(console, id).ok()?.error?);
        Some(alerts::about("provider", id, "directory_sync_failing", detail))
    };
    directories.filter_map(finding).collect()
}

/// Syncs each directory at the start, and then every few minutes.
pub(in crate::console) async fn keep_in_sync(console: Arc<Console>) {
    let mut tried = HashMap::new();
    loop {
        let view = console.ledger.view().ok();
        for (id, it) in view.iter().flat_map(|view| view.state().access().providers()) {
            let (now, every) = (console.ledger.now(), EVERY.min(it.lease() / 3));
            let due = tried.get(id).is_none_or(|at| !is_within(every, *at, now));
            if due && it.terms.kind == ProviderKind::Ldap && !it.removed && !it.suspended {
                tried.insert(id.clone(), now);
                let (console, id) = (Arc::clone(&console), id.clone());
                // The library panics at some malformed answers, which must not end this loop.
                let _ = tokio::spawn(async move { sync(&console, &id).await }).await;
            }
        }
        drop(view);
        tokio::time::sleep(TICK).await;
    }
}

pub(in crate::console::sso) async fn sync(console: &Console, id: &Id) -> Answer<Synced> {
    let _turn = SYNCING.lock().await;
    let (provider, started) = (provider(console, id)?, console.ledger.now());
    if provider.settings.kind() != ProviderKind::Ldap {
        return Err(invalid(
            "Only a directory can be synced. Other accounts end with their lease.",
        ));
    }
    let outcome =
        async { apply(console, &provider, look_up(console, &provider).await?).await }.await;
    let last = match &outcome {
        Ok(_) => LastSync { succeeded_at: Some(started), ..LastSync::default() },
        Err(cause) => {
            tracing::warn!("cannot sync provider {id}: {cause}");
            let before = last_sync(console, id)?;
            let doubted_at = (cause.code() == LOOKS_EMPTY)
                .then(|| console.read().map_or(started, |(_, now)| now));
            LastSync {
                error: Some(cause.to_string()),
                doubted_at: doubted_at.or(before.doubted_at),
                ..before
            }
        }
    };
    console.notes.write(vec![note(format!("sync/{id}"), &last)]).await?;
    outcome
}

/// Reads all before anything changes, so that a failure half way deprovisions nobody.
async fn look_up(console: &Console, provider: &Provider) -> Answer<Vec<Looked>> {
    let (view, mut directory) = (console.ledger.view()?, Directory::open(provider).await?);
    let mut looked = Vec::new();
    for (id, operator, membership) in view.state().access().members(&provider.id) {
        // A profile that cannot be read is not one that has been erased.
        view.blob(operator.profile)?;
        let person = match Profile::of(&view, operator).and_then(|it| it.subject) {
            Some(subject) => directory.with_id(&subject).await?,
            None => None,
        };
        let is_locked = person.iter().any(|person| !person.locks(console.ledger.now()).is_empty());
        let groups = match person {
            Some(person) => Some(directory.describe(&person).await?.groups),
            None => None,
        };
        looked.push(Looked { id: id.clone(), before: membership.clone(), groups, is_locked });
    }
    // A service account that has lost its right to read sees what looks like an empty directory.
    let mut believable = looked.is_empty();
    let shows_people = believable || directory.shows_people().await?;
    for grant in &admit::record(&view, provider)?.terms.grants {
        let mut found = looked.iter().filter_map(|account| account.groups.as_ref());
        believable = believable
            || found.any(|groups| admit::is_among(ProviderKind::Ldap, groups, &grant.group))
            || directory.shows_members(&grant.group).await?;
    }
    if !(believable && shows_people) {
        return Err(Refusal::new(
            StatusCode::BAD_GATEWAY,
            LOOKS_EMPTY,
            "The directory shows nobody in any group that has a grant. That may be a fault, so its \
             accounts are refused for now, and nobody was deprovisioned.",
        ));
    }
    Ok(looked)
}

async fn apply(console: &Console, provider: &Provider, looked: Vec<Looked>) -> Answer<Synced> {
    let _alone = console.lock_accounts().await?;
    let view = console.ledger.view()?;
    let record = admit::record(&view, provider)?;
    let mut synced = Synced { checked: looked.len() as u64, ..Synced::default() };
    for Looked { id, before, groups, is_locked } in looked {
        // A sign-in that has changed the groups since has the newer word.
        let operator = view.state().access().operator(&id).filter(|it| {
            it.is_active() && it.provider.as_ref().is_some_and(|it| it.groups == before.groups)
        });
        let Some(operator) = operator else { continue };
        // What would give more waits for the person's next sign-in.
        let granted = record.grant(|it| {
            admit::is_among(ProviderKind::Ldap, groups.as_deref().unwrap_or_default(), &it.group)
                && operator.covers(it.role, &it.labels)
        });
        let reason = match granted {
            _ if is_locked => "locked or disabled in the directory",
            Some(granted) if granted.groups == before.groups => continue,
            Some(granted) => {
                let changed = Draft::new(Actor::Console, &id, GroupsChanged { granted });
                match console.append(changed).await.map_err(Refusal::from) {
                    Err(refusal) if refusal.is_by(license::ROLE_IS_LICENSED) => admit::UNLICENSED,
                    appended => {
                        appended?;
                        synced.changed.push(id);
                        continue;
                    }
                }
            }
            None if groups.is_some() => "in no group that gives their role or a lower one",
            None => "not found in the directory",
        };
        admit::deprovision(console, &id, reason).await?;
        synced.deprovisioned.push(id);
    }
    Ok(synced)
}

/// A time in the future is from a clock that was wrong, and does not count.
fn is_within(span: Duration, at: Timestamp, now: Timestamp) -> bool {
    (at - TICK..at + span).contains(&now)
}
