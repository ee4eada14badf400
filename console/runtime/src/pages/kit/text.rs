//! A line of text, with links, badges and times in it.

use std::fmt::Display;
use std::ops::Add;

use askama::Template;
use sigledger_core::Timestamp;
use sigledger_core::text::visible;

use super::icon::Icon;

/// A line of text. Parts are joined with `+`. Characters that could hide or reorder text are shown
/// as escapes.
#[derive(Clone, Default, Template)]
#[template(path = "kit/text.html", whitespace = "suppress")]
pub struct Text(pub(crate) Vec<Span>);

#[derive(Clone)]
pub(crate) enum Span {
    Plain(String),
    Strong(String),
    Muted(String),
    Code(String),
    Link(String, String),
    Badge(Tone, String),
    Time(Timestamp),
    Ago(Timestamp),
    Mark(Tone, Icon),
    Chip(String),
    ChipLink { path: String, text: String, removes: bool },
    Meter { value: u64, max: u64, label: String },
    Break,
    Check { form: String, name: &'static str, value: String, label: String, on: bool },
}

/// How good or bad a status is. Each tone has a symbol as well as a colour.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tone {
    /// All is well.
    Good,
    /// Something is under way.
    Waiting,
    /// Someone should look.
    Warning,
    /// Something has failed or was refused.
    Bad,
    /// Neither good nor bad.
    Neutral,
}

impl Text {
    /// Ordinary text.
    pub fn plain(text: impl Display) -> Self {
        Self(vec![Span::Plain(shown(text))])
    }

    /// Bold text.
    pub fn strong(text: impl Display) -> Self {
        Self(vec![Span::Strong(shown(text))])
    }

    /// Text in a quieter colour.
    pub fn muted(text: impl Display) -> Self {
        Self(vec![Span::Muted(shown(text))])
    }

    /// An id, a digest or a command.
    pub fn code(text: impl Display) -> Self {
        Self(vec![Span::Code(shown(text))])
    }

    /// A link. `path` must be on this console.
    pub fn link(path: impl Into<String>, text: impl Display) -> Self {
        Self(vec![Span::Link(path.into(), shown(text))])
    }

    /// A status, in the colour and with the sign of its tone.
    pub fn badge(tone: Tone, text: impl Display) -> Self {
        Self(vec![Span::Badge(tone, shown(text))])
    }

    /// A time. Every page shows times and days in UTC, as the ledger and its exports do. The viewer's
    /// own time appears on hover.
    pub fn time(at: Timestamp) -> Self {
        Self(vec![Span::Time(at)])
    }

    /// A time as a distance from now, such as "2 min ago" or "in 5 days", which a script keeps true.
    pub fn ago(at: Timestamp) -> Self {
        Self(vec![Span::Ago(at)])
    }

    /// An icon in the colour of a tone, to put before a text.
    pub fn icon(tone: Tone, icon: Icon) -> Self {
        Self(vec![Span::Mark(tone, icon)])
    }

    /// A label.
    pub fn chip(text: impl Display) -> Self {
        Self(vec![Span::Chip(shown(text))])
    }

    /// A label that is a link.
    pub fn chip_link(path: impl Into<String>, text: impl Display) -> Self {
        Self(vec![Span::ChipLink { path: path.into(), text: shown(text), removes: false }])
    }

    /// A filter that is in force. `path` is the page without it.
    pub fn filter_chip(path: impl Into<String>, text: impl Display) -> Self {
        Self(vec![Span::ChipLink { path: path.into(), text: shown(text), removes: true }])
    }

    /// A bar that is filled to `value` of `max`. Screen readers say `label`.
    pub fn meter(value: u64, max: u64, label: impl Display) -> Self {
        Self(vec![Span::Meter { value, max, label: shown(label) }])
    }

    /// Text in which every timestamp in the ledger's format is shown as [`Self::time`] shows it.
    pub fn dated(text: impl Display) -> Self {
        const LENGTH: usize = "2026-12-21T09:44:41.123Z".len();
        let (text, mut all, mut done) = (text.to_string(), Self::default(), 0);
        for (zone, _) in text.match_indices('Z') {
            let start = (zone + 1).checked_sub(LENGTH).filter(|start| *start >= done);
            let at = start.and_then(|start| text.get(start..=zone)?.parse::<Timestamp>().ok());
            if let Some((start, at)) = start.zip(at) {
                (all, done) = (all + &text[done..start] + at, zone + 1);
            }
        }
        all + &text[done..]
    }

    /// A message that the command line shows too. A command of ours in backticks is shown as code.
    pub(super) fn message(message: impl Display) -> Self {
        let message = message.to_string().replace('\n', " ");
        let (mut all, mut rest) = (Self::default(), message.as_str());
        while let Some(start) = rest.find("`sigledger")
            && let Some((command, after)) = rest[start + 1..].split_once('`')
        {
            (all, rest) = (all + &rest[..start] + Self::code(command), after);
        }
        all + rest
    }

    /// A link to an entry's page.
    pub fn entry(index: u64) -> Self {
        Self::link(format!("/ledger/{index}"), format_args!("entry {index}"))
    }

    /// The value, or the muted text `absent` if there is none.
    pub fn or(value: Option<impl Into<Self>>, absent: &str) -> Self {
        value.map_or_else(|| Self::muted(absent), Into::into)
    }

    /// The parts, with `between` between them.
    pub fn join(parts: impl IntoIterator<Item = Self>, between: &str) -> Self {
        parts.into_iter().reduce(|all, part| all + between + part).unwrap_or_default()
    }

    /// The same text, with its ordinary parts in bold.
    pub fn bold(self) -> Self {
        let bold = |span| if let Span::Plain(text) = span { Span::Strong(text) } else { span };
        Self(self.0.into_iter().map(bold).collect())
    }

    /// Appends `next` on a new line.
    pub fn then(self, next: impl Into<Self>) -> Self {
        let next = next.into();
        if self.0.is_empty() || next.0.is_empty() {
            return self + next;
        }
        self + Self(vec![Span::Break]) + next
    }

    pub(super) fn first_words(&self) -> &str {
        let words = self.0.iter().filter_map(|span| match span {
            Span::Plain(text) | Span::Strong(text) | Span::Code(text) | Span::Link(_, text) => {
                Some(text.trim())
            }
            _ => None,
        });
        words.into_iter().find(|words| !words.is_empty()).unwrap_or_default()
    }
}

impl From<&str> for Text {
    fn from(text: &str) -> Self {
        Self::plain(text)
    }
}

impl From<String> for Text {
    fn from(text: String) -> Self {
        Self::plain(text)
    }
}

impl From<Timestamp> for Text {
    fn from(at: Timestamp) -> Self {
        Self::time(at)
    }
}

impl<T: Into<Text>> Add<T> for Text {
    type Output = Self;

    fn add(mut self, more: T) -> Self {
        self.0.extend(more.into().0);
        self
    }
}

impl askama::filters::HtmlSafe for Text {}

impl Tone {
    pub(crate) fn icon(self) -> Icon {
        match self {
            Self::Good => Icon::Check,
            Self::Waiting => Icon::Clock,
            Self::Warning | Self::Bad => Icon::Alert,
            Self::Neutral => Icon::Info,
        }
    }

    pub(crate) fn class(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Waiting => "waiting",
            Self::Warning => "warning",
            Self::Bad => "bad",
            Self::Neutral => "neutral",
        }
    }
}

fn shown(text: impl Display) -> String {
    visible(&text.to_string()).into_owned()
}

/// Formats a time in a way that every field for a time reads.
fn utc(at: &Timestamp) -> String {
    format!("{} UTC", at.to_string().replace('T', " ").get(..19).unwrap_or_default())
}
