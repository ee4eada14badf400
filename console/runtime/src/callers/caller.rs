//! The caller of a request, with the role that it has proved, and the appends that it makes.

use std::fmt::Display;
use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use serde::Serialize;
use sigledger_api::fleet::Appended;
use sigledger_api::signing::OFFER_HEADER;
use sigledger_core::access::{Principal, ReasonGiven, Role};
use sigledger_core::fleet::Sensor;
use sigledger_core::{
    Actor, Digest, Draft, Event, EventType, Id, Reason, Receipt, State, Timestamp,
};
use sigledger_host as host;
use sigledger_store::{Proposal, Retry, View};
use zeroize::Zeroizing;

use super::bulk::resolve_each;
use super::directory;
use super::session::Session;
use crate::http::{Answer, Refusal, bearer, entry_of};
use crate::names;
use crate::proposals::drafts;
use crate::runtime::{HasRuntime, Runtime};

const RECENT: std::time::Duration = std::time::Duration::from_secs(5 * 60);

/// A caller with at least the viewer role.
pub type Viewer = Caller<{ Role::Viewer as usize }>;
/// A caller with at least the analyst role.
pub type Analyst = Caller<{ Role::Analyst as usize }>;
/// A caller with at least the sensor owner role.
pub type SensorOwner = Caller<{ Role::SensorOwner as usize }>;
/// A caller with at least the operator role.
pub type Operator = Caller<{ Role::Operator as usize }>;
/// A caller with the admin role.
pub type Admin = Caller<{ Role::Admin as usize }>;
/// Any caller, including an API key that is limited to one source. The service must check what the
/// caller may do.
pub type AnyKey = Caller<{ usize::MAX }>;

/// The holder of a valid API key or session cookie who has at least the role `ROLE`. The role is
/// checked before the body is read, and the ledger's rules check it again when the caller appends.
#[derive(Clone)]
pub struct Caller<const ROLE: usize> {
    /// The account behind the request, and the role that it has.
    pub principal: Principal,
    runtime: Arc<Runtime>,
    actor: Actor,
    /// The API key or the session cookie that the caller presented.
    bearer: Zeroizing<String>,
    /// When the caller signed in with their password and code, if they came with a cookie.
    signed_in: Option<Timestamp>,
    idempotency_key: Option<String>,
    /// Random bytes that [`Self::seed`] uses if the request has no idempotency key.
    nonce: [u8; 32],
    path: String,
    /// A type of entry, and the reason that [`Self::because`] has given for it.
    reason: Option<(&'static str, Reason)>,
    /// Whether the caller wants to sign even a request that needs no signature.
    offers_signature: bool,
}

impl<const ROLE: usize> Caller<ROLE> {
    /// The actor that this caller's entries name.
    pub fn actor(&self) -> Actor {
        self.actor.clone()
    }

    /// Returns this caller with the role `OTHER` proved, or refuses if they lack that role.
    pub fn with_role<const OTHER: usize>(&self) -> Answer<Caller<OTHER>> {
        if let Some(role) = Role::ALL.get(OTHER) {
            self.principal.require(*role)?;
        }
        let Self {
            principal,
            runtime,
            actor,
            bearer,
            signed_in,
            idempotency_key,
            nonce,
            path,
            reason,
            offers_signature,
        } = self.clone();
        Ok(Caller {
            principal,
            runtime,
            actor,
            bearer,
            signed_in,
            idempotency_key,
            nonce,
            path,
            reason,
            offers_signature,
        })
    }

    /// Returns this caller with a reason for its entries of type `T`, which has no field for one.
    /// Each such entry gets a `reason.given` later in the same commit. The receipts that an append
    /// returns are the same as without a reason.
    pub fn because<T: EventType>(&self, reason: Option<Reason>) -> Self {
        Self { reason: reason.map(|reason| (T::NAME, reason)), ..self.clone() }
    }

    /// Whether this caller may act on this sensor.
    pub fn manages(&self, sensor: &Sensor) -> bool {
        self.principal.role >= Role::SensorOwner && sensor.is_managed_by(&self.principal)
    }

    /// Refuses a session whose sign-in is not recent. A route that hands out lasting access calls
    /// this, so that a stolen cookie cannot get such access.
    pub fn check_recent(&self) -> Answer<()> {
        self.signed_in.map_or(Ok(()), |at| check_recent(&self.runtime, at))
    }

    /// Like [`Self::check_recent`], but passes the repeat of a request that was made in time, since
    /// signing it may have taken longer. `request` must be the one that is then given to the append.
    pub fn check_recent_for(&self, request: &impl Serialize) -> Answer<()> {
        self.check_recent().or_else(|stale| match self.answered(request)? {
            Some(_) => Ok(()),
            None => self.check_not_waiting(request).and(Err(stale)),
        })
    }

    /// Refuses the repeat of a request whose proposal still waits for signatures.
    pub fn check_not_waiting(&self, request: &impl Serialize) -> Answer<()> {
        let (view, now) = self.runtime.read()?;
        if self.idempotency_key.is_none() || view.state().signing().open_claims().next().is_none() {
            return Ok(());
        }
        drafts::check_not_waiting(&self.runtime, (&view, now), &self.to_sign(request)?)
    }

    /// Appends what `propose` makes, unless this request has been answered before.
    pub async fn append<P: Into<Proposal>>(
        &self,
        request: &impl Serialize,
        propose: impl FnOnce(&View, Timestamp) -> Answer<P>,
    ) -> Answer<Receipt> {
        self.append_many(request, propose).await.map(|appended| appended.receipt)
    }

    /// Like [`Self::append`], and also returns how many entries were made.
    pub async fn append_many<P: Into<Proposal>>(
        &self,
        request: &impl Serialize,
        propose: impl FnOnce(&View, Timestamp) -> Answer<P>,
    ) -> Answer<Appended> {
        let mut receipts = self.append_each(request, propose).await?;
        let entries = receipts.len() as u64;
        Ok(Appended { entries, receipt: receipts.pop().ok_or(sigledger_store::Error::Empty)? })
    }

    /// Like [`Self::append`], and returns the receipt of each entry.
    pub async fn append_each<P: Into<Proposal>>(
        &self,
        request: &impl Serialize,
        propose: impl FnOnce(&View, Timestamp) -> Answer<P>,
    ) -> Answer<Vec<Receipt>> {
        let retry = self.retry(request)?;
        if let Some(first) =
            retry.map(|retry| self.runtime.ledger.recall(&retry)).transpose()?.flatten()
        {
            return self.own_receipts(first);
        }
        if retry.is_some() {
            self.check_not_waiting(request)?;
        }
        let (view, now) = self.runtime.read()?;
        let proposal = self.with_reasons(propose(&view, now)?.into())?;
        let hold = |proposal: Proposal| {
            let to_sign = self.to_sign(request)?;
            let retry = self.retry_under(&to_sign.idempotency_key, request)?;
            drafts::hold(&self.runtime, (&view, now), &to_sign, proposal.retry(Some(retry)))
        };
        if proposal.drafts().iter().any(|draft| view.state().needs_signature(draft)) {
            return Err(hold(proposal)?);
        }
        // An offer to sign never stands in the way: if no claim can be made, the entries go unsigned.
        if self.takes_up_offer(view.state(), &proposal)
            && let Ok(asking) = hold(proposal.clone())
        {
            return Err(asking);
        }
        drop(view);
        self.own_receipts(self.runtime.append_all(proposal.retry(retry)).await?)
    }

    /// Returns the receipt that this request got before, if it is a retry.
    pub fn answered(&self, request: &impl Serialize) -> Answer<Option<Receipt>> {
        let Some(retry) = self.retry(request)? else { return Ok(None) };
        Ok(self.runtime.ledger.recall(&retry)?.and_then(|mut receipts| receipts.pop()))
    }

    /// Appends an event about the thing of this kind that has the id or name `target`.
    pub async fn decide(
        &self,
        kind: &str,
        target: &str,
        event: impl Into<Event> + Serialize + Clone,
    ) -> Answer<Receipt> {
        let draft = |view: &View, now| {
            let event = event.clone().into();
            Ok(Draft::new(self.actor(), &names::target_of(&event, view, now, kind, target)?, event))
        };
        self.append(&event, draft).await
    }

    /// Appends the same event about each of several things. Either all are appended or none is.
    pub async fn decide_each(
        &self,
        kind: &str,
        targets: &[impl AsRef<str> + Serialize],
        event: Event,
    ) -> Answer<Appended> {
        let propose = |view: &View, now| {
            let ids = resolve_each(targets, |text| names::target_of(&event, view, now, kind, text));
            Ok(self.propose_each(&ids?, event.clone()))
        };
        self.append_many(&(event.name(), targets), propose).await
    }

    /// Proposes the same event about each of these ids.
    pub fn propose_each<'a>(
        &self,
        ids: impl IntoIterator<Item = &'a Id>,
        event: impl Into<Event>,
    ) -> Proposal {
        let event = event.into();
        let drafts = ids.into_iter().map(|id| Draft::new(self.actor(), id, event.clone()));
        drafts.fold(Proposal::default(), Proposal::draft)
    }

    /// Derives the seed of a new token or API key.
    ///
    /// A retry must get the same seed, and the console must not keep it. It is therefore derived
    /// from two things that the console does not store, the caller's API key and the idempotency
    /// key, and from `salt`, which can be read back from the entry.
    pub fn seed(&self, salt: impl Display) -> Zeroizing<[u8; 32]> {
        self.derive(&format!("{} {salt}", self.path), &self.once())
    }

    /// The request's idempotency key, or else the one that it is told to repeat itself with.
    fn once(&self) -> String {
        self.idempotency_key.clone().unwrap_or_else(|| hex::encode(self.nonce))
    }

    /// Whether the caller has offered to sign these entries, and can. A console that is in trouble
    /// takes a withdrawal at once.
    fn takes_up_offer(&self, state: &State, proposal: &Proposal) -> bool {
        let signing = state.signing();
        self.offers_signature
            && signing.enabled().is_some()
            && signing.live_keys().any(|(_, key)| key.operator == self.principal.operator)
            && !proposal.only_records_events()
            && self.runtime.check_ready().is_ok()
    }

    fn to_sign(&self, request: &impl Serialize) -> Answer<drafts::Request<'_>> {
        let request = serde_json::to_string(&(&self.path, request)).map_err(Refusal::internal)?;
        let idempotency_key = self.once();
        let nonce = Digest(*self.derive(&format!("claim {request}"), &idempotency_key)).into();
        Ok(drafts::Request {
            principal: &self.principal,
            actor: &self.actor,
            nonce,
            idempotency_key,
        })
    }

    fn with_reasons(&self, proposal: Proposal) -> Answer<Proposal> {
        let Some((kind, reason)) = &self.reason else { return Ok(proposal) };
        let decision: Id = kind.parse().map_err(Refusal::internal)?;
        let decided = proposal.drafts().iter().filter(|draft| draft.event().name() == *kind);
        let reasons = Vec::from_iter(decided.map(|draft| {
            let (of, decision, reason) =
                (draft.subject().clone(), decision.clone(), reason.clone());
            Draft::about_ledger(self.actor(), ReasonGiven { of, decision, reason })
        }));
        Ok(reasons.into_iter().fold(proposal, Proposal::draft))
    }

    /// Drops the receipts of a proposal and its signatures, of the reasons, and of the withdrawals that
    /// the console put before those, so that a service gets the same receipts with or without them.
    fn own_receipts(&self, mut receipts: Vec<Receipt>) -> Answer<Vec<Receipt>> {
        let mut signing = 0;
        while signing + 1 < receipts.len()
            && entry_of(&receipts[signing])?.body().subject.kind() == "proposal"
        {
            signing += 1;
        }
        receipts.drain(..signing);
        while let Some(last) = receipts.last().filter(|_| self.reason.is_some()) {
            let entry = entry_of(last)?;
            if entry.body().actor == self.actor && entry.event().name() != ReasonGiven::NAME {
                break;
            }
            receipts.pop();
        }
        Ok(receipts)
    }

    fn retry(&self, request: &impl Serialize) -> Answer<Option<Retry>> {
        self.idempotency_key.as_ref().map(|key| self.retry_under(key, request)).transpose()
    }

    fn retry_under(&self, key: &str, request: &impl Serialize) -> Answer<Retry> {
        let request = serde_json::to_vec(&(&self.path, request)).map_err(Refusal::internal)?;
        Ok(Retry::new(self.derive("retry", key).as_slice(), &request))
    }

    fn derive(&self, purpose: &str, key: &str) -> Zeroizing<[u8; 32]> {
        Zeroizing::new(self.runtime.credentials.hash(&[purpose, &self.bearer, key]).into())
    }
}

impl<const ROLE: usize, S: HasRuntime> FromRequestParts<S> for Caller<ROLE> {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Answer<Self> {
        let runtime = state.runtime();
        let (actor, bearer, signed_in) = identify(parts, runtime).await?;
        let (view, now) = runtime.read()?;
        let principal = view.state().access().principal(&actor, now)?;
        directory::check_synced(runtime, view.state(), &principal.operator)?;
        if let Some(role) = Role::ALL.get(ROLE) {
            principal.require(*role)?;
        }
        Ok(Self {
            idempotency_key: idempotency_key(parts)?,
            nonce: host::random().map_err(Refusal::internal)?,
            path: parts.uri.path().to_owned(),
            reason: None,
            offers_signature: parts.headers.contains_key(OFFER_HEADER),
            bearer,
            runtime: Arc::clone(runtime),
            principal,
            actor,
            signed_in,
        })
    }
}

/// Refuses a sign-in that is more than five minutes old.
pub fn check_recent(runtime: &Runtime, signed_in: Timestamp) -> Answer<()> {
    if runtime.ledger.now() >= signed_in + RECENT {
        let detail = "This takes a sign-in within the last 5 minutes. Sign in again.";
        return Err(Refusal::forbidden("sign_in_again", detail));
    }
    Ok(())
}

/// Returns who is calling, the secret that they presented, and for a cookie the time of the
/// sign-in.
async fn identify(
    parts: &mut Parts,
    runtime: &Arc<Runtime>,
) -> Answer<(Actor, Zeroizing<String>, Option<Timestamp>)> {
    let refuse = Refusal::unauthorized;
    match bearer(&parts.headers) {
        Some(bearer) => {
            let key = runtime.credentials.check(bearer)?;
            let key =
                key.ok_or_else(|| refuse("api_key_invalid", "This console has no such API key."))?;
            Ok((Actor::ApiKey(key), Zeroizing::new(bearer.to_owned()), None))
        }
        None if Session::is_presented(&parts.headers) => {
            let session = Session::from_request_parts(parts, runtime).await?;
            session.check_done().and_then(|()| session.check_request(parts))?;
            Ok((session.actor(), session.secret, Some(session.started)))
        }
        None => {
            Err(refuse("api_key_required", "Send `Authorization: Bearer <API key>`, or sign in."))
        }
    }
}

fn idempotency_key(parts: &Parts) -> Answer<Option<String>> {
    match parts.headers.get("idempotency-key").map(|value| value.to_str()) {
        None => Ok(None),
        Some(Ok(key)) if (1..=255).contains(&key.len()) => Ok(Some(key.to_owned())),
        Some(_) => Err(Refusal::bad_request(
            "idempotency_key_invalid",
            "An Idempotency-Key is 1 to 255 visible ASCII characters.",
        )),
    }
}
