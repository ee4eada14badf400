//! The frozen bundles still verify. Each has an entry of every type that existed when it was
//! frozen.

use std::collections::BTreeSet;
use std::path::Path;
use std::{env, fs};

use sigledger_replay::replay;
use sigledger_verify::{Options, Source, read_key};

use crate::builder::Ledger;
use crate::evidence::assert_valid;

/// How many types the last release had. A release freezes a bundle with all of its own.
const RELEASED_TYPES: usize = 78;

#[test]
fn every_frozen_bundle_verifies_and_together_they_have_every_released_type() {
    if let Some(folder) = env::var_os("FREEZE_INTO") {
        let mut evidence = Ledger::story().bundle();
        let key = format!("{}\n", evidence.options.key);
        let made = evidence.set("ledger.vkey", key).folder();
        assert!(
            std::process::Command::new("cp")
                .arg("-R")
                .arg(made.path())
                .arg(folder)
                .status()
                .unwrap()
                .success()
        );
    }
    let mut types = BTreeSet::new();
    let fixtures =
        fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures")).unwrap();
    for fixture in fixtures.map(|item| item.unwrap().path()).filter(|path| path.is_dir()) {
        let bundle = fixture.join("every-type");
        let options = Options::new(read_key(bundle.join("ledger.vkey").to_str().unwrap()).unwrap());
        let note =
            |seen: sigledger_replay::ReplayedEntry<'_>| _ = types.insert(seen.entry.event().name());
        assert_valid(&replay(&Source::path(bundle), &options, |_, _| {}, note));
    }
    assert!(types.len() >= RELEASED_TYPES, "the frozen bundles have {} types", types.len());
}
