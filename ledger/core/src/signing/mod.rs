//! Operators' signatures: their keys, the quorums, and the proposals that hold what they sign.
//!
//! Signing is *on* after `signing.enabled`. From then on a *grant* must be the next step of the
//! running proposal, and of a kind that its signers were judged for (`grant-is-signed`). The format
//! reference lists the grants with their kinds, and defines the claim and its signatures.
//!
//! A signing key is *live* until it is removed, or its owner is disabled or deprovisioned. Its
//! *signing role* is its owner's role. For a provider's account it is at most the key's `role`, which
//! falls for good whenever the account's role does.
//!
//! A proposal's *kinds* are those of the steps that would be grants now. While signing is off,
//! `signing_key.added` has no kind here. The *requester* is the claim's actor, or the owner of that
//! API key. A signature by a live key, whose `only` is absent or has all the proposal's kinds, gives
//! its owner these *seats*:
//!
//! - The requester's seat, if they are the requester.
//! - A seat for each kind whose role the key's signing role reaches. For `api_keys` it is enough that
//!   every `api_key.created` step is for them, in at most that role. But the requester gets none
//!   unless the kind's quorum has `requester_counts`, and a key with `only` gives none unless that
//!   quorum is the default.
//!
//! A key that the claim adds gives no seat once signing is on. Until then it counts as live, if its
//! owner is active. Seats are worked out anew at each signature.
//!
//! A proposal is *complete* if every key that its steps add has signed it, and either the recovery key
//! in force has signed it or both of these hold:
//!
//! 1. For each of its kinds, the quorum's `signers` distinct operators have a seat.
//! 2. The requester's seat is taken, if signing is on and the proposal has no kind, if a kind is
//!    `command_requests` or `command_approvals`, or if a kind's quorum lacks `requester_counts`.
//!
//! A proposal is *open* until it is rejected, is complete, or reaches `expires_at`. It is *current*
//! while its `after`, and that of each step, is what a new claim would have (`claim-is-current`).

mod claim;
mod drafting;
mod gate;
mod grants;
mod keys;
mod kind;
mod proposal;
mod quorum;
mod records;
mod rules;
mod ssh;
mod state;
mod tally;

pub use claim::{ActionClaim, ActionStep, MAX_CLAIM_LIFE};
pub(crate) use gate::{admit, note};
pub use keys::{SigningKeyAdded, SigningKeyRemoved};
pub use kind::ActionKind;
pub use proposal::{ProposalExtended, ProposalMade, ProposalRejected, ProposalSigned};
pub use quorum::{SigningEnabled, SigningQuorumSet};
pub use records::{Outcome, ProposalRecord, Quorum, Signer, SigningKey};
pub use rules::*;
pub use ssh::{NAMESPACE, SignedData, SshKey, SshSignature};
pub use state::{Assurance, Signing};
pub use tally::{Lacking, ProposalStatus};

event_types! {
    SigningKeyAdded = "signing_key.added" about "signing_key";
    SigningKeyRemoved = "signing_key.removed" about "signing_key";
    SigningEnabled = "signing.enabled" about "ledger";
    SigningQuorumSet = "signing.quorum_set" about "ledger";
    ProposalMade = "proposal.made" about "proposal";
    ProposalExtended = "proposal.extended" about "proposal";
    ProposalSigned = "proposal.signed" about "proposal";
    ProposalRejected = "proposal.rejected" about "proposal";
}
