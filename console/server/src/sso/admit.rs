//! From a provider's word about a person to their account.

use sigledger_core::access::{
    self, Granted, GroupsChanged, Method, OperatorDeprovisioned, OperatorProvisioned,
    ProfileChanged, ProviderKind, SignedIn,
};
use sigledger_core::{Actor, BlobRef, Digest, Draft, Id, Name, license};
use sigledger_runtime::callers::{Session, Stage};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::names::Profile;
use sigledger_store::{Proposal, View};

use super::ldap::settings;
use super::{Provider, changed_meanwhile, failed};
use crate::access::context::AccessContext;
use crate::access::invitation::read_email;
use crate::access::sign_in;

pub(crate) const UNLICENSED: &str = "the license lacks the role of their groups";
const MAX_SUBJECT_BYTES: usize = 1024;

/// What a provider says of a person, once its protocol's checks have passed.
pub(crate) struct Vouched {
    /// The provider's own id for them, which is all that finds their account.
    pub(crate) subject: String,
    pub(crate) name: Option<String>,
    pub(crate) email: Option<String>,
    pub(crate) groups: Vec<String>,
}

/// Makes the person's account or brings it up to date, and signs them in. A directory's user has
/// their one-time code still to give.
pub(crate) async fn admit(
    context: &AccessContext,
    provider: &Provider,
    vouched: Vouched,
) -> Answer<Session> {
    let _alone = context.lock_accounts().await?;
    let operator = update(context, provider, &vouched).await?;
    let view = context.ledger.view()?;
    match provider.settings.kind() {
        ProviderKind::Ldap => sign_in::after_password(context, &view, &operator).await,
        _ => Session::start(context, view.state(), &operator, Stage::Done),
    }
}

/// The provider's record, if it is still the one that `provider` was read from.
pub(crate) fn record<'a>(view: &'a View, provider: &Provider) -> Answer<&'a access::Provider> {
    let record = view.state().access().active_provider(&provider.id)?;
    (record.entry == provider.entry).then_some(record).ok_or_else(changed_meanwhile)
}

/// Whether a group that a provider names is the group of a grant.
pub(crate) fn is_among(kind: ProviderKind, groups: &[String], group: &Name) -> bool {
    groups.iter().any(|it| match kind {
        ProviderKind::Ldap => settings::is_same_dn(it, group.as_str()),
        _ => it == group.as_str(),
    })
}

pub(crate) async fn deprovision(
    context: &AccessContext,
    operator: &Id,
    reason: &str,
) -> Answer<()> {
    let event = OperatorDeprovisioned { reason: reason.parse().ok() };
    context.append(Draft::new(Actor::Console, operator, event)).await?;
    Ok(())
}

/// Writes what the provider's word changes, and returns the account's id.
async fn update(context: &AccessContext, provider: &Provider, vouched: &Vouched) -> Answer<Id> {
    if !(1..=MAX_SUBJECT_BYTES).contains(&vouched.subject.len()) {
        return Err(failed("The provider's id for this person is empty or too long."));
    }
    let (view, kind) = (context.ledger.view()?, provider.settings.kind());
    let id = account_of(context, &view, &provider.id, &vouched.subject);
    let account = view.state().access().operator(&id);
    if account.is_some_and(|it| it.disabled) {
        return Err(Refusal::forbidden("no_access", "An admin has disabled your account."));
    }
    let active = account.filter(|it| it.is_active());
    let Some(granted) =
        record(&view, provider)?.grant(|it| is_among(kind, &vouched.groups, &it.group))
    else {
        if active.is_some() {
            deprovision(context, &id, "in no group that has a grant").await?;
        }
        let detail = format!("None of your groups at {} has access. Ask an admin.", provider.name);
        return Err(Refusal::forbidden("no_access", detail));
    };
    let demotes = active.is_some_and(|it| granted.role < it.role);
    let Some(proposal) = propose(&view, provider, &id, vouched, granted)? else { return Ok(id) };
    let appended = context.append(proposal).await.map_err(Refusal::from);
    // The higher role must not stay just because the lower one cannot be given.
    if demotes && appended.as_ref().is_err_and(|it| it.is_by(license::ROLE_IS_LICENSED)) {
        deprovision(context, &id, UNLICENSED).await?;
    }
    appended.map(|_| id)
}

fn propose(
    view: &View,
    provider: &Provider,
    id: &Id,
    vouched: &Vouched,
    granted: Granted,
) -> Answer<Option<Proposal>> {
    let email = vouched.email.as_deref().and_then(|email| read_email(email).ok());
    let names = [vouched.name.as_deref().map(str::trim), email.as_deref(), Some(id.as_str())];
    let name = names.into_iter().flatten().find_map(|name| name.parse::<Name>().ok());
    let name = name.ok_or_else(|| Refusal::internal("an id is not a name"))?;
    let account = view.state().access().operator(id).filter(|it| it.is_active());
    let known = account.and_then(|it| Profile::of(view, it));
    let same = known.is_some_and(|it| it.name == name && it.email == email);
    let blob = Profile::write_vouched(name, email, Some(vouched.subject.clone()));
    let blob = blob.map_err(Refusal::internal)?;

    let (actor, profile) = (Actor::Operator(id.clone()), BlobRef::of(&blob));
    let own = |event: sigledger_core::Event| Draft::new(actor.clone(), id, event);
    let mut drafts = Vec::new();
    match account.and_then(|it| it.provider.as_ref()) {
        None => {
            let provider = provider.id.clone();
            drafts.push(own(OperatorProvisioned { provider, granted, profile }.into()));
        }
        Some(it) if it.groups != granted.groups => {
            drafts.push(own(GroupsChanged { granted }.into()))
        }
        Some(_) => {}
    }
    match provider.settings.kind() {
        ProviderKind::Oidc => drafts.push(own(SignedIn::by(Method::Oidc).into())),
        ProviderKind::Saml => drafts.push(own(SignedIn::by(Method::Saml).into())),
        _ => {}
    }
    if account.is_some() && !same {
        drafts.push(own(ProfileChanged { profile }.into()));
    }
    let start = if same { Proposal::default() } else { Proposal::default().blob(blob) };
    Ok((!drafts.is_empty()).then(|| drafts.into_iter().fold(start, Proposal::draft)))
}

/// The id of a person's account, whether or not it exists. A profile finds it after a recovery has
/// replaced the hash key, and the keyed hash finds it after its profile has been erased, so neither
/// gives a disabled person a new account.
pub(crate) fn account_of(context: &AccessContext, view: &View, provider: &Id, subject: &str) -> Id {
    let mut operators = view.state().access().operators();
    let known = operators.find(|(_, it)| {
        it.provider.as_ref().is_some_and(|it| it.id == *provider)
            && Profile::of(view, it).is_some_and(|it| it.subject.as_deref() == Some(subject))
    });
    let hash = context.credentials.hash(&["account", provider.as_str(), subject]);
    known.map_or_else(|| Digest(*hash.as_bytes()).into(), |(id, _)| id.clone())
}
