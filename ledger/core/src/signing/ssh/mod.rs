//! OpenSSH's public keys and SSHSIG signatures, for the algorithms that operators may sign with.
//!
//! The formats are those of OpenSSH's `PROTOCOL.sshsig` and `PROTOCOL.u2f`. The checks are stricter
//! than `ssh-keygen -Y verify`, so it accepts whatever is accepted here.

mod key;
mod signature;
mod wire;

pub use key::SshKey;
pub use signature::{NAMESPACE, SignedData, SshSignature};
