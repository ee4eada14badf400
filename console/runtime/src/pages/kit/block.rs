//! The parts of a page.

use askama::Template;
use base64::prelude::{BASE64_STANDARD, Engine};
use sigledger_core::Timestamp;
use sigledger_core::text::visible;

use super::form::Form;
use super::table::Table;
use super::text::{Text, Tone};
use crate::http::{Answer, Refusal};

/// One part of a page.
#[derive(Template)]
#[template(path = "kit/block.html")]
pub enum Block {
    /// A heading between blocks.
    Heading(&'static str),
    /// A paragraph.
    Text(Text),
    /// A paragraph that stands out, in the colour of its tone.
    Notice(Tone, Text),
    /// A secret for the visitor to copy, shown exactly as it is.
    Secret(String),
    /// Lines to read. Characters that could hide or reorder text are shown as escapes.
    Code(String),
    /// The lines of a diff.
    Diff(Vec<(Change, String)>),
    /// A link, with its path and its text.
    Link(&'static str, &'static str),
    /// A row of links that look like buttons.
    Buttons(Vec<Button>),
    /// A file to save from the page itself.
    Download {
        /// The name that the file is saved under.
        name: String,
        /// The contents of the file.
        text: String,
        /// The text of the link.
        label: &'static str,
    },
    /// A QR code, as an SVG that the console has drawn. It is not escaped, so it must hold no text
    /// from a user.
    Qr(String),
    /// What another template has rendered: see [`Block::drawn`].
    Drawn(Drawn),
    /// Labels with their values.
    Facts(Vec<(String, Text)>),
    /// A row of figures.
    Stats(Vec<Stat>),
    /// A numbered list.
    Steps(Vec<Text>),
    /// Things that happened, in order.
    Timeline(Vec<Moment>),
    /// A table.
    Table(Table),
    /// A form.
    Form(Form),
    /// Blocks in a box, under a title.
    Card(String, Vec<Block>),
    /// Blocks side by side, where there is room.
    Columns(Vec<Block>),
    /// Folded blocks in a row, like buttons.
    Row(Vec<Block>),
    /// Blocks that are folded away under a title. They unfold if a form among them is refused.
    Folded {
        /// What is shown while it is folded.
        title: String,
        /// Whether it starts unfolded.
        open: bool,
        /// The blocks inside the fold.
        blocks: Vec<Block>,
    },
    /// Blocks that a script refreshes from the page at `path`, which has a live block with the same
    /// `id`.
    Live {
        /// The id by which the script finds the block.
        id: &'static str,
        /// The page that the script fetches the block from.
        path: String,
        /// The blocks that are refreshed.
        blocks: Vec<Block>,
    },
}

/// HTML that a template has rendered and escaped.
pub struct Drawn(String);

/// A link that looks like a button.
pub struct Button {
    path: String,
    label: String,
    primary: bool,
}

/// A figure that links to the things that it counts.
pub struct Stat {
    /// What is counted.
    pub label: Text,
    /// The figure.
    pub value: String,
    /// The page that lists what is counted.
    pub path: String,
}

/// One item of a timeline.
pub struct Moment {
    /// When it happened.
    pub at: Timestamp,
    /// The colour of its mark.
    pub tone: Tone,
    /// What happened.
    pub text: Text,
}

/// What a line of a diff is.
#[derive(Clone, Copy)]
pub enum Change {
    /// A line that both sides have.
    Same,
    /// A line that only the new side has.
    Added,
    /// A line that only the old side has.
    Removed,
    /// A line that names a file or a hunk.
    Heading,
}

impl Block {
    /// A paragraph.
    pub fn text(text: impl Into<Text>) -> Self {
        Self::Text(text.into())
    }

    /// A paragraph that stands out.
    pub fn notice(tone: Tone, text: impl Into<Text>) -> Self {
        Self::Notice(tone, text.into())
    }

    /// Labels with their values.
    pub fn facts<N: Into<String>, T: Into<Text>>(facts: impl IntoIterator<Item = (N, T)>) -> Self {
        Self::Facts(facts.into_iter().map(|(name, value)| (name.into(), value.into())).collect())
    }

    /// Labels with their values, leaving out the labels that have no value.
    pub fn known<N: Into<String>>(facts: impl IntoIterator<Item = (N, Option<Text>)>) -> Self {
        Self::facts(facts.into_iter().filter_map(|(name, value)| Some((name, value?))))
    }

    /// Blocks in a box, under a title.
    pub fn card(title: impl Into<String>, blocks: impl IntoIterator<Item = Self>) -> Self {
        Self::Card(title.into(), blocks.into_iter().collect())
    }

    /// Blocks that are folded away under a title.
    pub fn folded(title: impl Into<String>, blocks: impl IntoIterator<Item = Self>) -> Self {
        Self::Folded { title: title.into(), open: false, blocks: blocks.into_iter().collect() }
    }

    /// Blocks that a script keeps current.
    pub fn live(
        id: &'static str,
        path: impl Into<String>,
        blocks: impl IntoIterator<Item = Self>,
    ) -> Self {
        Self::Live { id, path: path.into(), blocks: blocks.into_iter().collect() }
    }

    /// Renders another template as a block, such as a chart. The template must be an `.html` one,
    /// so that its values are escaped.
    pub fn drawn(template: &impl Template) -> Answer<Self> {
        template.render().map(|html| Self::Drawn(Drawn(html))).map_err(Refusal::internal)
    }

    /// Calls `visit` on each block that holds no others. Where `visit` returns true, the folds
    /// around that block are opened.
    pub fn walk(&mut self, visit: &mut impl FnMut(&mut Self) -> bool) -> bool {
        let mut each = |blocks: &mut [Self]| {
            blocks.iter_mut().fold(false, |any, block| block.walk(visit) | any)
        };
        match self {
            Self::Card(_, blocks)
            | Self::Columns(blocks)
            | Self::Row(blocks)
            | Self::Live { blocks, .. } => each(blocks),
            Self::Folded { open, blocks, .. } => {
                *open |= each(blocks);
                *open
            }
            _ => visit(self),
        }
    }
}

impl From<Form> for Block {
    fn from(form: Form) -> Self {
        Self::Form(form)
    }
}

impl From<Table> for Block {
    fn from(table: Table) -> Self {
        Self::Table(table)
    }
}

impl Button {
    /// An ordinary button.
    pub fn new(path: impl Into<String>, label: impl Into<String>) -> Self {
        Self { path: path.into(), label: label.into(), primary: false }
    }

    /// The button for a page's main action.
    pub fn primary(path: impl Into<String>, label: impl Into<String>) -> Self {
        Self { primary: true, ..Self::new(path, label) }
    }
}

fn readable(text: &str) -> String {
    let line = |line: &str| line.split('\t').map(visible).collect::<Vec<_>>().join("\t");
    text.split('\n').map(line).collect::<Vec<_>>().join("\n")
}

fn data_url(text: &str) -> String {
    format!("data:application/octet-stream;base64,{}", BASE64_STANDARD.encode(text))
}
