//! LDAP directories, which the console reaches only over TLS.

mod directory;
mod lock;
pub(super) mod probe;
pub(super) mod settings;
pub(super) mod sign_in;
pub(crate) mod sync;
mod tls;
