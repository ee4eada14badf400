//! The kit that every page is made of. A page is a title and a list of blocks. The templates here
//! escape everything that the blocks hold, so no page writes markup of its own.

mod block;
mod button;
mod complete;
mod field;
mod form;
mod icon;
mod input;
mod page;
mod table;
mod text;

pub use self::block::{Action, Block, Change, Dialog, Moment, Stat, Table};
pub use self::button::{Button, Style};
pub use self::field::Field;
pub use self::form::{FROM, Form, ONCE};
pub(crate) use self::form::{UNSENT, unsent_at};
pub use self::icon::Icon;
pub use self::input::Input;
pub(crate) use self::page::Rendered;
pub use self::page::{Chrome, Page, Shown, failed, wants_page};
pub use self::table::{Column, Grid};
pub use self::text::{Text, Tone};

/// Builds a path with a query, leaving out the pairs that have no value.
pub fn url(path: &str, pairs: &[(&str, &str)]) -> String {
    let pairs: Vec<_> = pairs.iter().filter(|(_, value)| !value.is_empty()).collect();
    match serde_urlencoded::to_string(pairs) {
        Ok(query) if !query.is_empty() => format!("{path}?{query}"),
        _ => path.to_owned(),
    }
}

/// Returns a key for natural sorting, in which `web-2` comes before `web-10`.
pub fn natural(name: &str) -> Vec<(String, Option<u64>)> {
    let mut rest = name;
    std::iter::from_fn(|| {
        let digit = |c: char| c.is_ascii_digit();
        let (words, after) = rest.split_at(rest.find(digit).unwrap_or(rest.len()));
        let (number, after) = after.split_at(after.find(|c| !digit(c)).unwrap_or(after.len()));
        let part = (!rest.is_empty()).then(|| (words.to_lowercase(), number.parse().ok()));
        rest = after;
        part
    })
    .collect()
}
