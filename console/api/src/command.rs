//! The API's types for templates, commands and pre-approvals, and for what an approver sees and
//! signs.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};
pub use sigledger_core::approval::Blocked;
use sigledger_core::approval::{
    Basis, DecisionClaim, ExecutedClaim, GrantClaim, Interpreter, Manifest, OutputDelivered,
    ReleaseClaim, RevocationClaim, Signed, Template, Terms, Variable,
};
use sigledger_core::status::CommandStatus;
use sigledger_core::status::PreapprovalStatus;
use sigledger_core::{
    Digest, FormatError, Id, Name, PublicKey, Reason, Receipt, Statement, Timestamp,
};
use utoipa::{IntoParams, ToSchema};

/// How far an approver's or a sensor's clock may be behind the console's when it judges an expiry.
pub const CLOCK_SKEW: Duration = Duration::from_secs(24 * 60 * 60);
/// The most bytes in a script.
pub const MAX_SCRIPT_BYTES: usize = 256 << 10;
/// The most bytes that are kept of a command's two streams together.
pub const MAX_OUTPUT_BYTES: usize = 64 << 20;
/// The text that a sensor puts at the end of a truncated stream. It counts towards
/// [`MAX_OUTPUT_BYTES`].
pub const TRUNCATION_MARK: &str = "\n[sigledger: output cut at 64 MiB]\n";

/// Refuses an environment variable that changes how a loader, shell or interpreter behaves, or that
/// the sensor sets itself. Both the console and the sensor make this check.
pub fn check_variable(name: &Variable) -> Result<(), FormatError> {
    const NAMES: &[&str] = &[
        "CDPATH",
        "CLASSPATH",
        "ENV",
        "FPATH",
        "GCONV_PATH",
        "GLIBC_TUNABLES",
        "GLOBIGNORE",
        "HOME",
        "HOSTALIASES",
        "IFS",
        "LANG",
        "LESSCLOSE",
        "LESSOPEN",
        "LOCPATH",
        "LOGNAME",
        "NLSPATH",
        "OPTIND",
        "PATH",
        "PHPRC",
        "PROMPT_COMMAND",
        "PS4",
        "PWD",
        "RANDOM",
        "SHELL",
        "SHELLOPTS",
        "TAR_OPTIONS",
        "TMPDIR",
        "USER",
        "ZDOTDIR",
    ];
    const PREFIXES: &[&str] = &[
        "BASH",
        "GEM_",
        "GIT_",
        "JAVA_",
        "JDK_",
        "LC_",
        "LD_",
        "LUA_",
        "MALLOC_",
        "NODE_OPTIONS",
        "NODE_PATH",
        "OPENSSL_",
        "PERL",
        "PHP_",
        "PYTHON",
        "RUBY",
        "SIGLEDGER_",
    ];
    let name = name.as_str();
    if NAMES.contains(&name) || PREFIXES.iter().any(|prefix| name.starts_with(prefix)) {
        return Err(FormatError::new(
            "variable",
            format!("{name} changes how programs run; choose another name"),
        ));
    }
    Ok(())
}

/// A script, and how to run it.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Script {
    /// The exact text.
    pub text: String,
    /// The default is the program in the script's `#!` line, or else `/bin/sh`.
    pub interpreter: Option<Interpreter>,
    /// The user to run as. The default is `nobody`.
    pub user: Option<Id>,
    /// The default is 300.
    pub timeout_seconds: Option<u64>,
    /// What it reads.
    pub data_access: Option<Reason>,
    /// What it changes.
    pub side_effects: Option<Reason>,
}

/// The body of `POST /api/v1/templates/{template}/versions`, which publishes the next version.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewTemplate {
    /// The script.
    pub script: Script,
    /// The variables that a request must give.
    pub variables: Option<BTreeSet<Variable>>,
}

/// An item of `GET /api/v1/templates`. The script is the blob that it names.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct TemplateView {
    /// The name.
    pub name: Id,
    /// The version, which in a list is the newest.
    #[schema(value_type = sigledger_core::approval::TemplatePublished)]
    pub template: Template,
}

/// The body of `POST /api/v1/commands`. It has a `script` or a `template`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewCommand {
    /// The id or name of the sensor.
    pub sensor: String,
    /// An ad-hoc script.
    pub script: Option<Script>,
    /// The name of a template.
    pub template: Option<Id>,
    /// Its version. The default is the newest.
    pub version: Option<u64>,
    /// The script's environment. It goes into the entry, for ever.
    pub variables: Option<BTreeMap<Variable, String>>,
    /// Why, for the approver.
    pub reason: Reason,
    /// How long it may wait. The default, and the most, is 7 days.
    pub ttl_seconds: Option<u64>,
}

/// The answer to `POST /api/v1/commands`.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct CreatedCommand {
    /// The command's id.
    pub id: Id,
    /// The link for its approvers.
    pub link: Link,
    /// The receipt of `command.requested`.
    pub receipt: Receipt,
}

/// What lets someone with no account read one command. It lets them do nothing else.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Link {
    /// What follows the console's URL: `/approve/...`. It answers with an [`ApprovalView`].
    pub path: String,
    /// When it stops working.
    pub expires_at: Timestamp,
}

/// The query of `GET /api/v1/commands` and `GET /api/v1/preapprovals`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct BySensor {
    /// Only those of the sensors with these ids or names, with commas or line feeds between them.
    pub sensor: Option<String>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
    /// The most items to return, from 1 to 1000. The default is 100.
    pub limit: Option<usize>,
}

/// An item of `GET /api/v1/commands`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CommandView {
    /// The id.
    pub id: Id,
    /// `awaiting_approval`, `approved`, `expired`, `rejected`, `dispatched`, `refused`,
    /// `awaiting_release`, `released`, `withheld`, `delivered`, `executed` if there is no output
    /// that can be released, or `cannot_run` if it is blocked for good before it expires.
    #[schema(value_type = String)]
    pub status: CommandStatus,
    /// What keeps it from running, or its result or output from arriving. It is absent if nothing does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub blocked: Option<Blocked>,
    /// The name that its sensor gave itself.
    pub sensor_name: Option<Name>,
    /// The index of its request.
    pub index: u64,
    /// The time of its request.
    pub requested_at: Timestamp,
    /// What was asked for.
    pub manifest: Manifest,
    /// The manifest's digest. An approver recomputes it.
    pub manifest_digest: Digest,
    /// Who has approved it.
    pub approvals: Vec<Signed>,
    /// Who rejected or withdrew it. It is absent if nobody did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rejection: Option<Veto>,
    /// The approval that it was dispatched on.
    pub dispatched_on: Option<Basis>,
    /// What the sensor signed after running it.
    pub result: Option<ExecutedClaim>,
    /// Who has released its output.
    pub releases: Vec<Signed>,
    /// Who withheld its output. It is absent if nobody did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub withholding: Option<Veto>,
    /// The blobs of its output, each a 32-byte salt and then the stream.
    pub delivered: Option<OutputDelivered>,
    /// Why it was rejected or refused, or its output withheld.
    pub reason: Option<Reason>,
    /// The names of the approvers who decided on it or can, by their ids. It is absent if none has a
    /// name.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub approver_names: BTreeMap<Id, Name>,
    /// The pinned keys that cannot approve or release it. It is absent if there are none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub barred: Option<Barred>,
}

impl CommandView {
    /// Whether the approver with this id requested the command, and so cannot approve or release it.
    pub fn bars(&self, approver: &Id) -> bool {
        self.barred.as_ref().is_some_and(|barred| barred.approvers.contains(approver))
    }
}

/// The pinned keys of a command's requester, on a host that does not allow self-approval.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Barred {
    /// The ids of the keys.
    pub approvers: Vec<Id>,
    /// Whom to ask instead, in words that follow "Ask".
    pub ask: String,
}

/// The decision that rejected a command or withheld its output.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Veto {
    /// The index of its entry.
    pub index: u64,
    /// The id of the approver who signed it, or null if an operator or the console decided.
    pub approver: Option<Id>,
}

/// What a sensor has reported of its approvers.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct Approvers {
    /// The keys that are pinned.
    pub keys: Vec<PublicKey>,
    /// How many of them it takes.
    pub quorum: u32,
    /// Whether an operator's word is enough instead.
    pub operator_only: bool,
    /// Whether the requester of a command may approve it, and release its output.
    #[serde(default)]
    pub self_approval: bool,
}

/// An item of `GET /api/v1/approvers`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ApproverView {
    /// The id of the key.
    pub id: Id,
    /// The public key.
    pub key: PublicKey,
    /// The operator's name, or else the one that an admin gave the key, unless it was erased.
    pub name: Option<Name>,
    /// The operator whose signing key this is or was.
    pub operator: Option<Id>,
    /// How many enrolled sensors have the key pinned.
    pub sensors: u64,
}

/// The body of `POST /api/v1/approvers`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewApproverName {
    /// The Ed25519 public key, in OpenSSH's form, PEM or base64. For a key that has been pinned or
    /// named, its id or present name is enough.
    pub approver: String,
    /// The name. It goes into a blob that can be erased.
    pub name: Name,
    /// Why. It goes into the entry, for ever, so it should name nobody.
    pub reason: Option<Reason>,
}

/// An item of `GET /api/v1/preapprovals`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PreapprovalView {
    /// The id, which comes from the terms.
    pub id: Id,
    /// `active`, `revoked`, `spent`, `expired`, `short_of_quorum`, or `ended` if it is blocked for good
    /// before it expires.
    #[schema(value_type = String)]
    pub status: PreapprovalStatus,
    /// What keeps it from being used. It is absent if nothing does.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub blocked: Option<Blocked>,
    /// What it covers.
    pub terms: Terms,
    /// Who has signed it.
    pub signers: Vec<Signed>,
    /// How many commands have been dispatched under it.
    pub used: u32,
}

/// What an approver's link shows. It is all the console's word: recompute each digest.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ApprovalView {
    /// The origin that claims name.
    pub origin: String,
    /// The command.
    pub command: CommandView,
    /// Its script.
    pub script: String,
    /// The receipt of its `command.executed`, which holds the sensor's own statement.
    pub executed: Option<Receipt>,
    /// Its sensor's approvers.
    pub approvers: Approvers,
    /// The pre-approvals of its template on its sensor.
    pub preapprovals: Vec<PreapprovalView>,
}

/// The body of `POST /api/v1/approvals`. It needs no API key: the signature is the authority.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = SignedApproval)]
pub enum Approval {
    /// It becomes `command.approved` or `command.rejected`.
    #[schema(value_type = Object)]
    Command(Statement<DecisionClaim>),
    /// It becomes `output.released` or `output.withheld`.
    #[schema(value_type = Object)]
    Output(Statement<ReleaseClaim>),
    /// It becomes `preapproval.granted`.
    #[schema(value_type = Object)]
    Grant(Statement<GrantClaim>),
    /// It becomes `preapproval.revoked`.
    #[schema(value_type = Object)]
    Revocation(Statement<RevocationClaim>),
}

/// An item of `GET /api/v1/code-keys`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct CodeKeyView {
    /// The id.
    pub id: Id,
    /// The public key.
    pub key: PublicKey,
    /// The index of the entry that activated it.
    pub index: u64,
    /// Whether it signs manifests now.
    pub active: bool,
}
