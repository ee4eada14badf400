//! The command line's side of operators' signatures.
//!
//! Every command appends through [`Session::append`](crate::session::Session::append). If the console
//! answers with a claim, that checks the claim against the request, shows it, signs it, and repeats
//! the request. Nothing that the console says is trusted, unless it is in the bytes that are signed.

pub(crate) mod agent;
mod append;
mod check;
mod claim;
pub(crate) mod commands;
mod key;
pub(crate) mod openssh_file;
mod options;
mod render;
mod signers;
mod waiting;

pub(crate) use self::append::Extras;
pub(crate) use self::options::{Options, Signing};
pub(crate) use self::waiting::Waiting;
