//! A command's output, once it has been released.

use std::sync::Arc;

use axum::http::header;
use axum::response::IntoResponse;
use serde::Deserialize;
use sigledger_core::approval::SALT_BYTES;
use sigledger_core::{Digest, Id};
use sigledger_runtime::http::{Answer, Refusal, Segment, large};
use sigledger_runtime::pages::kit::{Block, Button, Page, Text, Tone, counted};
use sigledger_runtime::pages::visitor::Visitor;

use super::progress;
use crate::commands::script::shown;
use crate::commands::{reading, views};

const MAX_SHOWN_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Stream {
    Stdout,
    Stderr,
}

pub(crate) async fn show(visitor: Visitor, Segment(id): Segment<Id>) -> Answer<Page> {
    let mut cards = Vec::new();
    for (stream, title) in [(Stream::Stdout, "Standard output"), (Stream::Stderr, "Standard error")]
    {
        let blocks = match stream.read(&visitor, &id).await? {
            None => vec![Block::notice(Tone::Neutral, "It has been erased from the console.")],
            Some(bytes) if bytes.is_empty() => vec![Block::text(Text::muted("It is empty."))],
            Some(bytes) => {
                let name = stream.name();
                let download = Button::new(
                    format!("/commands/{id}/output/{name}"),
                    format!("Download {name}"),
                );
                excerpt(&bytes).into_iter().chain([Block::Buttons(vec![download])]).collect()
            }
        };
        cards.push(Block::card(title, blocks));
    }
    Ok(visitor
        .page("Output")
        .under(format!("/commands/{id}"), format!("Command {id}"))
        .with_all(cards)
        .with_all(views::find(&visitor.view, &id)?.result.as_ref().map(progress::result)))
}

pub(crate) async fn download(
    visitor: Visitor,
    Segment((id, stream)): Segment<(Id, Stream)>,
) -> Answer<impl IntoResponse> {
    let bytes = stream.read(&visitor, &id).await?;
    let bytes = bytes.ok_or_else(|| Refusal::not_found("This output has been erased."))?;
    let file = format!("attachment; filename=\"{id}.{}\"", stream.name());
    Ok(([(header::CONTENT_DISPOSITION, file)], bytes))
}

/// The start of any bytes, as text.
fn excerpt(bytes: &[u8]) -> [Block; 2] {
    let (start, size) =
        (&bytes[..bytes.len().min(MAX_SHOWN_BYTES)], counted(bytes.len() as u64, "byte"));
    let note = match start.len() < bytes.len() {
        true => Block::notice(
            Tone::Neutral,
            format!("This is the first 64 KiB of {size}. The download has them all."),
        ),
        false => Block::text(Text::muted(format_args!(
            "{size}. Control characters, and bytes that are not UTF-8, are shown as escapes."
        ))),
    };
    [note, Block::Code(shown::stream(start))]
}

impl Stream {
    fn name(self) -> &'static str {
        match self {
            Self::Stdout => "stdout",
            Self::Stderr => "stderr",
        }
    }

    /// Its bytes without their salt, unless they have been erased. The read is an entry.
    async fn read(self, visitor: &Visitor, id: &Id) -> Answer<Option<Vec<u8>>> {
        let reader = visitor.caller()?;
        let delivered = views::find(&visitor.view, id)?.delivered.as_ref();
        let it = delivered.ok_or_else(|| {
            Refusal::not_found(format!("The console has no output of command {id}."))
        })?;
        let (address, signed) = match self {
            Self::Stdout => (it.stdout, it.output.stdout),
            Self::Stderr => (it.stderr, it.output.stderr),
        };
        let view = Arc::clone(&visitor.view);
        // A stream can have 64 MiB, and is read whole to be checked.
        let read = large::FOR_OPERATORS.load(move || {
            let Some(mut salted) = view.blob(address)? else { return Ok(None) };
            if Digest::of(&salted) != signed || salted.len() < SALT_BYTES {
                return Err(Refusal::internal(format!("{address} is not what the sensor signed")));
            }
            salted.drain(..SALT_BYTES);
            Ok(Some(salted))
        });
        let bytes = read.await?;
        if bytes.is_some() {
            reading::record_read(&visitor.runtime, &reader, id, address).await?;
        }
        Ok(bytes)
    }
}
