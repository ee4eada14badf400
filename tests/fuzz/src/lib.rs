//! The properties that each parser must have for any input: it does not panic, and a value that it
//! accepts is unchanged after being written and parsed again.
#![allow(clippy::unwrap_used, reason = "it is all test code")]

mod seeds;

use std::fmt::{Debug, Display};
use std::fs;
use std::str::FromStr;

use sigledger_api::EnrollmentToken;
use sigledger_core::license::open_bundle;
use sigledger_core::signing::{SignedData, SshKey, SshSignature};
use sigledger_core::tile::{Tile, TilePath, read_bundle, write_bundle};
use sigledger_core::tree::{self, Hash};
use sigledger_core::witness::{AddCheckpoint, Policy};
use sigledger_core::{Checkpoint, Entry, Envelope, Note, Proof, Vkey, json, rules, text};
use sigledger_verify::{Options, Source, Verdict, verify};

/// A parser to fuzz.
pub struct Target {
    /// The name by which `scripts/fuzz.sh` selects this target.
    pub name: &'static str,
    /// Panics if a property does not hold. Returns whether the bytes were accepted.
    pub run: fn(&[u8]) -> bool,
    /// Returns valid inputs for the fuzzer to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

/// Every fuzz target.
pub const TARGETS: &[Target] = &[
    Target { name: "entry", run: entry, seeds: seeds::entries },
    Target { name: "note", run: note, seeds: seeds::notes },
    Target { name: "tile", run: tile, seeds: seeds::tiles },
    Target { name: "proof", run: proof, seeds: seeds::proofs },
    Target { name: "policy", run: policy, seeds: seeds::policies },
    Target { name: "token", run: token, seeds: seeds::tokens },
    Target { name: "bundle", run: bundle, seeds: seeds::bundles },
    Target { name: "license", run: license, seeds: seeds::licenses },
    Target { name: "sshsig", run: sshsig, seeds: seeds::sshsigs },
];

/// Parses an entry, and also passes it to the rules, as if the ledger's key had signed it.
fn entry(line: &[u8]) -> bool {
    let stepwise = Envelope::parse(line).map_err(Into::into).and_then(Entry::decode);
    assert_eq!(
        Entry::read(line, None).map(|entry| entry.link()),
        stepwise.map(|entry| entry.link())
    );
    let Ok(envelope) = Envelope::parse(line) else { return false };
    assert_eq!(json::canonical(&json::parse(line).unwrap()).as_bytes(), line);
    let is_signed = envelope.verify(&seeds::DEMO.key).is_ok();
    assert!(!is_signed || seeds::DEMO.lines.iter().any(|known| known == line));
    let Ok(entry) = Entry::decode(envelope) else { return false };
    let before =
        entry.body().index.checked_sub(1).and_then(|index| seeds::DEMO.states.get(index as usize));
    rules::apply(before.cloned(), &entry, || None).is_ok()
}

fn note(bytes: &[u8]) -> bool {
    let Ok(text) = text::decode(bytes) else { return false };
    if let Ok(checkpoint) = Checkpoint::parse(&text) {
        let verified = checkpoint.verify(seeds::key().vkey());
        assert!(
            !verified.is_ok_and(|checkpoint| checkpoint.head() != seeds::SMALL.checkpoint.head())
        );
    }
    let [note, vkey] = [rewritten::<Note>(&text).is_some(), rewritten::<Vkey>(&text).is_some()];
    note || vkey
}

/// Parses a tile. The input's first byte is the tile's width minus one.
fn tile(bytes: &[u8]) -> bool {
    let Some((width, rest)) = bytes.split_first() else { return false };
    let width = usize::from(*width) + 1;
    let hashes = Tile::parse(rest, width).map(|tile| assert_eq!(tile.to_bytes(), rest));
    let entries =
        read_bundle(rest, width).map(|entries| assert_eq!(write_bundle(&entries).unwrap(), rest));
    let path = str::from_utf8(rest).ok().and_then(rewritten::<TilePath>);
    hashes.is_ok() || entries.is_ok() || path.is_some()
}

fn proof(bytes: &[u8]) -> bool {
    let Ok(text) = text::decode(bytes) else { return false };
    let inclusion = rewritten::<Proof>(&text).map(|proof| {
        let leaf = Hash::leaf(&seeds::SMALL.lines[1]);
        let _ =
            tree::check_inclusion(proof.checkpoint.claimed_head(), proof.index, leaf, &proof.path);
        proof.head_before()
    });
    inclusion.is_some() || rewritten::<AddCheckpoint>(&text).is_some()
}

fn policy(bytes: &[u8]) -> bool {
    let Some(policy) = text::decode(bytes).ok().and_then(|text| text.parse::<Policy>().ok()) else {
        return false;
    };
    assert!(policy.is_met(|_| true));
    assert_eq!(policy.is_met(|_| false), !policy.has_quorum());
    true
}

fn token(bytes: &[u8]) -> bool {
    let read = |text: &str| text.parse::<EnrollmentToken>().ok().map(|token| token.reveal());
    let Some(written) = text::decode(bytes).ok().and_then(|text| read(&text)) else { return false };
    assert_eq!(read(&written).as_ref(), Some(&written));
    true
}

/// Verifies the input as a zip, or else as the `entries.jsonl` of a folder. Only the true history
/// may pass.
fn bundle(bytes: &[u8]) -> bool {
    let folder = tempfile::tempdir().unwrap();
    let (is_zip, file) = (bytes.starts_with(b"PK"), folder.path().join("entries.jsonl"));
    fs::write(&file, bytes).unwrap();
    fs::write(folder.path().join("checkpoint"), seeds::SMALL.checkpoint.to_string()).unwrap();
    let source = Source::path(if is_zip { &file } else { folder.path() });
    let report = verify(&source, &Options::new(seeds::key().vkey().clone()));
    let is_valid = report.verdict == Verdict::Valid;
    assert!(!is_valid || report.root == Some(seeds::SMALL.checkpoint.head().root));
    assert!(!report.to_string().is_empty());
    is_valid
}

fn license(bytes: &[u8]) -> bool {
    let bundle = text::decode(bytes).and_then(|text| json::parse(text.as_bytes()));
    let Ok(bundle) = bundle else { return false };
    let _ = sigledger_core::license::Terms::read(&bundle["payload"]);
    let (vendor, signed) = &seeds::DEMO.license;
    let is_open = open_bundle(&bundle, *vendor).is_ok();
    assert!(!is_open || json::canonical(&bundle["payload"]) == json::canonical(&signed["payload"]));
    is_open
}

/// Reads an operator's key or signature. Only the true signature may verify.
fn sshsig(bytes: &[u8]) -> bool {
    let Ok(text) = text::decode(bytes) else { return false };
    let signature = rewritten::<SshSignature>(&text).map(|signature| {
        assert!(!signature.verifies(&SignedData::of(b"claim")) || signature == seeds::sshsig());
    });
    signature.is_some() || rewritten::<SshKey>(&text).is_some()
}

/// Parses the text, and asserts that the value is unchanged after being written and parsed again.
fn rewritten<T: FromStr<Err: Debug> + Display>(text: &str) -> Option<T> {
    let read: T = text.parse().ok()?;
    assert_eq!(read.to_string().parse::<T>().unwrap().to_string(), read.to_string());
    Some(read)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::{Index, select};
    use proptest::test_runner::{Config, RngSeed, TestRunner};

    use super::*;

    /// Replaces up to three bytes with one byte, with a few bytes from elsewhere in the input, or
    /// with nothing.
    fn mutate(
        mut bytes: Vec<u8>,
        (at, cut, byte, from): (Index, usize, Option<u8>, Option<Index>),
    ) -> Vec<u8> {
        let start = at.index(bytes.len() + 1);
        let copied =
            from.map(|from| bytes.iter().skip(from.index(bytes.len() + 1)).take(40).copied());
        let put: Vec<_> = byte.into_iter().chain(copied.into_iter().flatten()).collect();
        bytes.splice(start..bytes.len().min(start + cut), put);
        bytes
    }

    #[test]
    fn every_parser_accepts_its_seeds_and_keeps_its_properties_when_they_are_damaged() {
        for Target { name, run, seeds } in TARGETS {
            assert!(seeds().iter().all(|seed| run(seed)), "a seed of {name} is refused");
            let byte = prop_oneof![any::<u8>(), select(&b"019aZ+/= \n\"{}[]:,.-"[..])];
            let edit = (
                any::<Index>(),
                0..4_usize,
                proptest::option::of(byte),
                proptest::option::weighted(0.2, any::<Index>()),
            );
            let inputs = (select(seeds()), vec(edit, 1..4))
                .prop_map(|(seed, edits)| edits.into_iter().fold(seed, mutate));
            let (rng_seed, refused) = (RngSeed::Fixed(1), std::cell::Cell::new(0));
            let config =
                Config { cases: 2000, rng_seed, failure_persistence: None, ..Config::default() };
            let ran = TestRunner::new(config).run(&inputs, |bytes| {
                refused.set(refused.get() + u32::from(!run(&bytes)));
                Ok(())
            });
            assert!(ran.is_ok() && refused.get() > 500, "{name}: {ran:?}, {refused:?}");
        }
    }
}
