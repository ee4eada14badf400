//! The program `sigledger-verify`. It exits with 0 if the evidence is valid, with 1 if it is
//! invalid, and with 2 if it could not be judged.

mod cli;
mod watch;

use std::process::ExitCode;

/// A replay allocates on one thread and frees on another, which the system's allocator is slow at.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    cli::run()
}
