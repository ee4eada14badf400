//! Assigning a version of a policy to sensors.

use sigledger_api::policy::NewAssignment;
use sigledger_core::policy::{PolicyAssigned, Target};
use sigledger_core::{Draft, Receipt};
use sigledger_runtime::callers::Operator;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::names;

/// Assigns a version of a policy, by default the newest, to one sensor or to a label.
pub(crate) async fn assign(caller: &Operator, policy: &str, new: NewAssignment) -> Answer<Receipt> {
    caller
        .append(&new, |view, now| {
            let policy = names::one(view, now, "policy", policy)?;
            let target = match (&new.sensor, &new.label) {
                (Some(sensor), None) => Target::Sensor(names::one(view, now, "sensor", sensor)?),
                (None, Some(label)) => Target::Label(label.clone()),
                _ => {
                    return Err(Refusal::bad_request(
                        "json_invalid",
                        "Name a sensor or a label, and not both.",
                    ));
                }
            };
            let newest = view.state().policies().newest_version(&policy);
            let event = PolicyAssigned {
                version: new.version.unwrap_or(newest),
                target,
                reason: new.reason.clone(),
            };
            Ok(Draft::new(caller.actor(), &policy, event))
        })
        .await
}
