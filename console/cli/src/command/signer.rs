//! Signs an approver's statement, with a key file, ssh-agent or OpenSSL, and sends it to the ledger.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use clap::{ArgGroup, Args};
use serde::Deserialize;
use serde_json::{Value, json};
use sigledger_api::command::Approval;
use sigledger_core::{
    Claim, PublicKey, Reason, Receipt, Signature, Statement, Timestamp, Vkey, json, text,
};
use sigledger_host as host;
use sigledger_runtime::values::quoted;
use sigledger_server::commands::script::armor;

use super::approver_key::{self, ApproverKey};
use super::receipt;
use super::sheet::Sheet;
use crate::consent::Consent;
use crate::session::Session;
use crate::{origin, output};

const APPROVALS: &str = "/api/v1/approvals";
/// The first line of every message that is signed.
const CONTEXT: &str = "sigledger-statement-v1";
const SIGNATURE_BYTES: u64 = 64;

#[derive(Args)]
#[command(group(ArgGroup::new("step").args(["prepare", "message"]).conflicts_with("key")))]
pub(super) struct SignerArgs {
    /// Your Ed25519 private key, in PEM or from OpenSSH; or the .pub file of a key in ssh-agent
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    /// Why. It goes into the ledger, for ever
    #[arg(long, value_name = "TEXT", allow_hyphen_values = true)]
    pub(super) reason: Option<Reason>,
    /// The ledger's vkey, or a file that holds it, to check the console's receipt with
    #[arg(long, value_name = "VKEY_OR_FILE")]
    vkey: Option<String>,
    #[command(flatten)]
    consent: Consent,
    /// Your public key, to sign with OpenSSL in place of --key
    #[arg(long, value_name = "PUB", requires = "step", conflicts_with = "key")]
    public_key: Option<PathBuf>,
    /// Write the bytes to sign in this file, and print the OpenSSL command
    #[arg(long, value_name = "FILE", requires = "public_key")]
    prepare: Option<PathBuf>,
    /// The file that --prepare wrote
    #[arg(long, value_name = "FILE", requires_all = ["public_key", "signature"])]
    message: Option<PathBuf>,
    /// The signature of that file: base64, or a file that holds it
    #[arg(long, value_name = "BASE64_OR_FILE", requires = "message", conflicts_with_all = ["key", "prepare"])]
    signature: Option<String>,
    /// Send nothing, and print the signature, to paste into the link's page
    #[arg(long)]
    print: bool,
    /// Ask the console nothing, and read the command from this file, which the link's page offers
    #[arg(long, value_name = "FILE", requires = "print")]
    from: Option<PathBuf>,
}

/// The approver's key, and the time and reason of the statement. With a prepared message, the time
/// and reason are taken from that message.
pub(super) struct Signer {
    pub(super) key: PublicKey,
    pub(super) at: Timestamp,
    pub(super) reason: Option<Reason>,
    /// A file with a saved answer of the link, which is read instead of asking the console.
    pub(super) from: Option<PathBuf>,
    method: SigningMethod,
    pub(super) vkey: Option<Vkey>,
    print: bool,
}

enum SigningMethod {
    Key { key: ApproverKey, consent: Consent },
    Prepare(PathBuf),
    Signed { fields: Value, signature: Signature },
}

/// A claim that is ready to be signed.
pub(super) struct Proposal<'a, C> {
    pub(super) claim: C,
    pub(super) origin: &'a str,
    pub(super) wrap: fn(Statement<C>) -> Approval,
    /// What signing does, such as "approve command 5d41".
    pub(super) act: String,
}

impl SignerArgs {
    pub(super) fn load(self) -> Result<Signer> {
        let Self {
            key,
            mut reason,
            consent,
            public_key,
            prepare,
            message,
            signature,
            print,
            from,
            ..
        } = self;
        let vkey = self.vkey.as_deref().map(origin::read_vkey).transpose()?;
        let mut at = host::now();
        let (key, method) = match (key, public_key, prepare, message.zip(signature)) {
            (Some(key), ..) => {
                let key = ApproverKey::read(&key)?;
                (key.public(), SigningMethod::Key { key, consent })
            }
            (_, Some(key), Some(file), _) => {
                (approver_key::read_public(&key)?, SigningMethod::Prepare(file))
            }
            (_, Some(key), _, Some((message, signature))) => {
                let (fields, signed_at, signed_reason) = read_message(&message)
                    .with_context(|| format!("cannot use the message {}", message.display()))?;
                let method =
                    SigningMethod::Signed { fields, signature: read_signature(&signature)? };
                (at, reason) = (signed_at, reason.or(signed_reason));
                (approver_key::read_public(&key)?, method)
            }
            _ => bail!("give --key FILE, or --public-key PUB to sign with OpenSSL"),
        };
        Ok(Signer { key, at, reason, from, method, vkey, print })
    }
}

impl Signer {
    /// Shows the sheet. Then, depending on the options, writes the message to be signed, prints the
    /// signed statement, or sends it and checks the receipt.
    pub(super) fn finish<C: Claim>(
        self,
        session: &Session,
        sheet: Sheet,
        Proposal { claim, origin, wrap, act }: Proposal<'_, C>,
    ) -> Result<()> {
        // With --print there will be no receipt to check with the vkey, so its origin is compared
        // here.
        if let Some(own) = self.vkey.as_ref().filter(|_| self.print).map(Vkey::first_origin) {
            ensure!(own == origin, "this is for the ledger {origin}, and --vkey is of {own}");
        }
        // A closed pipe is a failure here, because the approver has not seen the whole sheet.
        sheet
            .print(session.json || self.print)
            .map_err(|error| anyhow!("nothing was signed: {error:#}"))?;
        let statement = match self.method {
            SigningMethod::Prepare(file) => {
                return prepare(&file, &Statement::message(&claim, origin), &act, session.json);
            }
            SigningMethod::Key { key, consent } => {
                consent.ask(self.key, &act)?;
                let signature = key.sign(Statement::message(&claim, origin).as_bytes());
                Statement::assemble(
                    claim,
                    origin,
                    self.key,
                    signature.context("nothing was signed")?,
                )
            }
            SigningMethod::Signed { fields, signature } => {
                if let Some(field) = difference(&Statement::fields(&claim, origin), &fields) {
                    bail!(
                        "the message was not prepared to {act} with these options: its `{field}` differs"
                    );
                }
                let statement = Statement::assemble(claim, origin, self.key, signature);
                ensure!(
                    statement.open(origin).is_ok(),
                    "the signature does not hold: key {} must sign the message exactly as \
                     --prepare wrote it, with -rawin",
                    self.key.id()
                );
                statement
            }
        };
        if self.print {
            let approval = wrap(statement);
            output::remark(format!(
                "Signed, to {act}. Nothing was sent: paste this into the link's page."
            ));
            return match session.json {
                true => output::json(&approval),
                false => output::raw(armor::write(&approval)),
            };
        }
        let sent = json!(statement);
        let logged = || {
            let receipt: Receipt = session.client.append(APPROVALS, &wrap(statement), None)?;
            receipt::check(&receipt, &sent, self.vkey.as_ref()).map(|()| receipt)
        };
        let receipt = logged()
            .context("the console may hold your signature, and has not shown that it logged it")?;
        if session.json {
            return output::json(&receipt);
        }
        output::line(format!(
            "Signed with key {}, to {act} (entry {}).",
            self.key.id(),
            receipt.index
        ))?;
        if self.vkey.is_none() {
            output::remark(
                "The receipt was not checked against the ledger's key; --vkey does that.",
            );
        }
        Ok(())
    }
}

fn prepare(file: &Path, message: &str, act: &str, json: bool) -> Result<()> {
    ensure!(
        file.metadata().map_or(true, |old| {
            old.is_file() && (old.len() == 0 || read_message(file).is_ok())
        }),
        "{} exists, and is not an earlier message; nothing was changed",
        file.display()
    );
    host::write_durably(file, message.as_bytes(), 0o644)
        .with_context(|| format!("cannot write {}", file.display()))?;
    let name = quoted(&file.to_string_lossy());
    let command =
        format!("openssl pkeyutl -sign -rawin -inkey \"$KEY\" -in {name} | openssl base64 -A");
    if json {
        let file = file.to_string_lossy();
        return output::json(&json!({ "file": file, "message": message, "command": command }));
    }
    output::line(format!(
        "Nothing is signed yet. To {act}, set KEY to your private key's file and run:"
    ))?;
    output::line(format!("  {command}"))?;
    output::line(format!(
        "Then repeat this command with --message {name} --signature BASE64 in place of --prepare."
    ))
}

/// Reads a prepared message, and returns the fields of its claim, its time and its reason.
fn read_message(path: &Path) -> Result<(Value, Timestamp, Option<Reason>)> {
    let message = host::read_text(path)?;
    let claim = message.trim().strip_prefix(CONTEXT);
    let claim = claim.with_context(|| format!("expected what --prepare wrote, from {CONTEXT}"))?;
    let fields = json::parse(claim.trim().as_bytes())?;
    let at = Timestamp::deserialize(&fields["at"]).context("its `at` is not a time")?;
    let reason = Option::deserialize(&fields["reason"]).context("its `reason` is not a reason")?;
    Ok((fields, at, reason))
}

/// Returns the name of a field in which two claims differ, if there is one.
fn difference<'a>(expected: &'a Value, found: &'a Value) -> Option<&'a str> {
    let names =
        [expected, found].into_iter().filter_map(Value::as_object).flat_map(|object| object.keys());
    let mut names = ["kind", "command"].into_iter().chain(names.map(String::as_str));
    names.find(|name| expected.get(name) != found.get(name))
}

/// Reads a signature from pasted base64, or from a file that holds base64 or OpenSSL's raw bytes.
fn read_signature(given: &str) -> Result<Signature> {
    let parse = |pasted: &str| format!("{}==", text::word(pasted).trim_end_matches('=')).parse();
    if let Ok(signature) = parse(given) {
        return Ok(signature);
    }
    let path = Path::new(given);
    let pasted = match path.metadata() {
        Ok(file) if file.len() == SIGNATURE_BYTES => {
            fs::read(path).map(|raw| BASE64_STANDARD.encode(raw))
        }
        _ => host::read_text(path).map(|text| text.to_string()),
    };
    let pasted = match pasted {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            bail!("--signature is neither a file nor the 88 characters of a signature in base64")
        }
        pasted => pasted.with_context(|| format!("cannot read the signature {given}"))?,
    };
    parse(&pasted).ok().with_context(|| {
        let found = text::word(&pasted).chars().count();
        format!("{given} holds no signature: it must be 88 characters of base64 alone, not {found}")
    })
}
