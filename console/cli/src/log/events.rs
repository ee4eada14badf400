//! Parses the events in the input of `log record`.

use std::io::BufRead;

use anyhow::{Context, Result, anyhow, ensure};
use serde::de::IgnoredAny;
use serde_json::Value;
use sigledger_api::log::NewEvent;
use sigledger_core::source::EventRecorded;
use sigledger_core::{Actor, Draft, Entry, FormatError, Id, json};
use sigledger_host as host;

use super::lines::{Lines, MAX_LINE};

/// A reader of events. The input is JSON Lines, or one object that is spread over several lines.
pub(super) struct Events<'a, R> {
    lines: Lines<R>,
    default_source: Option<&'a Id>,
    /// Whether the whole input is available already, so that reading ahead cannot block.
    whole: bool,
    started: bool,
}

impl<'a, R: BufRead> Events<'a, R> {
    pub(super) fn new(input: R, default_source: Option<&'a Id>, whole: bool) -> Result<Self> {
        Ok(Self { lines: Lines::new(input)?, default_source, whole, started: false })
    }

    /// Returns the next event, with the number of the line that it starts on.
    pub(super) fn next_event(&mut self) -> Result<Option<(usize, NewEvent)>> {
        let Some((number, line)) = self.lines.next_line()? else { return Ok(None) };
        let first = !std::mem::replace(&mut self.started, true);
        let value = if line.starts_with('[') {
            Err(anyhow!(
                "an event must be an object, not an array; `jq -c '.[]'` splits one into lines"
            ))
        } else if first && (self.whole || line == "{") && is_unfinished(&line) {
            Ok(self.spread(number, &line)?)
        } else {
            json::parse_input(line.as_bytes()).map_err(within_line)
        };
        let event = value.and_then(|value| self.event(value));
        Ok(Some((number, event.with_context(|| format!("line {number}"))?)))
    }

    /// Reads the rest of the input as one JSON object, whose first line is `first`.
    fn spread(&mut self, start: usize, first: &str) -> Result<Value> {
        // Blank lines are put back, so that the parser's line numbers are the file's.
        let (mut text, mut last) = ("\n".repeat(start - 1) + first, start);
        while let Some((number, line)) = self.lines.next_line()? {
            text += &("\n".repeat(number - last) + &line);
            last = number;
            ensure!(text.len() <= MAX_LINE, "the object on line {start} does not end in 256 KiB");
        }
        json::parse_input(text.as_bytes())
            .with_context(|| format!("the object that line {start} opens"))
    }

    fn event(&self, mut value: Value) -> Result<NewEvent> {
        if let Some(fields) = value.as_object_mut().filter(|fields| !fields.contains_key("source"))
        {
            let source = self.default_source.context("no \"source\"; add one, or give --source")?;
            fields.insert("source".into(), source.as_str().into());
        }
        let event = json::typed(&value)?;
        check_fits(&event)?;
        Ok(event)
    }
}

/// Places the event in the smallest possible entry, so that an event which is too large or too
/// deeply nested is refused before it is sent.
fn check_fits(event: &NewEvent) -> Result<()> {
    let NewEvent { source, name, about, data } = event.clone();
    let draft = Draft::new(Actor::Console, &source, EventRecorded { name, about, data });
    Entry::place(draft, None, host::now(), "00000000".parse()?)
        .context("the event does not fit in an entry")?;
    Ok(())
}

fn is_unfinished(line: &str) -> bool {
    serde_json::from_str::<IgnoredAny>(line).is_err_and(|error| error.is_eof())
}

/// Removes the line number from a parse error. The parser saw only one line, so it always says line
/// 1.
fn within_line(error: FormatError) -> anyhow::Error {
    anyhow!(error.to_string().replace("at line 1 column", "at column"))
}
