//! Key rotation, erasure, and sensors that demand witnesses, on the real binaries.

mod content;
mod erasure;
mod following;
mod provider_settings;
mod quorum;
mod rotation;

use sigledger_tests::{Console, Process, command, copy_folder};

/// Copies the data folder to `name`, or back from it, while the console is stopped.
fn swap(console: &mut Console, name: &str, restore: bool, flags: &[&str]) {
    console.stop();
    let (dir, copy) = (console.dir(), console.scratch().join(name));
    if restore {
        console.restore_unguarded(&copy)
    } else {
        copy_folder(&dir, &copy)
    }
    console.serve(flags);
}

fn rebuild(console: &mut Console) {
    console.stop();
    let mut rebuild = command("sigledger");
    Process::start(rebuild.args(["rebuild", "--dir"]).arg(console.dir())).wait().succeeds();
    console.serve(&[]);
}
