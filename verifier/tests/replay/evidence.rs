//! A ledger as files, which a test may damage before it hands them to the verifier.

use std::collections::BTreeMap;
use std::fs;
use std::io::{Cursor, Write};

use sigledger_core::Entry;
use sigledger_core::tile::{TILE_WIDTH, TileId, TilePath, write_bundle};
use sigledger_verify::{Failure, Kind, Options, Report, Source, Verdict, verify};
use tempfile::TempDir;
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use crate::builder::{Ledger, OPERATOR};

#[derive(Clone)]
pub(crate) struct Evidence {
    pub(crate) files: BTreeMap<String, Vec<u8>>,
    pub(crate) options: Options,
}

impl Ledger {
    /// Records outside events until there are `size` entries.
    pub(crate) fn grown_to(mut self, size: u64) -> Self {
        while self.size() < size {
            self.record(OPERATOR, "source:ci");
        }
        self
    }

    pub(crate) fn bundle(&self) -> Evidence {
        let mut evidence = self.without_entries();
        evidence.set_lines(&self.lines);
        evidence
    }

    pub(crate) fn tiles(&self) -> Evidence {
        let (mut evidence, mut edge) = (self.without_entries(), self.edge());
        for (index, lines) in (0..).zip(self.lines.chunks(TILE_WIDTH)) {
            let path = TilePath { level: None, index, width: lines.len() };
            evidence.set(&path.to_string(), write_bundle(lines).unwrap());
        }
        let mut tiles = edge.take_full_tiles();
        tiles.extend(TileId::partial(self.size()).map(|(id, _)| (id, edge.partial_tile(id.level))));
        for (id, tile) in tiles {
            let path = TilePath { level: Some(id.level), index: id.index, width: tile.0.len() };
            evidence.set(&path.to_string(), tile.to_bytes());
        }
        evidence
    }

    /// Counts how often the entries name a blob. A report counts a blob once for each entry.
    pub(crate) fn blob_references(&self) -> u64 {
        let entries = self.lines.iter().map(|line| Entry::read(line.as_bytes(), None).unwrap());
        entries.map(|entry| entry.event().blobs().len() as u64).sum()
    }

    fn without_entries(&self) -> Evidence {
        let blobs =
            self.blobs.iter().map(|(at, bytes)| (format!("blobs/{}", at.hex()), bytes.clone()));
        let checkpoint = ("checkpoint".to_owned(), self.checkpoint().to_string().into_bytes());
        Evidence {
            files: blobs.chain([checkpoint]).collect(),
            options: Options::new(self.key.vkey().clone()),
        }
    }
}

impl Evidence {
    pub(crate) fn set(&mut self, name: &str, bytes: impl Into<Vec<u8>>) -> &mut Self {
        self.files.insert(name.to_owned(), bytes.into());
        self
    }

    pub(crate) fn file(&mut self, name: &str) -> &mut Vec<u8> {
        self.files.get_mut(name).unwrap()
    }

    pub(crate) fn set_lines(&mut self, lines: &[String]) -> &mut Self {
        self.set("entries.jsonl", lines.iter().flat_map(|line| [line, "\n"]).collect::<String>())
    }

    pub(crate) fn since(&mut self, earlier: &Ledger) -> &mut Self {
        self.options.since = Some(earlier.checkpoint());
        self
    }

    pub(crate) fn folder(&self) -> TempDir {
        let folder = tempfile::tempdir().unwrap();
        for (name, bytes) in &self.files {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, bytes).unwrap();
        }
        folder
    }

    pub(crate) fn zip(&self) -> Vec<u8> {
        let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
        for (name, bytes) in &self.files {
            zip.start_file(name, SimpleFileOptions::default()).unwrap();
            zip.write_all(bytes).unwrap();
        }
        zip.finish().unwrap().into_inner()
    }

    pub(crate) fn verify(&self) -> Report {
        verify(&Source::path(self.folder().path()), &self.options)
    }

    pub(crate) fn verify_zip(&self, zip: &[u8]) -> Report {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, zip).unwrap();
        verify(&Source::path(file.path()), &self.options)
    }
}

#[track_caller]
pub(crate) fn assert_valid(report: &Report) {
    assert_eq!(report.verdict, Verdict::Valid, "{report}");
    assert_eq!(report.state.as_ref().map(|state| state.size()), report.size);
}

#[track_caller]
pub(crate) fn assert_failure(
    report: &Report,
    kind: Kind,
    rule: impl Into<Option<&'static str>>,
    index: impl Into<Option<u64>>,
) -> Failure {
    let Some(failure) = report.failure.clone() else { panic!("no failure in:\n{report}") };
    let found = (report.verdict, failure.kind, failure.rule.as_deref(), failure.index);
    assert_eq!(found, (kind.verdict(), kind, rule.into(), index.into()), "{report}");
    failure
}
