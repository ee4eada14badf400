//! Pinning approvers and setting the quorum. Both are decided on a sensor's own host, and the
//! sensor reports them to the ledger.

use serde::{Deserialize, Serialize};

use super::{APPROVER_PINNED_ONCE, COMMAND_NAMES_IDENTITY, QUORUM_AT_LEAST_ONE};
use crate::access::Authority;
use crate::fleet::open_claim;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{OrNone, Violation, check_strong};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Id, PublicKey, State, Statement};

sensor_claim! {
    /// The claim with which a sensor reports that its host has pinned an approver's key.
    PinClaim = "approver.pinned" {
        /// The approver's public key.
        pub key: PublicKey,
    }
}

/// A sensor's host pinned an approver.
///
/// The sensor writes this entry. It is allowed only if:
///
/// 1. The sensor signed it.
/// 2. `key` is strong.
/// 3. The sensor has not pinned a key with that id since it enrolled or was last taken over
///    (`approver-pinned-once`).
///
/// The entry pins the key, which need not be unused.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ApproverPinned {
    /// The sensor's statement.
    pub statements: [Statement<PinClaim>; 1],
}

impl Meaning for ApproverPinned {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Enable;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let approver = names.of("approver", &self.statements[0].unverified().key.id());
        format!("Pinned the approver {approver} on {}", names.subject())
    }
}

impl Transition for ApproverPinned {
    fn authority(&self, _: &State) -> Authority {
        Authority::Sensor
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        // The host chooses its approvers, and the ledger must show its choice. So the key may also
        // be in use for something else.
        let key = open_claim(&self.statements[0], &step.id, state)?.key;
        check_strong(&key)?;
        let host = state.approvals.host_mut(&step.id);
        if host.unpinned.contains(&key.id()) || host.approvers.insert(key.id(), key).is_some() {
            return Err(APPROVER_PINNED_ONCE.broken("a key that is new to this sensor", key.id()));
        }
        Ok(())
    }

    fn mentions(&self) -> Vec<String> {
        vec![format!("approver:{}", self.statements[0].unverified().key.id())]
    }

    fn statements(&self) -> usize {
        1
    }
}

sensor_claim! {
    /// The claim with which a sensor reports that its host has unpinned an approver's key.
    UnpinClaim = "approver.unpinned" {
        /// The approver's public key.
        pub key: PublicKey,
    }
}

/// A sensor's host unpinned an approver, whose signatures no longer count.
///
/// The sensor writes this entry. It is allowed only if:
///
/// 1. The sensor signed it.
/// 2. The sensor has `key` pinned (`approver-is-pinned`).
///
/// The key counts for no later dispatch or delivery.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ApproverUnpinned {
    /// The sensor's statement.
    pub statements: [Statement<UnpinClaim>; 1],
}

impl Meaning for ApproverUnpinned {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Disable;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        let approver = names.of("approver", &self.statements[0].unverified().key.id());
        format!("Unpinned the approver {approver} from {}", names.subject())
    }
}

impl Transition for ApproverUnpinned {
    fn authority(&self, _: &State) -> Authority {
        Authority::Sensor
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let key = open_claim(&self.statements[0], &step.id, state)?.key;
        let host = state.approvals.host_mut(&step.id);
        host.check_pinned(key)?;
        host.approvers.remove(&key.id());
        host.unpinned.insert(key.id());
        Ok(())
    }

    fn mentions(&self) -> Vec<String> {
        vec![format!("approver:{}", self.statements[0].unverified().key.id())]
    }

    fn statements(&self) -> usize {
        1
    }
}

sensor_claim! {
    /// The claim with which a sensor reports how many approvals a command needs on its host.
    QuorumClaim = "approver.quorum" {
        /// How many different pinned keys must approve. If fewer are pinned, they can approve
        /// nothing.
        pub quorum: u32,
        /// Whether an operator's approval is enough, in place of the quorum.
        pub operator_only: bool,
    }
}

/// A sensor's host set its quorum, or opted in to or out of operator-only approval.
///
/// The sensor writes this entry. It is allowed only if:
///
/// 1. The sensor signed it.
/// 2. `quorum` is not 0 (`quorum-at-least-one`).
///
/// The entry sets the opt-in and the quorum, which may exceed the pinned keys.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct QuorumSet {
    /// The sensor's statement.
    pub statements: [Statement<QuorumClaim>; 1],
}

impl Meaning for QuorumSet {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let claim = self.statements[0].unverified();
        let opt_in = if claim.operator_only { ", and let an operator approve alone" } else { "" };
        format!("Set the quorum of approvers on {} to {}{opt_in}", names.subject(), claim.quorum)
    }
}

impl Transition for QuorumSet {
    fn authority(&self, _: &State) -> Authority {
        Authority::Sensor
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let claim = open_claim(&self.statements[0], &step.id, state)?;
        if claim.quorum == 0 {
            return Err(QUORUM_AT_LEAST_ONE.broken("a quorum of 1 or more", 0));
        }
        let host = state.approvals.host_mut(&step.id);
        (host.quorum, host.operator_only) = (claim.quorum, claim.operator_only);
        Ok(())
    }

    fn statements(&self) -> usize {
        1
    }
}

/// Checks that the sensor is trusted, and that `identity` still names its host.
pub(super) fn check_host(
    state: &State,
    sensor: &Id,
    identity: Option<&Id>,
) -> Result<(), Violation> {
    let present = state.fleet.trusted(sensor)?.successor_key();
    COMMAND_NAMES_IDENTITY.same(OrNone(present.as_ref()), OrNone(identity))
}
