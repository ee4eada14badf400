//! Passkeys (WebAuthn). A passkey is a discoverable credential that verifies its user, so it counts
//! as both factors of a sign-in.

mod challenge;
mod credentials;
pub(super) mod manage;
pub(super) mod sign_in;
pub(super) mod signing_key;
