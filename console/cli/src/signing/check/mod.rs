//! Compares a claim with the request that it answers, so that a console cannot have anything else
//! signed. Whatever is not expected is refused: a route, a step or a term.

mod access;
mod asked;
mod fleet;
mod routes;
mod settings;
mod terms;
mod work;

use anyhow::{Context, Result, anyhow, bail};
use serde_json::{Value, json};
use sigledger_core::Id;
use sigledger_core::signing::ActionStep;
use sigledger_host as host;

use self::asked::{Asked, Expected};
pub(super) use self::terms::Fit;
use self::terms::Scope;
use super::claim::Claim;

/// Whether a request to this path may only withdraw trust, and so is worth offering a signature for.
pub(super) fn may_withdraw(path: &str) -> bool {
    routes::find(path).is_some_and(|(route, _)| route.may_withdraw)
}

/// Checks that the claim's steps are those of the request. `caller` fetches the id of the caller's
/// account, which is the default owner of a key.
pub(super) fn against_request(
    claim: &Claim,
    path: &str,
    body: &Value,
    caller: &dyn Fn() -> Result<Id>,
) -> Result<Fit> {
    let (route, targets) =
        routes::find(path).with_context(|| format!("{path} should need no signature"))?;
    let mut expected = (route.expect)(&Asked { kind: route.types[0], targets, body, caller })?;
    let now = host::now();
    let compare = |expected: &Expected, step: &ActionStep| {
        let scope = Scope { claim, step, now };
        let subject = (expected.subject)(&json!(step.subject), &scope);
        let subject = subject.map_err(|problem| (false, format!("its subject{problem}")))?;
        let data = (expected.data)(&step.data.0, &scope);
        Ok(subject.max(data.map_err(|problem| (true, format!("its data{problem}")))?))
    };

    let mut fit = Fit::Exact;
    for (number, step) in (1..).zip(&claim.terms.steps) {
        // Of several differences, the one in the data of the right subject says the most.
        let mut difference = (false, "it was not asked for".to_owned());
        let mut open =
            expected.iter_mut().filter(|one| one.kind == step.kind.as_str() && one.room > 0);
        let found = open.find_map(|one| match compare(one, step) {
            Ok(fit) => Some((one, fit)),
            Err(other) => {
                if !difference.0 {
                    difference = other;
                }
                None
            }
        });
        let (one, its_fit) =
            found.ok_or_else(|| anyhow!("step {number} is {}, and {}", step.kind, difference.1))?;
        (one.room, one.is_required, fit) = (one.room - 1, false, fit.max(its_fit));
    }
    // One step may serve twice, since a request can name a thing by both its name and its id.
    for missing in expected.iter().filter(|one| one.is_required) {
        let mut alike = claim.terms.steps.iter().filter(|step| step.kind.as_str() == missing.kind);
        if !alike.any(|step| compare(missing, step).is_ok()) {
            bail!("it lacks a step {} that was asked for", missing.kind);
        }
    }
    Ok(fit)
}
