//! The commands that an approver copies, and the form that takes what they print.

use sigledger_core::status::CommandStatus;
use sigledger_core::text::counted;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::pages::kit::{Block, Field, Form, Text, Tone};

use super::opened::OpenedLink;

pub(crate) const FIELD: &str = "signature";
const SAVED: &str = "command.json";

/// Shows `sigledger command WORDS` for a POSIX shell. Any user input in `words` must already be
/// quoted. The link is passed on standard input, because other users can read a command line.
pub(crate) fn command(opened: &OpenedLink, words: &str) -> Block {
    let OpenedLink { site, path, .. } = opened;
    Block::Secret(format!(
        "sigledger command {words} --key approver.key --print <<'LINK'\n{site}{path}\nLINK"
    ))
}

/// Shows the instructions for the decision that an approver can make now.
pub(crate) fn next_step(opened: &OpenedLink) -> Vec<Block> {
    let (id, approvers) = (&opened.shown.command.id, &opened.shown.approvers);
    let decision = |title: &str, before: Vec<Block>, yes: &str, no: &str, refusal: &str| {
        let run = Text::plain("Run this where your private key is, with its file in place of ")
            + Text::code("approver.key")
            + ". It asks before it signs, and prints a signature to paste below.";
        let why = Text::plain("One refusal is final. Add ")
            + Text::code("--reason 'TEXT'")
            + " to say why.";
        let refusal =
            Block::folded(refusal, [Block::text(why), command(opened, &format!("{no} -"))]);
        Block::card(
            title,
            before.into_iter().chain([
                Block::text(run),
                command(opened, &format!("{yes} -")),
                refusal,
            ]),
        )
    };
    let decision = match opened.shown.command.status {
        CommandStatus::AwaitingApproval => {
            decision("Approve the command", Vec::new(), "approve", "reject", "Reject it instead")
        }
        CommandStatus::AwaitingRelease => {
            let read = vec![
                Block::text(
                    "The console has not seen the output. Read it on the sensor's host, and release it only if the digests there are the ones that you sign.",
                ),
                Block::Secret(format!("sudo sigledger-sensor output {id}")),
            ];
            decision("Release the output", read, "release", "withhold", "Withhold it instead")
        }
        _ => return Vec::new(),
    };
    let pinned = approvers.keys.len() as u64;
    if pinned == 0 {
        let none = Block::notice(
            Tone::Warning,
            "The sensor's host has pinned no approver, so nobody can sign yet.",
        );
        return vec![Block::card("Set up a key", [none].into_iter().chain(key_steps()))];
    }
    let keys = Text::join(approvers.keys.iter().map(|key| Text::code(key.id())), ", ");
    let quorum = format!(
        "It takes {}. The host has pinned {}: ",
        counted(approvers.quorum.into(), "signature"),
        counted(pinned, "key")
    );
    let steps = [Block::text(Text::plain(quorum) + keys + ".")].into_iter().chain(key_steps());
    if pinned < approvers.quorum.into() {
        return vec![Block::card("Set up a key", steps), decision];
    }
    vec![decision, Block::folded("If your key is not pinned", steps)]
}

pub(crate) fn paste(opened: &OpenedLink) -> Answer<Block> {
    let field = Field::area(FIELD, "Signature")
        .forgetful()
        .hint("What the command printed, from BEGIN to END. Never a private key.");
    let form = Form::post(format!("{}/signature", opened.path), [field], "Send the signature");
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
    let ways = Block::live("ways", &opened.path, [Block::folded("Other ways to sign", ways)]);
    let blocks = [form.into(), ways];
    let is_open = matches!(
        opened.shown.command.status,
        CommandStatus::AwaitingApproval
            | CommandStatus::Approved
            | CommandStatus::Dispatched
            | CommandStatus::AwaitingRelease
    );
    Ok(match is_open || opened.shown.command.manifest.template.is_some() {
        true => Block::card("Paste the signature", blocks),
        false => Block::folded("Paste a signature", blocks),
    })
}

fn key_steps() -> [Block; 5] {
    [
        Block::text("1. Make a key on your own machine. Keep approver.key to yourself."),
        Block::Secret("sigledger command keygen --out approver.key".to_owned()),
        Block::text(
            "2. Take approver.pub to the sensor's host, and have it pinned there. The console cannot do that, which is why it cannot approve for you.",
        ),
        Block::Secret("sudo sigledger-sensor pin approver.pub".to_owned()),
        Block::text("3. This page goes on once the sensor has reported the key."),
    ]
}
