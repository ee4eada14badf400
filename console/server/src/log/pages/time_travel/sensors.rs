//! What time travel says about sensors beyond their facts.

use serde_json::Value;
use sigledger_core::fleet::{Sensor, Stage};
use sigledger_core::{Id, State};
use sigledger_views::{Changed, Difference};

/// The name of the change that says a quarantine began and ended, or ended and began again.
pub(super) const IN_BETWEEN: &str = "in_between";

/// Whether this is a request that continues as another sensor, and so is not a sensor of its own.
pub(super) fn is_merged(state: &State, id: &Id) -> bool {
    state.fleet().sensor(id).is_some_and(|sensor| sensor.stage == Stage::Merged)
}

/// Shows a re-enrollment only as a change of its sensor, and adds the changes that facts leave out.
pub(super) fn explain(found: &mut Vec<Difference>, old: &State, new: &State) {
    found.retain(|one| one.kind != "sensor" || is_merged(old, &one.id) || !is_merged(new, &one.id));
    for one in found.iter_mut().filter(|one| one.kind == "sensor") {
        let sides = old.fleet().sensor(&one.id).zip(new.fleet().sensor(&one.id));
        let Some((before, after)) = sides else { continue };
        if let Some(what) = in_between(before, after) {
            let name = IN_BETWEEN.to_owned();
            one.facts.push(Changed { name, before: Value::Null, after: what.into() });
        }
        if before.identity_key != after.identity_key {
            let [before, after] =
                [before, after].map(|sensor| sensor.identity_key.fingerprint().to_string().into());
            one.facts.push(Changed { name: "fingerprint".to_owned(), before, after });
        }
    }
}

/// While a sensor stays enrolled, only the start or the end of a quarantine changes its `since`.
fn in_between(before: &Sensor, after: &Sensor) -> Option<&'static str> {
    let stays = before.stage == Stage::Enrolled && after.stage == Stage::Enrolled;
    match (before.quarantine, after.quarantine) {
        (None, None) if stays && before.since != after.since => Some("quarantined and released"),
        (Some(first), Some(last)) if stays && first != last => {
            Some("released and quarantined again")
        }
        _ => None,
    }
}
