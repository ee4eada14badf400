//! Rows under headings. At phone width each row becomes a card.

use askama::Template;

use super::text::Text;

/// Rows of text under headings.
#[derive(Template)]
#[template(path = "kit/table.html")]
pub struct Table {
    columns: Vec<Column>,
    pub(crate) rows: Vec<Vec<Text>>,
    /// Shown in place of a table with no rows.
    empty: Text,
}

/// A table's heading.
pub struct Column {
    title: &'static str,
    /// The address that sorts by it.
    link: Option<String>,
    /// The value of `aria-sort`, if the table is sorted by it.
    order: Option<&'static str>,
    selects: bool,
}

impl Table {
    /// A table. `empty` is shown in its place if there are no rows.
    pub fn new<C: Into<Column>, R: IntoIterator<Item = Text>>(
        columns: impl IntoIterator<Item = C>,
        rows: impl IntoIterator<Item = R>,
        empty: impl Into<Text>,
    ) -> Self {
        Self {
            columns: columns.into_iter().map(Into::into).collect(),
            rows: rows.into_iter().map(|row| row.into_iter().collect()).collect(),
            empty: empty.into(),
        }
    }
}

impl Column {
    /// `descending` is none unless the table is sorted by this column now.
    pub fn sorted(title: &'static str, link: String, descending: Option<bool>) -> Self {
        let order = descending.map(|down| if down { "descending" } else { "ascending" });
        Self { link: Some(link), order, ..title.into() }
    }

    /// For the boxes of [`super::Form::check`].
    pub fn select() -> Self {
        Self { selects: true, .."Select".into() }
    }
}

impl From<&'static str> for Column {
    fn from(title: &'static str) -> Self {
        Self { title, link: None, order: None, selects: false }
    }
}

impl askama::filters::HtmlSafe for Table {}
