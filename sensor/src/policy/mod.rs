//! Signed policy. `keys`, `pack`, `offer` and `outbox` decide, with no I/O. `shelf` is the folder
//! that other programs read, and `reload` is how they hear of a change.

mod keys;
mod offer;
mod outbox;
mod pack;
mod reload;
mod shelf;

use std::collections::BTreeSet;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use sigledger_core::policy::Mode;
use sigledger_core::tree::Head;
use sigledger_core::{Entry, EventType, Id, Receipt, Vkey};

pub(crate) use self::outbox::{Applied, Outbox};
pub(crate) use self::pack::Pack;
pub(crate) use self::reload::{Reload, Turn};
pub(crate) use self::shelf::{Shelf, Stamp};

/// What the state file holds of policy.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Policy {
    pub(crate) keys: keys::Keys,
    /// The pack in force.
    pub(crate) pack: Option<Pack>,
    /// A pack that has passed every check, and is being installed. A restart goes on with it.
    pub(crate) next: Option<Pack>,
    /// The rank of the newest assignment that was accepted, whether or not its pack then loaded.
    rank: (u64, u64),
    /// Whether the pack of that assignment is known to have no `commands:` section.
    #[serde(default)]
    allows_all_commands: bool,
    /// The index of the newest entry that was seen to give this sensor its labels.
    labels_entry: u64,
    pub(crate) mode: Mode,
    mode_entry: u64,
    pub(crate) outbox: Outbox,
}

/// What a receipt is judged by.
#[derive(Clone)]
pub(crate) struct Reader {
    pub(crate) vkey: Vkey,
    /// Earlier keys, under which a stored receipt may have come.
    pub(crate) retired: Vec<Vkey>,
    /// The indexes of the recoveries that have been verified.
    pub(crate) recoveries: BTreeSet<u64>,
    pub(crate) sensor: Id,
    /// The id of the identity key, if that has taken the record over.
    pub(crate) identity: Option<Id>,
    pub(crate) token: Id,
    /// The checkpoint that came with it. A stored receipt has passed this check already.
    pub(crate) head: Option<Head>,
}

impl Policy {
    /// The index of the newest assignment that was accepted, whether or not its pack then loaded.
    pub(crate) fn assigned(&self) -> Option<u64> {
        Some(self.rank.1).filter(|index| *index > 0)
    }

    /// Whether no command may run, because the assigned pack failed to load or was withdrawn. Below
    /// `enforced`, that is so only if the pack may have limited commands.
    pub(crate) fn lacks_command_rules(&self) -> bool {
        let in_force = self.pack.as_ref().map(|pack| pack.assignment.index);
        let may_limit = self.assigned().is_some() && !self.allows_all_commands;
        self.assigned() != in_force && (may_limit || self.mode == Mode::Enforced)
    }

    /// What the host's next identity, the sensor `heir`, starts with. `own` judges for this one.
    /// The pack stays in force until a newer assignment replaces it. The mode belongs to the record.
    pub(crate) fn passed_on(&self, own: &Reader, heir: &Id) -> Self {
        let pack = self.pack.clone().map(|pack| pack.passed_on(own));
        let foreign = pack.as_ref().filter(|pack| !pack.may_be_reported_by(heir, own));
        let outbox = self.outbox.passed_on(foreign.map(|pack| pack.assignment.index));
        let (keys, rank, allows_all_commands) =
            (self.keys.clone(), self.rank, self.allows_all_commands);
        let kept = Self { keys, pack, rank, allows_all_commands, outbox, ..Self::default() };
        match own.sensor == *heir {
            true => Self { mode: self.mode, mode_entry: self.mode_entry, ..kept },
            false => kept,
        }
    }

    /// Lets the ledger's word count again over what was in the entries from `index` on, which are
    /// lost. The pack and the mode stay in force until it has spoken.
    pub(crate) fn rewind(&mut self, index: u64) {
        self.keys.rewind(index);
        self.next.take_if(|next| next.rank().0.max(next.assignment.index) >= index);
        if self.rank.0.max(self.rank.1) >= index {
            self.rank = (0, 0);
        }
        for entry in [&mut self.labels_entry, &mut self.mode_entry] {
            *entry = if *entry < index { *entry } else { 0 };
        }
        let lost = self.pack.as_mut().filter(|pack| pack.assignment.index >= index);
        self.outbox = self.outbox.rewound(lost.map(|pack| {
            pack.lost_from = Some(pack.lost_from.map_or(index, |earlier| earlier.min(index)));
            pack.assignment.index
        }));
    }

    /// Puts the pack that has been installed in force.
    pub(crate) fn advance(&mut self) {
        self.pack = self.next.take();
        self.outbox.drop_foreign();
    }

    /// Refuses the labels of any entry before this one, in which a record was taken over.
    pub(crate) fn label_from(&mut self, index: u64) {
        self.labels_entry = index;
    }
}

impl Reader {
    pub(crate) fn entry(&self, receipt: &Receipt) -> Result<Entry> {
        let index = receipt.index;
        let verified = receipt.verify(&self.vkey).or_else(|error| {
            let mut earlier = self.retired.iter().filter(|_| self.head.is_none());
            earlier.find_map(|key| receipt.verify(key).ok()).ok_or(error)
        });
        let verified =
            verified.with_context(|| format!("the receipt of entry {index} does not hold"))?;
        ensure!(
            self.head.is_none_or(|head| head == verified.checkpoint.head()),
            "the receipt of entry {index} has another checkpoint than the one that it came with"
        );
        Ok(verified.entry)
    }

    pub(crate) fn is_own(&self, entry: &Entry) -> bool {
        entry.body().subject.as_str() == format!("sensor:{}", self.sensor)
    }
}

/// The event of an entry that must be of the type `name`.
pub(crate) fn event<'a, T: EventType>(entry: &'a Entry, name: &str) -> Result<&'a T> {
    match entry.event().get() {
        Some(event) => Ok(event),
        None => bail!("entry {} is {}, not {name}", entry.body().index, entry.event().name()),
    }
}
