//! The pieces of Markdown that the generated pages share.

/// Returns the anchor that GitHub gives to a heading.
pub(super) fn anchor(heading: &str) -> String {
    let kept = heading.chars().filter(|c| c.is_alphanumeric() || " -_".contains(*c));
    String::from_iter(kept).to_lowercase().replace(' ', "-")
}

/// Renders a table with a blank line before it, or nothing if there are no rows.
pub(super) fn table<const N: usize>(
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let mut body = String::new();
    for row in rows {
        let cells = row.map(|cell| paragraph(&cell).replace('|', "\\|"));
        body += &format!("| {} |\n", cells.join(" | "));
    }
    if body.is_empty() {
        return body;
    }
    format!("\n| {} |\n|{}\n{body}", header.join(" | "), "---|".repeat(N))
}

/// Puts a doc comment on one line, and turns its links to Rust items into plain code.
pub(super) fn paragraph(comment: &str) -> String {
    plain_code(&Vec::from_iter(comment.split_whitespace()).join(" "))
}

/// Turns a doc comment's links to Rust items into plain code.
pub(super) fn plain_code(comment: &str) -> String {
    comment.replace("[`", "`").replace("`]", "`")
}

/// Lists the values that a string can have, each in code type.
pub(super) fn one_of<'a>(values: impl IntoIterator<Item = &'a str>) -> String {
    Vec::from_iter(values.into_iter().map(|value| format!("`{value}`"))).join(" or ")
}
