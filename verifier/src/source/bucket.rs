//! Reads evidence from a mirror in an S3-compatible bucket.

use sigledger_host::Bucket;
use sigledger_replay::layout::{CHECKPOINT, MAX_BLOB_BYTES};
use sigledger_replay::{Failure, Files, Visit};

pub(super) struct BucketFiles(Bucket);

impl BucketFiles {
    /// Opens the bucket. A console publishes each origin under its own prefix, which the URL need
    /// not name if the bucket has only one.
    pub(super) fn open(url: &str) -> Result<Self, Failure> {
        let url = url.trim().trim_end_matches("/checkpoint");
        let bucket = Bucket::open(url).map_err(Failure::usage)?;
        let unreadable = |error| Failure::unreadable(url, error);
        if bucket.get(CHECKPOINT, MAX_BLOB_BYTES).map_err(unreadable)?.is_some() {
            return Ok(Self(bucket));
        }
        match &bucket.list("").map_err(unreadable)?[..] {
            [only] if only != "tile" => Ok(Self(bucket.within(only))),
            names if names.len() < 2 || names.iter().any(|name| name == "tile") => Ok(Self(bucket)),
            names => {
                let some = names[..names.len().min(10)].join(", ");
                Err(Failure::unreadable(url, format!("add one of its prefixes to the URL: {some}")))
            }
        }
    }
}

impl Files for BucketFiles {
    fn visit(&self, name: &str, visit: &mut Visit<'_>) -> Result<(), Failure> {
        let found = self.0.get(name, MAX_BLOB_BYTES);
        let found = found.map_err(|error| Failure::unreadable(self.0.locate(name), error))?;
        found.map_or(Ok(()), |found| visit(&mut found.bytes.as_slice()))
    }

    fn is_tiled(&self) -> bool {
        true
    }

    fn locate(&self, name: &str) -> String {
        self.0.locate(name)
    }
}
