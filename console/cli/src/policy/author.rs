//! Signing and checking a pack, with no console.

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Args;
use serde_json::json;
use sigledger_api::policy::{File, claim_of};
use sigledger_core::{Id, PublicKey, Statement};
use sigledger_runtime::key_files;
use sigledger_runtime::values::quoted;
use sigledger_server::policy::pack::{MANIFEST, Manifest, Pack};

use super::{common, folder};
use crate::consent::Consent;
use crate::origin::Origin;
use crate::output;

/// The start of the script that `prepare` prints. OpenSSL signs with Ed25519 only from a file.
const SCRIPT: &str = r#"(
set -e
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT
sign() {
  { echo "$1"; cat < "$2"; } > "$work/message"
  openssl pkeyutl -sign -rawin -inkey "${KEY:?set it to the file of the private key}" \
    -in "$work/message" -out "$work/signature"
  openssl base64 -in "$work/signature" -out "$2.sig"
}"#;

#[derive(Args)]
#[command(after_help = "Examples:
  sigledger policy sign rules --key policy.key --name baseline --version 1 --vkey ledger.vkey
  sigledger policy sign rules --key policy.key --version 2")]
pub(super) struct Sign {
    /// The private policy key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    #[command(flatten)]
    draft: Draft,
    #[command(flatten)]
    consent: Consent,
}

#[derive(Args)]
#[command(after_help = "Example:
  sigledger policy prepare rules --name baseline --version 1 --vkey ledger.vkey > sign.sh
  KEY=policy.key sh sign.sh")]
pub(super) struct Prepare {
    #[command(flatten)]
    draft: Draft,
}

#[derive(Args)]
#[command(after_help = "Example:\n  sigledger policy verify rules --key policy.pub")]
pub(super) struct Verify {
    /// The pack's folder
    dir: PathBuf,
    /// The public policy key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
}

// The folder to sign, with the name and version that it gets.
#[derive(Args)]
struct Draft {
    /// The pack's folder
    dir: PathBuf,
    /// The policy's name [default: as in the folder's pack.json]
    #[arg(long)]
    name: Option<Id>,
    /// A number above that of every published version
    #[arg(long, value_name = "N", value_parser = common::version())]
    version: u64,
    #[command(flatten)]
    origin: Origin,
}

impl Sign {
    pub(super) fn run(self, json: bool) -> Result<()> {
        let key = key_files::read_private(&self.key)?;
        let (manifest, mut files) = self.draft.read()?;
        let names = output::joined(files.iter().map(|file| &file.name)).unwrap_or_default();
        let act = format!("issue {} ({names}) for {}", manifest.title(), manifest.origin);
        self.consent.ask(key.public(), act)?;
        for file in &mut files {
            file.sig = Some(key.sign(&file.name.context(), &file.content));
        }
        let sig = Statement::sign(manifest.claim.clone(), &manifest.origin, &key).signature();
        let pack = Pack { manifest, sig, files };
        folder::write_signatures(&pack, &self.draft.dir)?;
        report("Signed", &pack.manifest, key.public(), json)
    }
}

impl Prepare {
    pub(super) fn run(self, json: bool) -> Result<()> {
        let (manifest, files) = self.draft.read()?;
        folder::write_manifest(&manifest, &self.draft.dir)?;
        let call = |message: &str, name: &str| {
            let context = message.lines().next().unwrap_or_default();
            format!("sign {context} {}", quoted(&self.draft.dir.join(name).to_string_lossy()))
        };
        let mut script: Vec<_> = SCRIPT.lines().map(str::to_owned).collect();
        script.extend(files.iter().map(|file| call(&file.name.context(), file.name.as_str())));
        script.push(call(&Statement::message(&manifest.claim, &manifest.origin), MANIFEST));
        script.push(")".to_owned());
        if json {
            let claim = Statement::fields(&manifest.claim, &manifest.origin);
            return output::json(&json!({ "claim": claim, "script": script.join("\n") }));
        }
        script.iter().try_for_each(output::line)?;
        output::remark(format!(
            "Wrote {MANIFEST} for {}. Nothing is signed yet.",
            manifest.title()
        ));
        output::remark(
            "Set KEY to the private key's file, and run the commands from where you are now.",
        );
        Ok(())
    }
}

impl Verify {
    pub(super) fn run(self, json: bool) -> Result<()> {
        let key = key_files::read_public(&self.key)?;
        let pack = folder::read_pack(&self.dir)?;
        pack.check(key)?;
        report("Verified", &pack.manifest, key, json)
    }
}

impl Draft {
    fn read(&self) -> Result<(Manifest, Vec<File>)> {
        let files = folder::read_files(&self.dir)?;
        // A `pack.json` that cannot be read may belong to another program, so it is not replaced.
        let earlier = folder::read_manifest(&self.dir)
            .with_context(|| format!("repair or remove the old {MANIFEST} first"))?;
        let (name, origin) = earlier.map(|old| (old.claim.policy, old.origin)).unzip();
        let needs = |what| format!("give {what}: {} has no {MANIFEST} yet", self.dir.display());
        let name = self.name.clone().or(name).with_context(|| needs("--name"))?;
        let origin = self.origin.read()?.or(origin).with_context(|| needs("--vkey or --origin"))?;
        Ok((Manifest { claim: claim_of(name, self.version, &files)?, origin }, files))
    }
}

fn report(done: &str, manifest: &Manifest, key: PublicKey, json: bool) -> Result<()> {
    let Manifest { claim, origin } = manifest;
    if json {
        return output::json(&json!({ "claim": Statement::fields(claim, origin), "key": key }));
    }
    output::line(format!("{done} {}, for {origin}, with key {}:", manifest.title(), key.id()))?;
    claim.files.iter().try_for_each(|file| output::line(format!("  {}", file.name)))
}
