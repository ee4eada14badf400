//! The API's types for recording, searching and exporting entries.

use serde::{Deserialize, Serialize};
use sigledger_core::json::Json;
use sigledger_core::ledger::HandoverClaim;
use sigledger_core::signing::Signer;
use sigledger_core::{Id, Name, Reason, Receipt, Statement, Timestamp, Vkey};
use utoipa::{IntoParams, ToSchema};

/// The headers in which the download of an export gives the start and the end of the period that it
/// really covers, and its number of entries.
pub const EXTENT_HEADERS: [&str; 3] = ["sigledger-from", "sigledger-until", "sigledger-rows"];

/// The body of `POST /api/v1/events`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewEvent {
    /// The system that reports it. The entry's subject is `source:<source>`.
    pub source: Id,
    /// What happened.
    pub name: Name,
    /// What it happened to. Search finds the entry by it.
    pub about: Option<Name>,
    /// Any JSON. It goes into the entry, for ever, and the entry must fit in 65,535 bytes.
    #[schema(value_type = Value)]
    pub data: Json,
}

/// The query of `GET /api/v1/entries`. An entry must match every filter.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Search {
    /// The subject: `kind:id`, `kind:name`, or an id or name alone. A sensor matches the entries
    /// about its commands too. This filter, `actor` and `mentions` each take up to 100 values, with
    /// commas or line feeds between them. A name that holds a comma needs a line of its own.
    pub subject: Option<String>,
    /// The actor, in the same forms. An operator matches their API keys' entries too.
    pub actor: Option<String>,
    /// Types such as `sensor.enrolled`, or families such as `sensor.*`, with commas between them.
    #[serde(rename = "type")]
    pub kind: Option<String>,
    /// Anything that the entry names: a subject or actor in the same forms, a certificate's
    /// fingerprint or serial, or an event's `about`.
    pub mentions: Option<String>,
    /// Only entries dated this or later.
    #[param(value_type = Option<String>)]
    pub since: Option<Timestamp>,
    /// Only entries dated before this. Neither time may be in the future.
    #[param(value_type = Option<String>)]
    pub until: Option<Timestamp>,
    /// Newest first, instead of oldest first.
    pub reverse: Option<bool>,
    /// The `next` of the page before, which is the index of the last entry on it.
    pub cursor: Option<u64>,
    /// The most items to return, from 1 to 1000. The default is 100.
    pub limit: Option<usize>,
}

/// An item of `GET /api/v1/entries`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Found {
    /// The entry's position.
    pub index: u64,
    /// The entry's line, exactly as stored.
    pub entry: String,
    /// What an entry in an operator's name rests on. It is `signed`, or else the console's word:
    /// `unsigned_grant` if the entry gives trust, and `unsigned` if not. It is null for other
    /// actors, and for an entry that is itself a signature.
    pub assurance: Option<String>,
    /// The id of the proposal of which the entry is a signed step.
    pub proposal: Option<Id>,
    /// The signatures of that proposal.
    #[serde(default)]
    pub signers: Vec<Signer>,
}

/// The body of `POST /api/v1/exports`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewExport {
    /// How many entries to export. The default is all, ending with the export's own.
    pub size: Option<u64>,
    /// Makes it an extract of the subject with this `kind:id`, id or name. A sensor's has its
    /// commands too.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub subject: Option<String>,
    /// Makes it an extract of the period that starts then. With no `until`, that runs to the end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub since: Option<Timestamp>,
    /// The first moment after that period, which must not be in the future. With no `since`, the
    /// period starts with the ledger.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub until: Option<Timestamp>,
    /// Whether to include the released output of commands.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub with_output: bool,
    /// The view that will be downloaded. If that would be refused, so is this, and nothing is recorded.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub view: Option<PlannedView>,
}

/// A request to `GET /api/v1/exports/{index}/{format}` that is yet to be made.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PlannedView {
    /// Its format. The default is `html`, the audit report.
    pub format: Option<String>,
    /// Its query.
    #[serde(default)]
    pub query: ViewQuery,
}

/// The query of `GET /api/v1/exports/{index}`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct BundleQuery {
    /// Leaves out operators' names and e-mail addresses, passkeys' names, sensors' addresses and
    /// the output of commands.
    pub without_personal: Option<bool>,
}

/// The body of `POST /api/v1/ledger-keys`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewLedgerKey {
    /// How long checkpoints carry the old key's signature too. The default is 30 days.
    pub overlap_seconds: Option<u64>,
    /// Why. It goes into the entry, for ever.
    pub reason: Option<Reason>,
}

/// The answer to `POST /api/v1/ledger-keys`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct LedgerKeyRotated {
    /// The receipt, whose entry names the new key.
    #[serde(flatten)]
    pub receipt: Receipt,
    /// The names of the witnesses whose operators must add the new key. `GET /api/v1/witnesses` shows
    /// which of them still have to.
    #[serde(default)]
    pub witnesses_to_follow: Vec<String>,
}

/// The body of `POST /api/v1/recovery-keys`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewRecoveryKey {
    /// The statement of the recovery key in force, and then that of its successor.
    #[schema(value_type = Vec<Object>, min_items = 2, max_items = 2)]
    pub statements: [Statement<HandoverClaim>; 2],
    /// Why. It goes into the entry, for ever.
    pub reason: Option<Reason>,
}

/// The body of `POST /api/v1/erasures`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewErasure {
    /// Whose personal blobs: `operator:`, `approver:`, `sensor:` or `command:`, and then an id or a name. Or
    /// which script: `script:`, and then a command's id or `TEMPLATE@VERSION`.
    pub subject: String,
    /// Why. It goes into the entry, for ever, so it should name nobody.
    pub reason: Option<Reason>,
}

/// An item of `GET /api/v1/witnesses`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct WitnessView {
    /// What the policy calls it.
    pub name: String,
    /// Its vkey.
    pub vkey: String,
    /// The size that it last cosigned.
    pub size: Option<u64>,
    /// When, by its own clock.
    pub at: Option<Timestamp>,
    /// Why it has not cosigned since.
    pub error: Option<String>,
    /// The least time between two requests to it, if it is asked.
    pub interval_seconds: Option<u64>,
    /// The ledger's current key, if the witness has yet to follow it. Its operator must add this.
    pub key_to_add: Option<Vkey>,
}

/// The query of `GET /api/v1/exports/{index}/{format}`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams, ToSchema)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct ViewQuery {
    /// From the start of this month, day or time, such as `2026-10` or `2026-10-01T09:00Z`.
    pub from: Option<String>,
    /// To the end of this one, which the export must reach. The default is its last entry.
    pub to: Option<String>,
    /// Types, or families such as `sensor.*`, with commas between them. Not for a report.
    #[serde(rename = "type")]
    pub types: Option<String>,
    /// Ids or names, with or without `kind:`, with commas between them. Not for a report.
    #[serde(rename = "subject")]
    pub subjects: Option<String>,
    /// Shows operators by their ids, and not by their names.
    pub without_personal: Option<bool>,
    /// The losses to accept: `history-abandoned`, `content-missing`, or both with a comma.
    pub allow: Option<String>,
}
