//! A mirror in an S3-compatible bucket.

use sigledger_host::Bucket;

use super::{CHECKPOINT, Files, MAX_BLOB_BYTES, Visit};
use crate::{Failure, Kind};

/// A console publishes under a prefix for each origin, which need not be named if there is one alone.
pub(super) fn open(url: &str) -> Result<Bucket, Failure> {
    let url = url.trim().trim_end_matches("/checkpoint");
    let bucket = Bucket::open(url).map_err(|error| Failure::new(Kind::Usage, error))?;
    let unreadable = |error| Failure::unreadable(url, error);
    if bucket.get(CHECKPOINT, MAX_BLOB_BYTES).map_err(unreadable)?.is_some() {
        return Ok(bucket);
    }
    match &bucket.list("").map_err(unreadable)?[..] {
        [only] if only != "tile" => Ok(bucket.within(only)),
        names if names.len() < 2 || names.iter().any(|name| name == "tile") => Ok(bucket),
        names => {
            let some = names[..names.len().min(10)].join(", ");
            Err(Failure::unreadable(url, format!("add one of its prefixes to the URL: {some}")))
        }
    }
}

impl Files for Bucket {
    fn visit(&self, name: &str, visit: &mut Visit<'_>) -> Result<(), Failure> {
        let found = self.get(name, MAX_BLOB_BYTES);
        let found = found.map_err(|error| Failure::unreadable(Self::locate(self, name), error))?;
        found.map_or(Ok(()), |found| visit(&mut found.bytes.as_slice()))
    }

    fn is_tiled(&self) -> bool {
        true
    }

    fn locate(&self, name: &str) -> String {
        Self::locate(self, name)
    }
}
