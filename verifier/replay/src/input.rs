//! Parses the small texts that people hand over: keys, checkpoints and proofs. They may have been
//! through an editor or an e-mail.

use std::io::{self, Read};

use sigledger_core::{Checkpoint, FormatError, Proof, Vkey, text};

const SIGNATURE_MARK: &str = "\u{2014} ";

/// Parses a checkpoint, after undoing what editors do to white space. No line of a checkpoint can
/// start or end with a space, and its only blank line comes before the signatures, so nothing that
/// was signed is lost.
pub fn parse_checkpoint(text: &str) -> Result<Checkpoint, FormatError> {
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

/// Parses a `.tlog-proof`, with the same tolerance as [`parse_checkpoint`]. The checkpoint in a
/// proof starts three lines before its first signature.
pub fn parse_proof(text: &str) -> Result<Proof, FormatError> {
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

/// Reads `from` to its end, and fails if it has more than `limit` bytes.
pub fn read_bounded(from: &mut dyn Read, limit: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if from.take(limit + 1).read_to_end(&mut bytes)? as u64 > limit {
        return Err(io::Error::other(format!("it is larger than the limit of {limit} bytes")));
    }
    Ok(bytes)
}

/// Finds the one vkey in a text. The key may have words around it, and may be wrapped and quoted as
/// in an e-mail.
pub fn find_key(pasted: &str) -> Result<Vkey, FormatError> {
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

/// Finds every vkey in a text that has no white space.
///
/// A vkey ends in `+`, its id, `+` and its base64. The id is a hash that covers the key's name, so
/// only one of the places where the name could start gives a valid key.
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
