//! What a request gets for a term that it leaves out. The command line holds claims to these too.

const DAY: u64 = 24 * 60 * 60;

/// How long an enrollment token works.
pub const TOKEN_SECONDS: u64 = 15 * 60;
/// How long a person's API key works.
pub const API_KEY_SECONDS: u64 = 90 * DAY;
/// How long an invitation works.
pub const INVITATION_SECONDS: u64 = 3 * DAY;
/// The lease of an identity provider's accounts.
pub const LEASE_SECONDS: u64 = 8 * 60 * 60;
/// How long checkpoints carry the old ledger key's signature too, after a rotation.
pub const OVERLAP_SECONDS: u64 = 30 * DAY;
/// The quiet that ends a burst of alerts on a channel.
pub const BURST_SECONDS: u64 = 2;
