//! The commands that an approver copies, and the forms that take what they print.

use sigledger_core::status::CommandStatus;
use sigledger_core::text::counted;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::pages::kit::{Block, Dialog, Field, Form, Text, Tone};

use super::opened::OpenedLink;

pub(super) const FIELD: &str = "signature";
/// The form that takes any signature. The page always has it once, so a refusal can be shown in it.
pub(super) const SPARE_FORM: &str = "any";
const SAVED: &str = "command.json";

/// Warns the approver not to trust the page.
pub(super) fn caution() -> Block {
    let caution = Text::strong("Trust your terminal over this page. ")
        + "You sign on your own machine, with a command that recomputes the digests and shows what \
           you really sign. Never give any page your private key.";
    Block::notice(Tone::Neutral, caution)
}

/// Shows `sigledger command WORDS` for a POSIX shell, and the form for what it prints. Any user input
/// in `words` must already be quoted. `form` tells the form from the others on the page.
pub(super) fn steps(opened: &OpenedLink, form: &str, words: &str) -> [Block; 4] {
    let OpenedLink { site, path, .. } = opened;
    let run = Text::plain("Run this where your private key is, with its file in place of ")
        + Text::code("approver.key")
        + ". An OpenSSH Ed25519 key works too. It asks before it signs.";
    // The link is passed on standard input, because other users can read a command line.
    let command = format!(
        "sigledger command {words} --key approver.key --print <<'LINK'\n{site}{path}\nLINK"
    );
    [Block::text(run), Block::Secret(command), caution(), paste(opened, form)]
}

/// Returns the buttons for the decision that an approver can make now.
pub(super) fn decision(opened: &OpenedLink) -> Option<Block> {
    let command = &opened.shown.command;
    let dialog = |label: &str, what: &str, before: Vec<Block>| {
        let verb = label.to_lowercase();
        let blocks = before.into_iter().chain(steps(opened, &verb, &format!("{verb} -")));
        Dialog::new(label, blocks).title(format_args!("{label} the {what}"))
    };
    let refusal = |label, what| {
        let why = Text::plain("This is final, whoever else has signed. Add ")
            + Text::code("--reason 'TEXT'")
            + " to say why.";
        dialog(label, what, vec![Block::text(why)]).danger()
    };
    let keys = &opened.shown.approvers.keys;
    let is_only_requester = keys.iter().all(|key| command.bars(&key.id()));
    let dialogs = match command.status {
        _ if keys.is_empty() => return None,
        CommandStatus::AwaitingApproval if is_only_requester => vec![refusal("Reject", "command")],
        CommandStatus::AwaitingRelease if is_only_requester => vec![refusal("Withhold", "output")],
        CommandStatus::AwaitingApproval => {
            vec![dialog("Approve", "command", Vec::new()).primary(), refusal("Reject", "command")]
        }
        CommandStatus::AwaitingRelease => {
            let read = vec![
                Block::text(
                    "The console has not seen the output. First read it on the sensor's host, and release it only if the digests there are the ones that you sign.",
                ),
                Block::Secret(format!("sudo sigledger-sensor output {}", command.id)),
            ];
            vec![dialog("Release", "output", read).primary(), refusal("Withhold", "output")]
        }
        // An approver can still object until the sensor has acted.
        CommandStatus::Approved => vec![refusal("Reject", "command")],
        CommandStatus::Released => vec![refusal("Withhold", "output")],
        _ => return None,
    };
    Some(Block::actions(dialogs))
}

/// Says which keys can sign and how to add one, while signatures are needed.
pub(super) fn keys(opened: &OpenedLink) -> Option<Block> {
    let (command, approvers) = (&opened.shown.command, &opened.shown.approvers);
    if !matches!(command.status, CommandStatus::AwaitingApproval | CommandStatus::AwaitingRelease) {
        return None;
    }
    let (pinned, quorum) = (approvers.keys.len() as u64, approvers.quorum.into());
    let who = if pinned == 0 {
        let none = "The sensor's host has pinned no approver, so nobody can sign yet.";
        Block::notice(Tone::Warning, none)
    } else {
        let (needed, pinned) = (counted(quorum, "signature"), counted(pinned, "key"));
        let keys = Text::join(approvers.keys.iter().map(|key| opened.approver(&key.id())), ", ");
        let barred = command
            .barred
            .as_ref()
            .map(|barred| format!(" The requester's own key does not count. Ask {}.", barred.ask));
        Block::text(
            Text::plain(format_args!("The host requires {needed}, and has pinned {pinned}: "))
                + keys
                + "."
                + barred.unwrap_or_default(),
        )
    };
    let blocks = [
        who,
        Block::text("1. Make a key on your own machine. Keep approver.key to yourself."),
        Block::Secret("sigledger command keygen --out approver.key".to_owned()),
        Block::text(
            "2. Take approver.pub to the sensor's host, and have it pinned there. The console cannot do that, which is why it cannot approve for you.",
        ),
        Block::Secret("sudo sigledger-sensor pin approver.pub".to_owned()),
        Block::text("3. This page updates once the sensor has reported the key."),
    ];
    let usable = approvers.keys.iter().filter(|key| !command.bars(&key.id())).count() as u64;
    Some(match usable < quorum {
        true => Block::card("Set up a key", blocks),
        false => Block::folded("If your key is not pinned", blocks),
    })
}

/// Explains the other ways to sign, and offers the spare form unless the page shows it elsewhere.
pub(super) fn other_ways(opened: &OpenedLink, with_form: bool) -> Answer<Block> {
    let saved = serde_json::to_string(&opened.shown).map_err(Refusal::internal)?;
    let ways = [
        Block::text(
            Text::strong("With no pasting. ")
                + "Leave out "
                + Text::code("--print")
                + ", and the command sends the signature itself and checks the console's receipt.",
        ),
        Block::text(
            Text::strong("With no private key in sigledger. ")
                + Text::code("--public-key")
                + " and "
                + Text::code("--prepare")
                + " write the exact bytes for OpenSSL to sign. "
                + Text::code("sigledger command approve --help")
                + " has the steps.",
        ),
        Block::text(
            Text::strong("With no network. ")
                + "Save this file, take it to the machine that has your key, and add "
                + Text::code(format_args!("--from {SAVED}"))
                + ". The command checks it against the link. Save it again before a release.",
        ),
        Block::Download { name: SAVED.to_owned(), text: saved, label: "Save the command" },
    ];
    let form =
        with_form.then(|| Dialog::new("Paste a signature", [paste(opened, SPARE_FORM)]).into());
    Ok(Block::folded("Other ways to sign", ways.into_iter().chain(form)))
}

fn paste(opened: &OpenedLink, form: &str) -> Block {
    let field = Field::area(FIELD, "Signature")
        .forgetful()
        .hint("Paste what the command printed, from BEGIN to END. Never a private key.");
    let fields = [opened.once.clone(), field];
    Form::post(format!("{}/signature/{form}", opened.path), fields, "Send the signature").into()
}
