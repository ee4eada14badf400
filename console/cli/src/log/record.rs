//! `sigledger log record`: records other systems' events.

use std::fs::File;
use std::io::{self, BufReader, IsTerminal, Seek, SeekFrom};
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use clap::Args;
use sigledger_api::ClientError;
use sigledger_core::text::counted;
use sigledger_core::{Id, Receipt};

use super::events::Events;
use crate::output;
use crate::session::Session;

/// The longest prefix. It leaves room for the event's number in the 255 characters of an
/// `Idempotency-Key`.
const MAX_PREFIX: usize = 200;

#[derive(Args)]
pub(crate) struct RecordArgs {
    /// The file, or - for standard input
    #[arg(default_value = "-")]
    file: PathBuf,
    /// The source of the events that name none
    #[arg(long)]
    source: Option<Id>,
    /// A name for this input. For 24 hours, a rerun under it records no event twice
    #[arg(long, value_name = "PREFIX", value_parser = prefix)]
    idempotency_key: Option<String>,
}

#[derive(Default)]
struct Progress {
    recorded: u64,
    last_index: Option<u64>,
}

impl RecordArgs {
    pub(super) fn run(self, session: &Session) -> Result<()> {
        let mut progress = Progress::default();
        self.record(session, &mut progress).with_context(|| {
            format!("stopped with {} recorded", counted(progress.recorded, "event"))
        })?;
        if session.json {
            return Ok(());
        }
        let place = progress.last_index.map(|index| format!(", up to entry {index}"));
        output::line(format!(
            "Recorded {}{}.",
            counted(progress.recorded, "event"),
            place.unwrap_or_default()
        ))
    }

    fn record(&self, session: &Session, progress: &mut Progress) -> Result<()> {
        let mut input =
            open(&self.file).with_context(|| format!("cannot read {}", self.file.display()))?;
        let whole = input.metadata()?.is_file();
        if whole {
            let start = input.stream_position()?;
            let mut events = Events::new(BufReader::new(&input), self.source.as_ref(), whole)?;
            events.next_event()?.context("the file holds no event")?;
            while events.next_event()?.is_some() {}
            input.seek(SeekFrom::Start(start))?;
        } else if input.is_terminal() {
            output::remark("Type one JSON event a line, and Ctrl-D to end.");
        }

        let mut events = Events::new(BufReader::new(&input), self.source.as_ref(), whole)?;
        while let Some((line, event)) = events.next_event()? {
            // The key counts events rather than lines, so that reformatting the file does not
            // change the keys.
            let number = progress.recorded + 1;
            let key = self.idempotency_key.as_ref().map(|prefix| format!("{prefix}:{number}"));
            let sent = session.client.append::<Receipt>("/api/v1/events", &event, key.as_deref());
            let receipt = sent.map_err(|error| unsent(line, error))?;
            *progress = Progress { recorded: number, last_index: Some(receipt.index) };
            if session.json {
                // Events may remain unsent, so a closed standard output is a failure here.
                output::json(&receipt).map_err(|error| anyhow!("after line {line}: {error:#}"))?;
            }
        }
        Ok(())
    }
}

fn open(path: &Path) -> io::Result<File> {
    if path == Path::new("-") {
        return Ok(io::stdin().as_fd().try_clone_to_owned()?.into());
    }
    if path.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    File::open(path)
}

/// Adds the line number to the error of an event, and says if the event may have been recorded
/// anyway.
fn unsent(line: usize, error: ClientError) -> anyhow::Error {
    let doubt = match &error {
        ClientError::Refused(problem) if problem.status < 500 => "",
        _ => " may or may not have been recorded too",
    };
    anyhow::Error::new(error).context(format!("line {line}{doubt}"))
}

fn prefix(text: &str) -> Result<String, String> {
    if !(1..=MAX_PREFIX).contains(&text.len()) || !text.bytes().all(|b| b.is_ascii_graphic()) {
        return Err(format!(
            "expected 1 to {MAX_PREFIX} ASCII letters, digits or punctuation marks"
        ));
    }
    Ok(text.to_owned())
}
