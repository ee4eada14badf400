//! The routes and types for setting up and unlocking a console, before anyone can sign in.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The route that answers with a [`BootstrapState`].
pub const STATE: &str = "/api/bootstrap/state";
/// The route that takes an [`Unlock`] and answers with a [`BootstrapState`].
pub const UNLOCK: &str = "/api/bootstrap/unlock";

/// Where a console stands.
#[derive(Clone, Copy, Debug, Serialize, Deserialize, ToSchema)]
pub struct BootstrapState {
    /// What it waits for.
    pub phase: BootstrapPhase,
}

/// What a console waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum BootstrapPhase {
    /// There is no ledger. The holder of the link chooses a passphrase or the key file.
    SealSetup,
    /// The holder of the link names the first admin, and saves the recovery key.
    AdminSetup,
    /// Its passphrase.
    Unlock,
    /// After a forced reset, for an admin to get a password again.
    AdminRecovery,
    /// Nothing: people can sign in.
    Login,
}

/// A request to unlock.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Unlock {
    /// The seal's passphrase.
    pub passphrase: String,
}
