//! Each sensor's last heartbeat. It is not trust, so it is not in the ledger.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Mutex;

use serde::{Deserialize, Serialize};
use sigledger_api::fleet::Liveness;
use sigledger_api::sensor::Run;
use sigledger_core::fleet::Sensor;
use sigledger_core::ledger::Settings;
use sigledger_core::{Id, Name, PublicKey, Timestamp};
use sigledger_runtime::http::Answer;
use sigledger_runtime::notes::{Notes, note};
use sigledger_runtime::sync::lock;

const MAX_RUNS: usize = 8;
/// How many heartbeats in good order wipe out those that came out of turn.
const FORGIVEN_AFTER: u32 = 100;

/// All of them and, if there are other consoles, each sensor's last that those have yet to hear of.
pub(crate) struct Contacts(Mutex<HashMap<Id, Contact>>, Option<Mutex<HashMap<Id, Beat>>>);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Beat {
    pub(crate) seen: Seen,
    pub(crate) run: Option<Run>,
}

struct Contact {
    seen: Seen,
    runs: Runs,
    unsaved: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Seen {
    pub(crate) sensor: Id,
    /// What a host has said is forgotten when another takes over its record.
    pub(crate) identity_key: PublicKey,
    pub(crate) at: Timestamp,
    pub(crate) halted: Option<Name>,
    pub(crate) skew_seconds: Option<i64>,
    pub(crate) address: Option<IpAddr>,
}

/// The processes that have sent one sensor's heartbeats, the latest last.
#[derive(Default)]
struct Runs {
    known: Vec<Run>,
    /// How many heartbeats have come out of turn, and how many in order since the last of those.
    strikes: u32,
    calm: u32,
}

impl Contacts {
    pub(crate) fn open(notes: &Notes) -> Answer<Self> {
        let contacts = Self(Mutex::default(), notes.0.sharing().map(|_| Mutex::default()));
        contacts.reload(notes).map(|()| contacts)
    }

    /// Takes in what has been saved, where that is newer.
    pub(crate) fn reload(&self, notes: &Notes) -> Answer<()> {
        notes.all("seen")?.into_iter().for_each(|seen| _ = self.merge(Beat { seen, run: None }));
        Ok(())
    }

    pub(crate) fn get(&self, id: &Id, sensor: &Sensor) -> Option<Seen> {
        let seen = lock(&self.0).get(id).map(|contact| contact.seen.clone());
        seen.filter(|seen| seen.identity_key == sensor.identity_key)
    }

    /// The last time at which the console admitted the sensor. Notes can be lost; its entries cannot.
    pub(crate) fn last_contact(&self, id: &Id, sensor: &Sensor) -> Timestamp {
        let heard = self.get(id, sensor).map(|seen| seen.at);
        sensor.held().map(|held| held.at).chain(heard).max().unwrap_or(sensor.requested_at)
    }

    /// Its next heartbeat, if there is one, brings an address back.
    pub(crate) fn forget_address(&self, id: &Id) {
        if let Some(contact) = lock(&self.0).get_mut(id) {
            (contact.seen.address, contact.unsaved) = (None, true);
        }
    }

    /// Records a heartbeat, and says whether two processes are sending them.
    pub(crate) fn record(&self, beat: Beat) -> bool {
        if let Some(untold) = &self.1 {
            lock(untold).insert(beat.seen.sensor.clone(), beat.clone());
        }
        insert(&mut lock(&self.0), beat, true)
    }

    /// The same for one that another console has had, and will save. It may have been overtaken.
    pub(crate) fn merge(&self, beat: Beat) -> bool {
        let mut contacts = lock(&self.0);
        let is_overtaken = contacts.get(&beat.seen.sensor).is_some_and(|known| {
            let runs = known.runs.known.last().zip(beat.run.as_ref());
            known.seen.at >= beat.seen.at
                || runs.is_some_and(|(last, run)| last.id == run.id && last.beat > run.beat)
        });
        !is_overtaken && insert(&mut contacts, beat, false)
    }

    pub(crate) fn take_untold(&self) -> Vec<Beat> {
        self.1.iter().flat_map(|untold| std::mem::take(&mut *lock(untold)).into_values()).collect()
    }

    pub(crate) async fn save(&self, notes: &Notes) -> Answer<()> {
        let take = |(id, contact): (&Id, &mut Contact)| {
            std::mem::take(&mut contact.unsaved).then(|| note(format!("seen/{id}"), &contact.seen))
        };
        let changed = lock(&self.0).iter_mut().filter_map(take).collect();
        notes.write(changed).await
    }
}

fn insert(contacts: &mut HashMap<Id, Contact>, Beat { seen, run }: Beat, unsaved: bool) -> bool {
    let same =
        contacts.remove(&seen.sensor).filter(|old| old.seen.identity_key == seen.identity_key);
    let mut runs = same.map(|old| old.runs).unwrap_or_default();
    let cloned = run.is_some_and(|run| runs.shows_clone(run));
    contacts.insert(seen.sensor.clone(), Contact { seen, runs, unsaved });
    cloned
}

impl Runs {
    /// A restart starts a new run, and the old one is never heard again. A copied folder gives two
    /// runs that take turns, and a copied memory image one run that repeats its numbers.
    fn shows_clone(&mut self, run: Run) -> bool {
        let in_order = match self.known.iter().position(|known| known.id == run.id) {
            Some(at) => self.known.remove(at).beat < run.beat && at == self.known.len(),
            None => {
                // Not always the oldest, or a crowd of copies that take turns would all look new.
                if self.known.len() == MAX_RUNS {
                    let lot = blake3::hash(format!("{run:?}").as_bytes()).as_bytes()[0];
                    self.known.remove(usize::from(lot) % MAX_RUNS);
                }
                true
            }
        };
        self.known.push(run);
        self.calm = if in_order { self.calm.saturating_add(1) } else { 0 };
        self.strikes = if self.calm >= FORGIVEN_AFTER {
            0
        } else {
            self.strikes.saturating_add((!in_order).into())
        };
        // One late heartbeat is out of turn itself, and makes the next one look so too.
        !in_order && self.strikes > 2
    }
}

pub(crate) fn liveness(seen: Option<&Seen>, settings: &Settings, now: Timestamp) -> Liveness {
    match seen.map(|seen| now.since(seen.at).as_secs()) {
        Some(silence) if silence < settings.stale_seconds => Liveness::Online,
        Some(silence) if silence < settings.offline_seconds => Liveness::Stale,
        _ => Liveness::Offline,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_clone(beats: impl IntoIterator<Item = (u32, u64)>) -> bool {
        let mut runs = Runs::default();
        beats
            .into_iter()
            .any(|(id, beat)| runs.shows_clone(Run { id: id.to_string().parse().unwrap(), beat }))
    }

    #[test]
    fn restarts_lost_heartbeats_and_a_late_one_are_no_clone() {
        assert!(!is_clone((0..100).flat_map(|run| [(run, 1), (run, 2), (run, 7)])));
        assert!(!is_clone([(1, 1), (2, 1), (1, 2), (2, 2), (2, 3)]));
        assert!(!is_clone([(1, 1), (1, 3), (1, 2), (1, 4)]));
    }

    #[test]
    fn copies_that_take_turns_are_a_clone_however_many_there_are() {
        for copies in [2, 3, 9, 30] {
            assert!(
                is_clone((1..40).flat_map(|beat| (0..copies).map(move |run| (run, beat)))),
                "{copies}"
            );
        }
        assert!(is_clone((1..5).flat_map(|beat| [(1, beat), (1, beat)])));
    }
}
