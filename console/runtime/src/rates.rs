//! Limits how fast each API key, person and sensor may add entries, since entries can never be
//! removed.
//!
//! Outside events and entries that only withdraw trust are not counted.

use std::num::NonZeroU32;

use governor::clock::Clock;
use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};
use sigledger_core::access::{Principal, Role};
use sigledger_core::approval::{ExportCommandsCounted, ExportDownloaded};
use sigledger_core::ledger::ExportCreated;
use sigledger_core::signing::{ProposalMade, ProposalSigned};
use sigledger_core::withdrawal::AccessCompromised;
use sigledger_core::{Actor, EventType};
use sigledger_store::{Error, Ledger, Proposal};

/// The entry types that get the slow allowance. Even a viewer can write them any number of times,
/// and nobody needs many.
const SLOW_TYPES: [&str; 4] = [
    ExportCreated::NAME,
    ExportCommandsCounted::NAME,
    ExportDownloaded::NAME,
    AccessCompromised::NAME,
];

/// The allowances of all actors.
pub struct Rates {
    /// The allowance for the [`SLOW_TYPES`], and for every entry of a viewer.
    slow: Rate,
    sensors: Rate,
    others: Rate,
}

/// An allowance of entries, which fills up again at a steady rate.
struct Rate {
    at_once: NonZeroU32,
    per_minute: NonZeroU32,
    limiter: DefaultKeyedRateLimiter<String>,
}

impl Default for Rates {
    fn default() -> Self {
        Self {
            slow: Rate::new(120, 30),
            sensors: Rate::new(600, 60),
            others: Rate::new(30_000, 600),
        }
    }
}

impl Rates {
    /// Counts a proposal's entries against the actor of its last entry, and refuses them if the
    /// allowance is used up.
    pub fn count(&self, ledger: &Ledger, proposal: &Proposal) -> Result<(), Error> {
        let Some(last) = proposal.drafts().last() else { return Ok(()) };
        let (actor, kind) = (last.actor(), last.event().name());
        // A declaration of compromise is counted, because even a revoked key can be declared
        // compromised any number of times.
        let is_final = proposal.only_withdraws_trust() && kind != AccessCompromised::NAME;
        if is_final || proposal.only_records_events() || *actor == Actor::Console {
            return Ok(());
        }
        let view = ledger.view().ok();
        let person =
            view.and_then(|view| view.state().access().principal(actor, view.state().at()).ok());
        let is_slow =
            |person: &Principal| SLOW_TYPES.contains(&kind) || person.role == Role::Viewer;
        // A signed action costs what it would cost unsigned, and a signature alone costs one entry.
        let types = proposal.drafts().iter().map(|draft| draft.event().name());
        let counted =
            types.filter(|name| ![ProposalMade::NAME, ProposalSigned::NAME].contains(name));
        let entries = counted.count().max(1);
        match (actor, person.filter(is_slow)) {
            (Actor::Sensor(_), _) => self.sensors.take(actor, entries),
            // Anyone can make more API keys of their own, so all of a person's keys share one
            // allowance.
            (_, Some(person)) => self.slow.take(&Actor::Operator(person.operator), entries),
            (_, None) => self.others.take(actor, entries),
        }
    }

    /// Forgets the actors whose allowance is full again.
    pub fn prune(&self) {
        for rate in [&self.slow, &self.sensors, &self.others] {
            rate.limiter.retain_recent();
            rate.limiter.shrink_to_fit();
        }
    }
}

impl Rate {
    fn new(at_once: u32, per_minute: u32) -> Self {
        let [at_once, per_minute] =
            [at_once, per_minute].map(|count| NonZeroU32::new(count).unwrap_or(NonZeroU32::MIN));
        let limiter = RateLimiter::keyed(Quota::per_minute(per_minute).allow_burst(at_once));
        Self { at_once, per_minute, limiter }
    }

    /// Takes `entries` from an actor's allowance. A request with more entries than the whole
    /// allowance takes all of it.
    fn take(&self, actor: &Actor, entries: usize) -> Result<(), Error> {
        let Self { at_once, per_minute, limiter } = self;
        let entries = u32::try_from(entries).ok().and_then(NonZeroU32::new);
        let wanted = entries.map_or(*at_once, |entries| entries.min(*at_once));
        let Ok(Err(until)) = limiter.check_key_n(&actor.to_string(), wanted) else { return Ok(()) };
        let wait_seconds = until.wait_time_from(limiter.clock().now()).as_secs() + 1;
        let detail = format!(
            "{actor} may add {at_once} such entries at once, and then {per_minute} a minute. \
             Nothing changed. Try again in {wait_seconds} s."
        );
        Err(Error::TooFast { detail, wait_seconds })
    }
}
