//! Evidence stored as folders, zip files and tiles, including files that ordinary tools have
//! rewritten.

use sigledger_verify::{Kind, Source, verify};

use crate::builder::Ledger;
use crate::evidence::{Evidence, assert_failure, assert_valid};

#[test]
fn every_layout_gives_the_same_state_at_the_edges_of_a_tile() {
    let ledger = Ledger::story().grown_to(513);
    for size in [1, 255, 256, 257, 512, 513] {
        let (bundle, tiles) = (ledger.prefix(size).bundle(), ledger.prefix(size).tiles());
        let first = bundle.verify();
        assert_valid(&first);
        for report in
            [tiles.verify(), bundle.verify_zip(&bundle.zip()), tiles.verify_zip(&tiles.zip())]
        {
            assert_valid(&report);
            assert_eq!((&report.state, report.blobs), (&first.state, first.blobs));
        }
    }
}

#[test]
fn text_files_verify_however_they_were_saved() {
    let saves: [fn(&str) -> Vec<u8>; 9] = [
        |text| text.trim_end().into(),
        |text| format!("\u{feff}{}", text.replace('\n', "\r\n")).into(),
        |text| text.replace('\n', "\r").into(),
        |text| format!("\n{} \n", text.replace('\n', "\n\n")).into(),
        |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| format!("\u{feff}{text}").chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
        |text| format!("\u{feff}{text}").chars().flat_map(|c| u32::from(c).to_be_bytes()).collect(),
    ];
    let clean = Ledger::story().bundle();
    for save in saves {
        let mut evidence = clean.clone();
        for name in ["entries.jsonl", "checkpoint"] {
            evidence.set(name, save(str::from_utf8(&clean.files[name]).unwrap()));
        }
        assert_valid(&evidence.verify());
    }
}

#[test]
fn a_space_after_an_entry_is_a_changed_entry() {
    let mut ledger = Ledger::story();
    let mut evidence = ledger.bundle();
    ledger.lines[4].push(' ');
    assert_failure(
        &evidence.set_lines(&ledger.lines).verify(),
        Kind::Tampering,
        "entry-canonical",
        4,
    );
}

#[test]
fn a_bundle_verifies_when_zipped_again_on_macos_or_windows() {
    let clean = Ledger::story().bundle();
    let mut macos = renamed(&clean, |name| format!("audit 2026/{name}"));
    macos.set("__MACOSX/audit 2026/._checkpoint", "\0\x05").set("audit 2026/.DS_Store", "\0");
    let windows = renamed(&clean, |name| format!("audit/{name}").replace('/', "\\"));
    for evidence in [macos, windows, renamed(&clean, |name| format!("./{name}"))] {
        let report = evidence.verify_zip(&evidence.zip());
        assert_valid(&report);
        assert_eq!(report.blobs.withheld, 0);
    }
}

#[test]
fn a_zip_that_can_be_read_two_ways_is_refused() {
    for (name, cause) in [("./entries.jsonl", "two files"), ("old/checkpoint", "more than one")] {
        let mut evidence = Ledger::story().bundle();
        let zip = evidence.set(name, "other").zip();
        let failure = assert_failure(&evidence.verify_zip(&zip), Kind::Unreadable, None, None);
        assert!(failure.message.contains(cause), "{failure}");
    }
}

#[test]
fn a_damaged_zip_is_never_valid() {
    let evidence = Ledger::story().bundle();
    let mut zip = evidence.zip();
    assert_failure(&evidence.verify_zip(&zip[..zip.len() / 2]), Kind::Unreadable, None, None);
    let entries = zip.windows(13).position(|bytes| bytes == b"entries.jsonl").unwrap();
    zip[entries + 500] ^= 1;
    assert!(evidence.verify_zip(&zip).failure.is_some());
}

#[test]
fn a_file_that_inflates_without_end_is_refused_at_its_limit() {
    let ledger = Ledger::story();
    for filler in [b'x', b'\n'] {
        let zip = ledger.bundle().set("entries.jsonl", vec![filler; 4 << 20]).zip();
        assert_failure(&ledger.bundle().verify_zip(&zip), Kind::Tampering, "entry-size", 0);
    }
    let blob = format!("blobs/{}", ledger.blobs.first_key_value().unwrap().0.hex());
    for (name, size) in [("checkpoint", 1 << 20), (&blob, (64 << 20) + 32)] {
        let zip = ledger.bundle().set(name, vec![0; size + 1]).zip();
        let failure = ledger.bundle().verify_zip(&zip).failure.unwrap();
        assert!(failure.kind == Kind::Unreadable && failure.message.contains("limit"), "{failure}");
    }
}

#[test]
fn missing_evidence_is_undecided_and_named() {
    for name in ["checkpoint", "entries.jsonl"] {
        let mut evidence = Ledger::story().bundle();
        evidence.files.remove(name);
        let failure = assert_failure(&evidence.verify(), Kind::Unreadable, None, None);
        assert!(failure.message.contains(&format!("/{name}: it is not there")), "{failure}");
    }
    let evidence = Ledger::story().bundle();
    let report = verify(&Source::path(evidence.folder().path().join("nothing")), &evidence.options);
    assert_failure(&report, Kind::Unreadable, None, None);
}

#[test]
fn a_partial_tile_falls_back_to_the_full_one() {
    let ledger = Ledger::with_fleet().grown_to(256);
    let mut evidence = ledger.tiles();
    evidence.set("checkpoint", ledger.prefix(100).checkpoint().to_string());
    assert_valid(&evidence.verify());
    evidence.file("tile/0/000")[32 * 99] ^= 1;
    assert_failure(&evidence.verify(), Kind::Tampering, "tile-hashes", 99);
}

#[test]
fn hash_tiles_may_be_absent_and_must_be_right() {
    let clean = Ledger::story().grown_to(300).tiles();
    let mut bare = clean.clone();
    bare.files.retain(|name, _| !name.starts_with("tile/0") && !name.starts_with("tile/1"));
    assert_valid(&bare.verify());
    for (name, index) in
        [("tile/0/000", Some(0)), ("tile/0/001.p/44", Some(256)), ("tile/1/000.p/1", None)]
    {
        let mut evidence = clean.clone();
        evidence.file(name)[0] ^= 1;
        assert_failure(&evidence.verify(), Kind::Tampering, "tile-hashes", index);
        evidence.file(name).pop();
        assert_failure(&evidence.verify(), Kind::Tampering, "tile-hashes", None);
    }
}

#[test]
fn a_missing_cut_or_padded_entry_bundle_is_named() {
    let (clean, last) = (Ledger::story().grown_to(300).tiles(), "tile/entries/001.p/44");
    let mut evidence = clean.clone();
    evidence.file(last).pop();
    assert_failure(&evidence.verify(), Kind::Truncation, "tree-size", 299);
    evidence.files.remove(last);
    assert_failure(&evidence.verify(), Kind::Truncation, "tree-size", 256);
    let mut evidence = clean;
    evidence.file(last).push(0);
    assert_failure(&evidence.verify(), Kind::Tampering, "tree-size", 300);
}

fn renamed(evidence: &Evidence, rename: impl Fn(&str) -> String) -> Evidence {
    let files = evidence.files.iter().map(|(name, bytes)| (rename(name), bytes.clone()));
    Evidence { files: files.collect(), ..evidence.clone() }
}
