//! Bundles, extracts and receipts still verify after ordinary tools have handled them, and fail
//! with one byte changed.

use std::fs;

use serde_json::json;
use sigledger_core::Digest;
use sigledger_verify::{Source, read_key, verify};

use crate::builder::Ledger;
use crate::evidence::Evidence;
use crate::extracts::{of_subject, receipt};

/// Returns each kind of evidence, with the name of the file to give to the verifier.
fn samples() -> [(Evidence, &'static str); 4] {
    let mut ledger = Ledger::with_fleet();
    ledger.rotate_key("next").quarantine();
    let (receipt, mut empty) =
        (receipt(&ledger, 12), Evidence { files: Default::default(), ..ledger.bundle() });
    empty.options.partial = true;
    let (mut single, mut pair) = (empty.clone(), empty);
    single.set("r.json", json!(receipt).to_string());
    pair.set("12.entry", receipt.entry).set("12.tlog-proof", receipt.proof);
    [
        (ledger.bundle(), ""),
        (of_subject(&ledger, "web"), ""),
        (single, "r.json"),
        (pair, "12.entry"),
    ]
}

#[test]
fn evidence_verifies_with_its_text_files_saved_on_windows() {
    let saves: [fn(String) -> Vec<u8>; 3] = [
        |text| format!("\u{feff}{text}").into(),
        |text| format!("{}\r\n\r\n", text.replace('\n', "\r\n")).into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for (clean, file) in samples() {
        for save in saves {
            let mut saved = clean.clone();
            for (_, bytes) in saved.files.iter_mut().filter(|(name, _)| !name.starts_with("blobs"))
            {
                *bytes = save(String::from_utf8(bytes.clone()).unwrap());
            }
            let report = verify(&Source::path(saved.folder().path().join(file)), &saved.options);
            assert_eq!(report.failure, None, "{report}");
        }
    }
}

#[test]
fn evidence_verifies_zipped_again_in_a_folder_and_unpacked_again() {
    for (clean, _) in &samples()[..2] {
        let mut macos = Evidence { files: Default::default(), ..clean.clone() };
        let mut windows = macos.clone();
        for (name, bytes) in &clean.files {
            let (folder, file) = name.rsplit_once('/').unwrap_or((".", name));
            macos.set(&format!("Audit Q4/{name}"), bytes.clone()).set(".DS_Store", "\0");
            for top in ["__MACOSX/Audit Q4", "Audit Q4"] {
                macos.set(&format!("{top}/{folder}/._{file}").replace("/./", "/"), "\0\x05");
            }
            windows.set(&format!("Audit/{name}").replace('/', "\\"), bytes.clone());
        }
        for report in
            [macos.verify_zip(&macos.zip()), macos.verify(), windows.verify_zip(&windows.zip())]
        {
            assert_eq!((&report.failure, report.blobs.withheld), (&None, 0), "{report}");
        }
    }
}

#[test]
fn a_key_is_found_in_an_email_wherever_it_was_wrapped() {
    let key = Ledger::empty().key.vkey().clone();
    let whole = key.to_string();
    for (start, rest) in (1..whole.len()).map(|at| whole.split_at(at)) {
        for pasted in [
            format!("On Monday you wrote:\r\n> The key is {start}\r\n> {rest}. Thanks\r\n"),
            format!(">> key:\n>>\n>> {start}\n>> {rest}\n>> Regards"),
            format!("Key: <{start}=\n{rest}>"),
        ] {
            assert_eq!(read_key(&pasted).as_ref(), Ok(&key), "{pasted}");
        }
    }
    let other = crate::builder::ledger_key("other");
    assert!(read_key(&format!("> {whole}\n> {}", other.vkey())).is_err());
}

#[test]
fn a_changed_byte_in_any_file_never_verifies() {
    const CHANGES_PER_FILE: u32 = 80;
    for (evidence, file) in samples() {
        let folder = evidence.folder();
        let source = Source::path(folder.path().join(file));
        assert_eq!(verify(&source, &evidence.options).failure, None);
        for (name, clean) in evidence.files.iter().filter(|(_, bytes)| !bytes.is_empty()) {
            for seed in 0..if name.starts_with("blobs") { 2 } else { CHANGES_PER_FILE } {
                let [a, b, c, bit, ..] = Digest::of(format!("{name} {seed}").as_bytes()).0;
                let at = u32::from_be_bytes([0, a, b, c]) as usize % clean.len();
                let mut changed = clean.clone();
                changed[at] ^= 1 << (bit % 8);
                fs::write(folder.path().join(name), changed).unwrap();
                let failure = verify(&source, &evidence.options).failure;
                assert!(failure.is_some(), "bit {} of byte {at} in {name}", bit % 8);
            }
            fs::write(folder.path().join(name), clean).unwrap();
        }
    }
}
