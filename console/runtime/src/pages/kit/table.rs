//! Tables. On a screen as narrow as a phone's, each row becomes a card.

use askama::Template;

use super::text::Text;

/// Rows of text under headings.
#[derive(Template)]
#[template(path = "kit/table.html")]
pub struct Table {
    columns: Vec<Column>,
    pub(crate) rows: Vec<Vec<Text>>,
    /// The text that is shown instead of a table with no rows.
    empty: Text,
}

/// The heading of one column.
pub struct Column {
    title: &'static str,
    /// The address that sorts the table by this column.
    link: Option<String>,
    /// The value of `aria-sort`, if the table is sorted by this column.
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
    /// A column that the table can be sorted by. `descending` is `None` unless the table is sorted
    /// by this column now.
    pub fn sorted(title: &'static str, link: String, descending: Option<bool>) -> Self {
        let order = descending.map(|down| if down { "descending" } else { "ascending" });
        Self { link: Some(link), order, ..title.into() }
    }

    /// The column for the checkboxes that [`super::Form::check`] makes.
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
