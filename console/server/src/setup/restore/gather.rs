//! Collecting the entries of a restore. Each source continues where the one before it ended.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use sigledger_core::{BlobRef, Entry, State, Vkey};
use sigledger_replay::{Kind, LOSSES, Options, Resume, replay};
use sigledger_runtime::guard::Guard;
use sigledger_store::{Error, Import, Store, Table};
use sigledger_verify::Source;

type Blobs = Box<dyn Fn(BlobRef) -> Option<Vec<u8>>>;

pub(crate) struct Gatherer {
    pub(crate) import: Import,
    /// How many entries each source gave.
    pub(crate) taken: Vec<(String, u64)>,
    pub(crate) blobs_absent: u64,
    key: Vkey,
    present: Option<Arc<dyn Store>>,
    /// A blob lookup for each source. All are tried, since a mirror or an export may leave a blob
    /// out.
    blobs: Vec<Blobs>,
}

impl Gatherer {
    pub(crate) fn new(
        import: Import,
        key: Vkey,
        paths: &[&PathBuf],
        present: Option<Arc<dyn Store>>,
    ) -> Result<Self> {
        let mut blobs = Vec::<Blobs>::new();
        for path in paths {
            blobs.push(Box::new(source(path).blobs()?));
        }
        if let Some(store) = present.clone() {
            blobs.push(Box::new(move |address| {
                let blob = store.get(Table::Blobs, &address.0).ok()??;
                (BlobRef::of(&blob) == address).then_some(blob)
            }));
        }
        Ok(Self { import, taken: Vec::new(), blobs_absent: 0, key, present, blobs })
    }

    /// Takes the entries of a backup, a mirror or an export that follow those taken so far. It
    /// fails unless all of them verify.
    pub(crate) fn take_evidence(&mut self, path: &Path) -> Result<()> {
        let (before, mut options) = (self.size(), Options::new(self.key.clone()));
        // Losses are allowed here: another source may have what this one lacks, and a ledger with
        // abandoned history can still be restored.
        options.allow = LOSSES.map(str::to_owned).into();
        let edge = self.import.edge().clone();
        options.resume = self.import.state().map(|state| Resume { state: state.clone(), edge });
        let mut added = Ok(());
        let report = replay(
            &source(path),
            &options,
            |_, _| {},
            |seen| {
                if let (Ok(()), Some(after)) = (&added, seen.state) {
                    added = self.add(seen.line, seen.entry, after.clone());
                }
            },
        );
        added?;
        let name = path.display().to_string();
        ensure!(report.extract.is_none(), "{name} is an extract; a restore takes whole ledgers");
        match report.failure {
            // This source ends before the entries taken so far, so it adds nothing.
            Some(failure) if failure.kind == Kind::Rollback => {}
            Some(failure) => {
                let what = if before == 0 {
                    "does not verify"
                } else {
                    "does not verify, or is of another history"
                };
                return Err(anyhow!("{failure}")).context(format!("{name} {what}"));
            }
            None => {}
        }
        self.taken.push((name, self.size() - before));
        Ok(())
    }

    /// Takes later entries from the store that is being replaced, up to the first one that does not
    /// verify.
    pub(crate) fn take_present(&mut self) -> Result<()> {
        let Some(store) = self.present.clone() else { return Ok(()) };
        let (before, first) = (self.size(), store.get(Table::Entries, &[0; 8]).ok().flatten());
        let origin = first.and_then(|line| {
            let envelope = sigledger_core::Envelope::parse(&line).ok()?;
            let key: Vkey = envelope.body()["data"]["ledger_key"].as_str()?.parse().ok()?;
            envelope.verify(&key).ok().map(|()| key.name().to_owned())
        });
        if let Some(origin) = origin.filter(|origin| origin != self.key.first_origin()) {
            bail!("this folder holds another ledger, {origin}; give another --dir");
        }
        let ended = loop {
            match store.get(Table::Entries, &self.size().to_be_bytes()) {
                Ok(Some(line)) => match self.import.judge(&line) {
                    Ok((entry, after)) => self.add(&line, &entry, after)?,
                    Err(error) => break Some(error),
                },
                outcome => break outcome.err(),
            }
        };
        if let Some(error) = ended {
            tracing::warn!("the present store is of no use from entry {} on: {error}", self.size());
        }
        self.taken.push(("the present store".into(), self.size() - before));
        Ok(())
    }

    /// Takes the console's stop entry from the rollback guard, if it is the next entry.
    pub(crate) fn take_stop(&mut self, guard: &Guard) -> Result<()> {
        let Some(key) = self.import.state().map(State::ledger_key).cloned() else { return Ok(()) };
        for line in guard.stops(key.name()) {
            if let Ok((entry, after)) = self.import.judge(&line) {
                self.add(&line, &entry, after)?;
                self.taken.push(("the rollback guard".into(), 1));
            }
        }
        Ok(())
    }

    fn add(&mut self, line: &[u8], entry: &Entry, after: State) -> Result<(), Error> {
        self.import.add((line, entry, after), |address| {
            let found = self.blobs.iter().find_map(|find| find(address));
            self.blobs_absent += u64::from(found.is_none());
            found
        })
    }

    fn size(&self) -> u64 {
        self.import.edge().size()
    }
}

fn source(path: &Path) -> Source {
    let bucket = path.to_str().filter(|text| text.starts_with("s3://"));
    bucket.map_or_else(|| Source::path(path), |url| Source::url(url, None, None))
}
