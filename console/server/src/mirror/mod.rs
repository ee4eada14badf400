//! Publishing the ledger as static files, so that auditors read it without touching the console.

mod destination;
mod job;
mod options;
mod publish;
mod timestamps;

pub(crate) use self::job::keep_up;
pub(crate) use self::options::MirrorArgs;
