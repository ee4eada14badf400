//! Asking a directory whether its people are still there, and still in their groups.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use sigledger_api::alert::Finding;
use sigledger_api::sso::Synced;
use sigledger_core::access::{GroupsChanged, Membership, ProviderKind};
use sigledger_core::{Actor, Draft, Id, State, license};
use sigledger_runtime::callers::directory::{LastSync, is_within, last_sync};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::incidents;
use sigledger_runtime::names::Profile;
use sigledger_runtime::notes::note;

use super::directory::Directory;
use crate::access::context::AccessContext;
use crate::sso::{Provider, admit, invalid, provider};

/// Or a third of the lease, if that is less.
const EVERY: Duration = Duration::from_secs(5 * 60);
const LOOKS_EMPTY: &str = "directory_looks_empty";
pub(crate) const TICK: Duration = Duration::from_secs(1);
/// One at a time, so that an older answer is never applied after a newer.
static SYNCING: tokio::sync::Mutex<()> = tokio::sync::Mutex::const_new(());

/// What the directory said of one account.
struct Looked {
    id: Id,
    /// The account as it was when the directory was asked.
    before: Membership,
    /// Its groups in the directory, if it was found.
    groups: Option<Vec<String>>,
    is_locked: bool,
}

/// The directories whose last sync failed.
pub(crate) fn findings(context: &sigledger_runtime::Runtime, state: &State) -> Vec<Finding> {
    let directories = state.access().providers().filter(|(_, it)| !it.removed && !it.suspended);
    let finding = |(id, _)| {
        let detail =
            format!("The directory {id} cannot be synced. {}", last_sync(context, id).ok()?.error?);
        Some(incidents::about("provider", id, "directory_sync_failing", detail))
    };
    directories.filter_map(finding).collect()
}

/// Syncs each directory at the start, and then every few minutes.
pub(crate) async fn keep_in_sync(context: Arc<AccessContext>) {
    let mut tried = HashMap::new();
    loop {
        let view = context.ledger.view().ok();
        for (id, it) in view.iter().flat_map(|view| view.state().access().providers()) {
            let (now, every) = (context.ledger.now(), EVERY.min(it.lease() / 3));
            let due = tried.get(id).is_none_or(|at| !is_within(every, *at, now));
            if due && it.terms.kind == ProviderKind::Ldap && !it.removed && !it.suspended {
                tried.insert(id.clone(), now);
                let (context, id) = (Arc::clone(&context), id.clone());
                // The library panics at some malformed answers, which must not end this loop.
                let _ = tokio::spawn(async move { sync(&context, &id).await }).await;
            }
        }
        drop(view);
        tokio::time::sleep(TICK).await;
    }
}

pub(crate) async fn sync(context: &AccessContext, id: &Id) -> Answer<Synced> {
    let _turn = SYNCING.lock().await;
    let (provider, started) = (provider(context, id)?, context.ledger.now());
    if provider.settings.kind() != ProviderKind::Ldap {
        return Err(invalid(
            "Only a directory can be synced. Other accounts end with their lease.",
        ));
    }
    let outcome =
        async { apply(context, &provider, look_up(context, &provider).await?).await }.await;
    let last = match &outcome {
        Ok(_) => LastSync { succeeded_at: Some(started), ..LastSync::default() },
        Err(cause) => {
            tracing::warn!("cannot sync provider {id}: {cause}");
            let before = last_sync(context, id)?;
            let doubted_at = (cause.code() == LOOKS_EMPTY)
                .then(|| context.read().map_or(started, |(_, now)| now));
            LastSync {
                error: Some(cause.to_string()),
                doubted_at: doubted_at.or(before.doubted_at),
                ..before
            }
        }
    };
    context.notes.write(vec![note(format!("sync/{id}"), &last)]).await?;
    outcome
}

/// Reads all before anything changes, so that a failure half way deprovisions nobody.
async fn look_up(context: &AccessContext, provider: &Provider) -> Answer<Vec<Looked>> {
    let (view, mut directory) = (context.ledger.view()?, Directory::open(provider).await?);
    let mut looked = Vec::new();
    for (id, operator, membership) in view.state().access().members(&provider.id) {
        // A profile that cannot be read is not one that has been erased.
        view.blob(operator.profile)?;
        let person = match Profile::of(&view, operator).and_then(|it| it.subject) {
            Some(subject) => directory.with_id(&subject).await?,
            None => None,
        };
        let is_locked = person.iter().any(|person| !person.locks(context.ledger.now()).is_empty());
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

async fn apply(
    context: &AccessContext,
    provider: &Provider,
    looked: Vec<Looked>,
) -> Answer<Synced> {
    let _alone = context.lock_accounts().await?;
    let view = context.ledger.view()?;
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
                match context.append(changed).await.map_err(Refusal::from) {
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
        admit::deprovision(context, &id, reason).await?;
        synced.deprovisioned.push(id);
    }
    Ok(synced)
}
