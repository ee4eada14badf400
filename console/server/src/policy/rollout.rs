//! Which sensor runs which pack, in which mode.

use sigledger_api::policy::{NewAssignment, NewMode};
use sigledger_core::policy::{
    ENFORCEMENT_NEEDS_HEALTHY_TRUST, EnforcementChanged, Mode, PolicyAssigned, Target,
};
use sigledger_core::{Draft, Id, Receipt};
use sigledger_runtime::callers::Operator;
use sigledger_runtime::http::{Answer, Body, Created, Refusal, Segment};
use sigledger_runtime::names;
use sigledger_store::View;

use crate::fleet::context::{FleetContext, Shared};

/// Assign a version to a sensor or a label
#[utoipa::path(post, path = "/api/v1/policies/{policy}/assign", security(("api_key" = ["operator"])),
    params(("policy" = String, Path)), request_body = NewAssignment,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn assign_policy(
    caller: Operator,
    Segment(policy): Segment<String>,
    Body(new): Body<NewAssignment>,
) -> Answer<Created<Receipt>> {
    let receipt = caller.append(&new, |view, now| {
        let policy = names::one(view, now, "policy", &policy)?;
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
    });
    receipt.await.map(Created)
}

/// Change a sensor's mode of enforcement
#[utoipa::path(post, path = "/api/v1/sensors/{sensor}/enforcement", security(("api_key" = ["operator"])),
    params(("sensor" = String, Path)), request_body = NewMode,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn change_enforcement(
    axum::extract::State(context): Shared,
    caller: Operator,
    Segment(sensor): Segment<String>,
    Body(new): Body<NewMode>,
) -> Answer<Created<Receipt>> {
    let receipt = caller.append(&new, |view, now| {
        let id = names::one(view, now, "sensor", &sensor)?;
        check_not_halted(&context, view, &id, new.mode)?;
        Ok(Draft::new(
            caller.actor(),
            &id,
            EnforcementChanged { mode: new.mode, reason: new.reason.clone() },
        ))
    });
    receipt.await.map(Created)
}

/// A halt is known from heartbeats alone, so the rules cannot see it.
pub(crate) fn check_not_halted(
    context: &FleetContext,
    view: &View,
    id: &Id,
    mode: Mode,
) -> Answer<()> {
    if let Some(why) = (view.state().fleet().sensor(id))
        .and_then(|sensor| context.contacts.get(id, sensor))
        .and_then(|seen| seen.halted)
        .filter(|_| mode != Mode::Observe)
    {
        return Err(ENFORCEMENT_NEEDS_HEALTHY_TRUST
            .broken("a healthy sensor", format!("one that has halted: {why}"))
            .into());
    }
    Ok(())
}
