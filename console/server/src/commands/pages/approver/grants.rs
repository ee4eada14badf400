//! Granting, joining and revoking the pre-approvals of a command's template.

use std::num::NonZeroU32;

use sigledger_api::command::PreapprovalView;
use sigledger_core::approval::{Level, Manifest, Terms};
use sigledger_core::status::PreapprovalStatus;
use sigledger_core::text::visible;
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::kit::{Block, Dialog, Field, Form, Input, Text};
use sigledger_runtime::pages::private_key;
use sigledger_runtime::values::quoted;

use super::opened::OpenedLink;
use super::signing::{SPARE_FORM, steps};
use crate::commands::pages::grants::badge;
use crate::commands::pages::manifest::covered;
use crate::commands::pages::script_form::assignments;
use sigledger_core::approval::Blocked;

const MAX_DAYS: u32 = 3650;

/// Returns a card for each pre-approval that is active or still needs signatures.
pub(crate) fn existing(opened: &OpenedLink) -> impl Iterator<Item = Block> {
    let card = move |grant: &PreapprovalView| {
        let PreapprovalView { id, status, blocked, terms, signers, used } = grant;
        let signers =
            signers.iter().filter_map(|signer| Some(opened.approver(signer.approver.as_ref()?)));
        let facts = Block::facts([
            ("Status", badge(grant)),
            ("Covers", Text::plain(&terms.template).then(covered(terms))),
            ("Runs used", Text::plain(format_args!("{used} of {}", terms.runs))),
            ("Ends", terms.expires_at.into()),
            ("Signed by", Text::join(signers, ", ")),
        ]);
        let joinable = *status == PreapprovalStatus::ShortOfQuorum
            && blocked.is_none()
            && opened.shown.command.manifest.template.as_ref() == Some(&terms.template);
        let join = joinable.then(|| {
            let blocks = steps(opened, &format!("join-{id}"), &format!("grant - --join {id}"));
            Dialog::new("Sign it too", blocks).title("Sign the pre-approval")
        });
        let blocks = steps(opened, &format!("revoke-{id}"), &format!("revoke-grant {id} --link -"));
        let revoke = Dialog::new("Revoke", blocks).title("Revoke the pre-approval").danger();
        let actions = Block::actions(join.into_iter().chain([revoke]));
        Block::card(format!("Pre-approval {id}"), [facts, actions])
    };
    let all = opened.shown.preapprovals.iter();
    all.filter(|grant| {
        matches!(grant.status, PreapprovalStatus::Active | PreapprovalStatus::ShortOfQuorum)
    })
    .map(card)
}

/// Offers a new pre-approval, if the sensor can take one. Once the form has produced `options`, the
/// card also shows the command that signs them.
pub(crate) fn new(opened: &OpenedLink, options: Option<&str>) -> Option<Block> {
    let manifest = &opened.shown.command.manifest;
    let template = manifest.template.as_ref()?;
    let identity = manifest.identity.as_ref();
    if Blocked::on(opened.view.state(), &manifest.sensor, identity, false).is_some() {
        return None;
    }
    let levels = [
        ("commands", "waits for a release each time"),
        ("output", "leaves the host with no release"),
    ];
    let patterns = (!manifest.variables.is_empty()).then(|| {
        Field::area("patterns", "Patterns").optional().hint(
            "One NAME=REGEX a line, which must match the whole value. A variable with none is held to its value in this command.",
        )
    });
    let fields = [
        opened.once.clone(),
        Field::line("days", "For how many days").value("90"),
        Field::line("runs", "For how many runs").value("100"),
        Field::select("level", "The output", levels),
    ];
    let fields = fields.into_iter().chain(patterns);
    let form = Form::post(format!("{}/terms", opened.path), fields, "Continue").in_view();
    let effect = format!(
        "Let {template} run on this sensor without asking you. That also covers commands which are already waiting."
    );
    let choose = Dialog::new("Grant a pre-approval", [Block::text(effect.clone()), form.into()]);
    let sign = options.map(|options| steps(opened, SPARE_FORM, &format!("grant - {options}")));
    let blocks = [Block::text(effect), choose.into()].into_iter().chain(sign.into_iter().flatten());
    Some(Block::card("Approve future runs", blocks))
}

/// Turns the form's terms into command-line options, quoted for a shell.
pub(crate) fn options(input: &Input, manifest: &Manifest) -> Answer<String> {
    private_key::check_form(input)?;
    let (days, runs): (NonZeroU32, NonZeroU32) = (input.count("days")?, input.count("runs")?);
    if days.get() > MAX_DAYS {
        return Err(Input::refuse("days", format!("give at most {MAX_DAYS}")));
    }
    let level = if input.choice("level")? == Some(Level::Output) { "output" } else { "commands" };
    let mut options = format!("--days {days} --runs {runs} --level {level}");
    for (name, pattern) in assignments(input, "patterns")? {
        // A terminal would act on a control character, however it was quoted.
        if visible(&pattern) != pattern {
            return Err(Input::refuse(
                "patterns",
                format!("the pattern of {name} has a hidden character; write it as \\x{{…}}"),
            ));
        }
        if !manifest.variables.contains_key(&name) {
            return Err(Input::refuse("patterns", format!("the command has no variable {name}")));
        }
        Terms::check_pattern(&name, &pattern).map_err(|error| {
            Input::refuse("patterns", format!("the pattern of {name}: {}", error.found))
        })?;
        options += &format!(" --pattern {}", quoted(&format!("{name}={pattern}")));
    }
    Ok(options)
}
