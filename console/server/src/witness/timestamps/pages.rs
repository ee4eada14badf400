//! The card on the witnesses' page that shows how the timestamp authority is doing.

use sigledger_core::text::length_of_time;
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::kit::{Block, Text, Tone};

use super::stored::{FAILING, Failing, LATEST, Latest};
use crate::witness::context::WitnessContext;

/// Returns the card that shows how much of a ledger of `size` entries is stamped.
pub(crate) fn card(context: &WitnessContext, size: u64) -> Answer<Block> {
    let about = "A timestamp shows that entries existed by a time on an outside clock. It does not \
                 show that everyone sees the same history.";
    let Some(tsa) = &context.witnessing.tsa else {
        let how =
            Text::plain("Timestamps are off. To get them from an RFC 3161 authority, restart ")
                + Text::code("sigledger serve")
                + " with "
                + Text::code("--tsa-url")
                + " and "
                + Text::code("--tsa-roots")
                + ".";
        return Ok(Block::card("Timestamps", [Block::text(about), Block::text(how)]));
    };
    let latest = context.notes.get::<Latest>(LATEST)?;
    let status = match (context.notes.get::<Failing>(FAILING)?, &latest) {
        (Some(failing), _) => Text::badge(Tone::Bad, "failing").then(Text::dated(&failing.cause)),
        (None, Some(latest)) if latest.size >= size => Text::badge(Tone::Good, "up to date"),
        (None, _) => Text::badge(Tone::Waiting, "waiting for the next"),
    };
    let stamped = latest.as_ref().map(|latest| {
        let covered = latest.size.min(size);
        Text::ago(latest.at).then(Text::muted(format_args!("{covered} of {size} entries")))
    });
    let facts = Block::known([
        ("Authority", Some(Text::plain(tsa.host()))),
        ("Status", Some(status)),
        ("Last stamped", Some(Text::or(stamped, "never"))),
        ("Signed by", latest.map(|latest| Text::plain(latest.authority))),
        ("Interval", Some(Text::plain(length_of_time(tsa.interval.as_secs().max(1))))),
    ]);
    Ok(Block::card("Timestamps", [Block::text(about), facts]))
}
