//! The clock, random bytes, files, settings, buckets and webhook signatures, for the console, the sensor and the
//! verifier. Not a stable interface.
#![doc(hidden)]

#[cfg(feature = "s3")]
mod bucket;
mod generate;
mod inputs;
mod new_file;
mod new_folder;
mod settings;
mod webhook;

use std::fs::{self, File, Permissions};
use std::io::{self, Read};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::{Duration, SystemTime};

use jiff::{Span, SpanRelativeTo};
use sigledger_core::{Timestamp, text};
use zeroize::Zeroizing;

#[cfg(feature = "s3")]
pub use bucket::{Bucket, Object, Put};
pub use inputs::check_not_input;
pub use new_file::NewFile;
pub use new_folder::{NewFolder, sync_tree};
pub use settings::parse;
pub use webhook::WebhookKey;

/// The most that [`read_text`] reads. Keys, tokens and certificate chains are far smaller.
const MAX_TEXT_BYTES: u64 = 1 << 20;

/// The wall clock.
pub fn now() -> Timestamp {
    Timestamp::from_millis(0) + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// Bytes from the operating system's generator.
pub fn random<const N: usize>() -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).map_err(|error| io::Error::other(error.to_string()))?;
    Ok(bytes)
}

/// Replaces a file so that a crash leaves the old one or the new one, and nobody can ever read it
/// beyond `mode`.
pub fn write_durably(path: &Path, bytes: &[u8], mode: u32) -> io::Result<()> {
    NewFile::with_bytes(path, bytes, mode)?.replace()
}

/// Makes a folder that only its owner can enter, and its parents, unless it is there already.
pub fn create_private_dir(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    fs::create_dir_all(path)?;
    fs::set_permissions(path, Permissions::from_mode(0o700))?;
    File::open(folder_of(path))?.sync_all()
}

/// The folder that holds a path.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The same, or an error that names it, where a temporary file's would name that file.
pub fn existing_folder_of(path: &Path) -> io::Result<&Path> {
    let folder = folder_of(path);
    let missing = format!("there is no folder {}", folder.display());
    folder.try_exists()?.then_some(folder).ok_or(io::Error::new(io::ErrorKind::NotFound, missing))
}

/// Reads a small text file however it was saved. The path `-` is standard input.
///
/// What is not Unicode is taken for Windows-1252. That guess is safe only for what is checked
/// afterwards, as keys, tokens, signatures and licenses are.
pub fn read_text(path: &Path) -> io::Result<Zeroizing<String>> {
    let source: Box<dyn Read> =
        if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut bytes = Zeroizing::new(Vec::new());
    if source.take(MAX_TEXT_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_TEXT_BYTES {
        return Err(io::Error::other("it is larger than 1 MiB"));
    }
    let text = text::decode(&bytes).or_else(|error| match bytes.contains(&0) {
        true => Err(io::Error::other(error)),
        false => {
            text::decode(encoding_rs::WINDOWS_1252.decode_without_bom_handling(&bytes).0.as_bytes())
                .map_err(io::Error::other)
        }
    });
    text.map(Zeroizing::new)
}

/// Reads a length of time such as `15m`, `1h30m`, `30d` or `500ms`.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let span = text.trim().parse::<Span>().ok();
    span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()).ok())
        .and_then(|duration| Duration::try_from(duration).ok())
        .filter(|duration| !duration.is_zero())
        .ok_or_else(|| {
            "expected a length of time with its unit, such as 90s, 15m, 12h or 30d".into()
        })
}

/// How far `clock` is ahead of `reference`, to the nearest second; behind if negative.
pub fn skew_seconds(clock: Timestamp, reference: Timestamp) -> i64 {
    (clock.millis().cast_signed() - reference.millis().cast_signed() + 500).div_euclid(1000)
}

/// A skew in words that go before another clock's name: `15m 2s ahead of`, or `30s behind`.
pub fn describe_skew(seconds: i64) -> String {
    let size = jiff::SignedDuration::from_secs(seconds.saturating_abs());
    format!("{size:#} {}", if seconds < 0 { "behind" } else { "ahead of" })
}

/// Whether the host part of a URL is this machine.
pub fn is_loopback(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<std::net::IpAddr>();
    host == "localhost" || address.is_ok_and(|address| address.is_loopback())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_need_a_unit_of_fixed_length() {
        for (text, seconds) in
            [("15m", 900), ("1h30m", 5400), ("30d", 2_592_000), ("2 weeks", 1_209_600)]
        {
            assert_eq!(parse_duration(text), Ok(Duration::from_secs(seconds)));
        }
        for bad in ["15", "", "0s", "-1h", "1 month", "soon"] {
            assert!(parse_duration(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_durable_write_replaces_the_file_and_leaves_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("key");
        write_durably(&path, b"old", 0o644).unwrap();
        write_durably(&path, b"new", 0o600).unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"new");
        assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
