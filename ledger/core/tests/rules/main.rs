//! The rule cases, judged by core alone. The verifier's tests include `builder` and `cases` too.
#![allow(clippy::unwrap_used, clippy::panic)]

mod builder;
mod cases;
mod judge;
mod sshsig;
mod wording;
