//! Writes an entry as an RFC 5424 syslog message.

use sigledger_core::meaning::Severity;
use sigledger_core::text::visible;

use super::record::{Record, backslashed, cut, one_line};

/// The facility "log audit".
const FACILITY: u8 = 13;
/// A private SD-ID needs an enterprise number. The project has none, so this is the one that RFC
/// 5612 sets aside for examples.
const SD_ID: &str = "sigledger@32473";
/// Receivers cut a longer message by default, which would break its structured data.
const MAX_BYTES: usize = 8000;
const MAX_TEXT_BYTES: usize = 1000;
/// The limit on a parameter's value. The longest reason fits, unless it is full of escaped
/// characters.
const MAX_VALUE_BYTES: usize = 2000;
/// The limit on the names of the signers, and on their fingerprints.
const MAX_SIGNERS_BYTES: usize = 520;

pub(super) fn line(record: &Record<'_>) -> String {
    let mut line = format!("{} [{SD_ID}", header(record));
    let parameters = [
        ("index", Some(record.index.to_string())),
        ("leaf_hash", Some(record.leaf_hash.to_string())),
        ("origin", Some(record.origin.to_owned())),
        ("subject", Some(record.subject.to_string())),
        ("subject_name", record.subject_name.as_ref().map(ToString::to_string)),
        ("actor", Some(record.actor.to_string())),
        ("reason", record.reason.map(str::to_owned)),
    ];
    for (name, value) in parameters.into_iter().filter_map(|(name, value)| Some((name, value?))) {
        line += &parameter(name, &cut(&visible(&value), MAX_VALUE_BYTES));
    }
    let names = ["assurance", "signed_by", "signing_keys", "proposal"];
    let signed = names.into_iter().zip(record.signature_fields());
    let signed: String = (signed.filter(|(_, value)| !value.is_empty()))
        .map(|(name, value)| parameter(name, &cut(&value, MAX_SIGNERS_BYTES)))
        .collect();
    let text = cut(&record.message, MAX_TEXT_BYTES);
    // A byte order mark declares UTF-8. ASCII needs none, and many receivers show it.
    let end = format!("{signed}] {}{text}", if text.is_ascii() { "" } else { "\u{feff}" });
    let json = one_line(record.data);
    let data = parameter("data", &json);
    if line.len() + data.len() + end.len() <= MAX_BYTES {
        line += &data;
    } else {
        line += &parameter("data_omitted_bytes", &json.len().to_string());
    }
    line + &end
}

/// Returns the part of the message before the structured data. The host name is taken from the
/// ledger's origin.
pub(super) fn header(record: &Record<'_>) -> String {
    let severity = match record.severity() {
        Severity::Routine => 6,
        Severity::Notable => 5,
        Severity::Serious => 4,
    };
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b".-".contains(&byte);
    let host = record.origin.split(['/', ':']).next();
    let host = host.filter(|host| (1..=255).contains(&host.len()) && host.bytes().all(plain));
    let (priority, host) = (FACILITY * 8 + severity, host.unwrap_or("-"));
    format!("<{priority}>1 {} {host} sigledger - {}", record.at, record.kind)
}

fn parameter(name: &str, value: &str) -> String {
    format!(" {name}=\"{}\"", backslashed(value, &['"', '\\', ']']))
}
