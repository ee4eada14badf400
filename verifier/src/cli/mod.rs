//! The command line. Each file has the arguments of some commands, and prints their answers.

mod export;
mod monitor;
mod output;
mod period;
mod program;
mod query;
mod replay;
mod signatures;
mod witness;

pub(crate) use program::run;
