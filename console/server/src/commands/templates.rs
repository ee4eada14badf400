//! Templates: named, versioned scripts that approvers can pre-approve.

use axum::http::StatusCode;
use sigledger_api::command::{MAX_SCRIPT_BYTES, NewTemplate, Script, TemplateView, check_variable};
use sigledger_api::{Page, Paging};
use sigledger_core::approval::{Interpreter, Program, Template, Variable};
use sigledger_core::{BlobRef, Digest, Draft, Id, Receipt};
use sigledger_runtime::callers::{Operator, Viewer};
use sigledger_runtime::http::{Answer, Refusal, page_by_id};
use sigledger_runtime::{Runtime, names};
use sigledger_store::{Proposal, View};

const DEFAULT_USER: &str = "nobody";
const DEFAULT_TIMEOUT_SECONDS: u64 = 300;

/// Returns one page of the templates, each in its newest version.
pub(crate) fn list(runtime: &Runtime, _: &Viewer, paging: &Paging) -> Answer<Page<TemplateView>> {
    let view = runtime.ledger.view()?;
    let show = |name: &Id, template: &Template| TemplateView {
        name: name.clone(),
        template: template.clone(),
    };
    page_by_id(view.state().approvals().templates(), paging, show)
}

/// Returns one version of a template.
pub(crate) fn show(runtime: &Runtime, _: &Viewer, name: Id, version: u64) -> Answer<TemplateView> {
    find(&*runtime.ledger.view()?, &name, Some(version))
}

/// Publishes the next version of a template, which is version 1 if the name is new.
pub(crate) async fn publish(caller: &Operator, name: &Id, new: NewTemplate) -> Answer<Receipt> {
    caller
        .append(&new, |view, _| {
            let variables = new.variables.clone().unwrap_or_default();
            check_variables(&variables)?;
            let name = &names::spelling(view, "template", name)?;
            let version = view.state().approvals().newest_version(name) + 1;
            let template = Template { version, variables, ..ad_hoc(&new.script)? };
            Ok(Proposal::from(Draft::new(caller.actor(), name, template))
                .blob(new.script.text.clone().into()))
        })
        .await
}

/// Returns one version of a template, by default the newest, with its name as the ledger spells it.
pub(crate) fn find(view: &View, name: &Id, version: Option<u64>) -> Answer<TemplateView> {
    let (approvals, name) = (view.state().approvals(), &names::spelling(view, "template", name)?);
    let found = approvals.template(name, version.unwrap_or_else(|| approvals.newest_version(name)));
    let version = version.map(|version| format!("version {version} of ")).unwrap_or_default();
    found
        .map(|template| TemplateView { name: name.clone(), template: template.clone() })
        .ok_or_else(|| Refusal::not_found(format!("There is no {version}template {name}.")))
}

/// Returns the program that a script's `#!` line names, or else `/bin/sh`. Approvers sign one path
/// with no options, so a line that needs more is refused.
fn interpreter_of(script: &str) -> Answer<Interpreter> {
    let line = script.lines().next().and_then(|line| line.strip_prefix("#!"));
    let words = Vec::from_iter(line.unwrap_or_default().split_whitespace());
    let path = match words[..] {
        [] | ["/usr/bin/env", "sh"] => "/bin/sh",
        ["/usr/bin/env", "bash"] => "/bin/bash",
        [path] => path,
        _ => "",
    };
    path.parse().map_err(|_| {
        let advice = "The script's #! line is more than one absolute path. Give that path as the \
            interpreter (--interpreter), and set any options in the script, as in `set -e`.";
        invalid(advice).at("interpreter")
    })
}

/// Checks a script and fills in its defaults. The result is a template with version 0.
pub fn ad_hoc(script: &Script) -> Answer<Template> {
    let Script { text, interpreter, user, timeout_seconds, data_access, side_effects } =
        script.clone();
    if text.trim().is_empty() || text.len() > MAX_SCRIPT_BYTES || text.contains('\0') {
        return Err(invalid(
            "A script is text of at most 256 KiB, with something in it and no NUL.",
        ));
    }
    let program = Program {
        script: Digest::of(text.as_bytes()),
        interpreter: interpreter.map_or_else(|| interpreter_of(&text), Ok)?,
        user: user.map_or_else(|| DEFAULT_USER.parse(), Ok).map_err(Refusal::internal)?,
        timeout_seconds: timeout_seconds.unwrap_or(DEFAULT_TIMEOUT_SECONDS),
    };
    Ok(Template {
        version: 0,
        program,
        blob: BlobRef::of(text.as_bytes()),
        variables: [].into(),
        data_access,
        side_effects,
    })
}

pub(crate) fn check_variables<'a>(names: impl IntoIterator<Item = &'a Variable>) -> Answer<()> {
    names
        .into_iter()
        .try_for_each(check_variable)
        .map_err(|error| invalid(format!("The variable {}.", error.problem())))
}

pub(crate) fn invalid(detail: impl std::fmt::Display) -> Refusal {
    Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, "command_invalid", detail)
}
