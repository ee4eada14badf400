//! Replay and the views need no files and no threads, which WebAssembly does not have.

use std::collections::BTreeMap;
use std::io::Cursor;
use std::thread::{self, ThreadId};

use serde_json::json;
use sigledger_replay::{EvidenceSource, Failure, Files, Verdict, Visit, verify};
use sigledger_verify::Source;
use sigledger_views::{Inquiry, history};

use crate::builder::{Ledger, sensor};
use crate::evidence::Evidence;
use crate::extracts::of_subject;

/// Evidence in memory, which may be read only by the thread that made it.
#[derive(Clone)]
struct InMemory {
    files: BTreeMap<String, Vec<u8>>,
    thread: ThreadId,
}

impl InMemory {
    fn of(evidence: &Evidence) -> Self {
        Self { files: evidence.files.clone(), thread: thread::current().id() }
    }
}

impl EvidenceSource for InMemory {
    fn open(&self) -> Result<sigledger_replay::Evidence, Failure> {
        Ok(sigledger_replay::Evidence::new(Box::new(self.clone())))
    }
}

impl Files for InMemory {
    fn visit(&self, name: &str, visit: &mut Visit<'_>) -> Result<(), Failure> {
        assert_eq!(thread::current().id(), self.thread, "another thread read {name}");
        self.files.get(name).map_or(Ok(()), |bytes| visit(&mut bytes.as_slice()))
    }

    fn is_tiled(&self) -> bool {
        !self.files.contains_key("entries.jsonl")
    }
}

#[test]
fn a_replay_in_memory_on_one_thread_reports_the_same_as_one_from_files_on_all_cores() {
    let (story, long) = (Ledger::story(), Ledger::staffed().grown_to(600));
    let (mut edited, mut truncated) = (long.bundle(), long.bundle());
    let mut lines = long.lines.clone();
    truncated.set_lines(&lines[..550]);
    lines[520].insert(1, ' ');
    edited.set_lines(&lines);
    let extract = of_subject(&story, &sensor("web"));
    assert!(!extract.files["commands.jsonl"].is_empty());
    for (evidence, verdict) in [
        (story.bundle(), Verdict::Valid),
        (long.tiles(), Verdict::Valid),
        (edited, Verdict::Invalid),
        (truncated, Verdict::Invalid),
        (extract, Verdict::ValidExtract),
    ] {
        let report = verify(&InMemory::of(&evidence), &evidence.options);
        assert_eq!(report.verdict, verdict, "{report}");
        assert_eq!(json!(report), json!(evidence.verify()));
    }
}

#[test]
fn a_history_in_memory_is_the_same_as_one_from_files() {
    let (evidence, web) = (Ledger::story().bundle(), sensor("web"));
    let (folder, options, progress) = (evidence.folder(), &evidence.options, &mut |_, _| {});
    let (memory, path) = (InMemory::of(&evidence), Source::path(folder.path()));
    let in_memory =
        history(Inquiry::new(&memory, options, progress), &[&web], Cursor::new(Vec::new()));
    let from_files = sigledger_verify::history(Inquiry::new(&path, options, progress), &web);
    assert_eq!(json!(in_memory.unwrap()), json!(from_files.unwrap()));
}

/// Each crate's `clippy.toml` forbids the I/O of the standard library. This test keeps I/O from
/// coming in through a new dependency.
#[test]
fn replay_and_views_depend_only_on_crates_that_need_no_io() {
    const ALLOWED: [&str; 18] = [
        "askama",
        "base64",
        "clap",
        "der",
        "jiff",
        "p256",
        "p384",
        "rsa",
        "rustls-pki-types",
        "rustls-webpki",
        "serde",
        "serde_json",
        "sha1",
        "sha2",
        "sigledger-core",
        "sigledger-replay",
        "thiserror",
        "x509-parser",
    ];
    for manifest in
        [include_str!("../../replay/Cargo.toml"), include_str!("../../../ledger/views/Cargo.toml")]
    {
        let (_, dependencies) = manifest.split_once("\n[dependencies]\n").unwrap();
        for line in dependencies.lines() {
            let name = line.split(['.', ' ']).next().unwrap();
            assert!(ALLOWED.contains(&name), "{name} is not known to work in WebAssembly");
        }
    }
}
