//! Fetches the console's policy offer.

use anyhow::{Context, Result};
use sigledger_api::sensor::{self, PolicyOffer, PolicyRequest};

use super::sensor::Sensor;

impl Sensor<'_> {
    /// Fetches the offer if the policy cursor has moved, and saves what passes the checks. Returns
    /// whether it fetched one.
    pub(super) fn fetch_policy(&mut self) -> Result<bool> {
        let news = self.policy_cursor.is_some_and(|cursor| cursor != self.handled_policy_cursor);
        if !news
            || self.session.folder.halted().is_some()
            || !self.session.state.policy.keys.has_genesis()
        {
            return Ok(false);
        }
        // While an offer waits for the witnesses, ask only them, so that its files are not fetched
        // every second.
        let what = || "the new policy or mode".to_owned();
        if let Some((_, index)) =
            self.unwitnessed_offer.filter(|(cursor, _)| Some(*cursor) == self.policy_cursor)
        {
            self.await_quorum(what(), index)?;
        }
        let pack = self.session.state.policy.pack.as_ref();
        let installed = pack.and_then(|pack| self.checked_copy(pack).ok());
        let request = PolicyRequest {
            seen: self.session.state.ledger.seen_size()?,
            keys_after: self.session.state.policy.keys.last(),
            have: installed
                .as_ref()
                .and(pack)
                .filter(|pack| !pack.is_lost())
                .map(|pack| pack.signed.index),
        };
        let offer = self.session.client()?.post(sensor::POLICY, &request);
        let mut offer: PolicyOffer = offer.context("cannot get the policy")?;
        let head = self.session.follow(&offer.checkpoint, &offer.consistency)?;

        let (cursor, mut policy) = (offer.cursor, self.session.state.policy.clone());
        // Policy keys do not wait for witnesses: a pin has no effect until a pack uses it, and an
        // unpin may be urgent.
        let newest = policy.newest_in(&offer);
        let witnessed = newest.map_or(Ok(()), |index| self.await_quorum(what(), index));
        self.unwitnessed_offer = newest.filter(|_| witnessed.is_err()).map(|index| (cursor, index));
        if witnessed.is_err() {
            self.session.folder.check_not_halted()?;
            (offer.assigned, offer.enforcement) = (None, None);
        }
        let files = policy.accept_offer(offer, &self.session.state.checker(Some(head)), installed);
        // The copy is saved first, so that the state never names a pack whose files are missing.
        if let (Some(files), Some(next)) = (files, &policy.next)
            && let Err(error) = self.session.folder.save_copy(next, &files)
        {
            policy.outbox.refuse(policy.next.take().map(|next| next.assignment.index), &error);
        }
        self.session.commit(|state| state.policy = policy)?;
        self.load.stamp = None;
        witnessed?;
        self.handled_policy_cursor = cursor;
        Ok(true)
    }
}
