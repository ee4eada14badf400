//! Forwards every entry to a SIEM. Forwarding only reads committed entries, so no append waits for
//! it.

pub(crate) mod job;
pub(crate) mod options;
mod siem;
mod syslog;

pub(crate) use self::siem::Siem;
