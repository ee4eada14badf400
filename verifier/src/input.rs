//! The small files that people hand over: keys and checkpoints, however they were saved.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use sigledger_core::witness::Policy;
use sigledger_core::{Checkpoint, FormatError, Proof, Vkey, text};

use crate::{Failure, Kind};

/// The largest key, checkpoint or CA file.
pub(crate) const MAX_TEXT_BYTES: u64 = 1 << 20;
const SIGNATURE_MARK: &str = "\u{2014} ";

/// Reads a vkey, given as it was pasted or as the path of a file that holds it.
pub fn read_key(vkey_or_path: &str) -> Result<Vkey, Failure> {
    let path = Path::new(vkey_or_path);
    match find_key(vkey_or_path) {
        Ok(key) => Ok(key),
        Err(_) if path.exists() => find_key(&read_text(path)?).map_err(|e| unusable(path, e)),
        // The argument is not repeated: it may be a secret, pasted in the wrong place.
        Err(error) => Err(Failure::new(
            Kind::Usage,
            format_args!("the key is neither a file that exists nor a vkey: {}", error.problem()),
        )),
    }
}

/// Reads a checkpoint from a file. Its signature is checked when it is used.
pub fn read_checkpoint(path: &Path) -> Result<Checkpoint, Failure> {
    parse_checkpoint(&read_text(path)?).map_err(|error| unusable(path, error))
}

/// Reads a tlog-policy file.
pub fn read_witness_policy(path: &Path) -> Result<Policy, Failure> {
    read_text(path)?.replace('\u{a0}', " ").parse().map_err(|error| unusable(path, error))
}

/// Reads a text file of up to 1 MiB, however it was saved.
pub fn read_text(path: &Path) -> Result<String, Failure> {
    let bytes = File::open(path).and_then(|mut file| read_bounded(&mut file, MAX_TEXT_BYTES));
    text::decode(&bytes.map_err(|e| unusable(path, e))?).map_err(|e| unusable(path, e))
}

/// Undoes what editors do to a checkpoint. No line of one can start or end with a space, and its
/// only blank line comes before the signatures, so nothing that was signed is lost.
pub(crate) fn parse_checkpoint(text: &str) -> Result<Checkpoint, FormatError> {
    let (mut note, mut signed) = (String::new(), false);
    for line in bare_lines(text) {
        if !signed && line.starts_with(SIGNATURE_MARK) {
            note.push('\n');
            signed = true;
        }
        note.extend([line, "\n"]);
    }
    if !signed {
        let problem = "it has no signature line, which starts with an em dash";
        return Err(FormatError::new("checkpoint", problem));
    }
    Checkpoint::parse(&note)
}

/// The same for a `.tlog-proof`, whose checkpoint starts three lines before its first signature.
pub(crate) fn parse_proof(text: &str) -> Result<Proof, FormatError> {
    let lines: Vec<_> = bare_lines(text).collect();
    let signature = lines.iter().position(|line| line.starts_with(SIGNATURE_MARK));
    let (path, checkpoint) = lines.split_at(signature.unwrap_or(0).saturating_sub(3));
    format!("{}\n\n{}", path.join("\n"), parse_checkpoint(&checkpoint.join("\n"))?).parse()
}

fn bare_lines(text: &str) -> impl Iterator<Item = &str> {
    text.lines()
        .map(|line| line.trim_matches([' ', '\t', '\u{a0}']))
        .filter(|line| !line.is_empty())
}

pub(crate) fn read_bounded(from: &mut dyn Read, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if from.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
        return Err(io::Error::other(format!("it is larger than the limit of {limit} bytes")));
    }
    Ok(bytes)
}

/// The one vkey in a text, which may have words around it, and be wrapped and quoted as in an e-mail.
fn find_key(pasted: &str) -> Result<Vkey, FormatError> {
    let unquoted = pasted.lines().map(|line| {
        line.trim_start_matches(|c: char| c.is_whitespace() || "> |".contains(c))
            .trim_end_matches('=')
    });
    let texts = [text::word(pasted), text::word(&unquoted.collect::<String>())];
    let mut keys = texts.iter().flat_map(|text| keys_in(text));
    match keys.next() {
        Some(key) if keys.all(|other| other == key) => Ok(key),
        Some(_) => Err(FormatError::new("vkey", "there are several keys; give one")),
        None => texts[0].parse(),
    }
}

/// A vkey ends in `+`, its id, `+` and its base64. Its id is a hash that covers its name, so only one
/// place where the name could start gives a key.
fn keys_in(text: &str) -> impl Iterator<Item = Vkey> {
    const ID: usize = "+00000000+".len();
    const BASE64: usize = 44;
    const LONGEST_NAME: usize = 255;
    let is_id =
        |id: &[u8]| matches!(id, [b'+', hex @ .., b'+'] if hex.iter().all(u8::is_ascii_hexdigit));
    let ids = text.as_bytes().windows(ID).enumerate().filter(move |(_, id)| is_id(id));
    ids.filter_map(|(at, _)| {
        let mut starts = (at.saturating_sub(LONGEST_NAME)..at).rev();
        starts.find_map(|start| text.get(start..at + ID + BASE64)?.parse().ok())
    })
}

fn unusable(path: &Path, cause: impl std::fmt::Display) -> Failure {
    Failure::new(Kind::Usage, format_args!("cannot use {}: {cause}", path.display()))
}
