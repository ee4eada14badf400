//! Checks that each relative link in the manual leads to a file, and to a heading if it names one.

use std::fs;
use std::path::{Path, PathBuf};

use super::files::{files_under, repository};
use super::markdown::anchor;

#[test]
fn every_relative_link_and_anchor_resolves() {
    let mut pages = files_under(&repository().join("docs"), "md");
    pages.extend(["README.md", "CHANGELOG.md"].map(|name| repository().join(name)));
    let broken = Vec::from_iter(pages.iter().flat_map(|page| {
        broken_links(page).into_iter().map(move |link| format!("{}: {link}", page.display()))
    }));
    assert!(broken.is_empty(), "these links lead nowhere:\n{}", broken.join("\n"));
}

#[test]
fn the_table_of_contents_links_to_every_page() {
    let docs = repository().join("docs");
    let contents = docs.join("README.md");
    let listed = Vec::from_iter(links(&contents).iter().map(|link| target(&contents, link).0));
    for page in files_under(&docs, "md") {
        assert!(page == contents || listed.contains(&page), "docs/README.md lacks {page:?}");
    }
}

#[test]
fn a_missing_file_or_heading_is_found_and_code_is_ignored() {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("page.md");
    let text = "# The `a.b` title\n\
        [good](#the-ab-title) [good](page.md#the-ab-title) [web](https://example.com/gone)\n\
        [bad](gone.md) `[code](span.md)` [`bad`](page.md#comment)\n\
        ```sh\n# comment\n[code](block.md)\n```\n";
    fs::write(&page, text).unwrap();
    assert_eq!(broken_links(&page), ["gone.md", "page.md#comment"]);
}

fn broken_links(page: &Path) -> Vec<String> {
    let mut broken = links(page);
    broken.retain(|link| match target(page, link) {
        (file, Some(wanted)) if file.is_file() => {
            let prose = prose(&file);
            let mut headings = prose.lines().filter(|line| line.starts_with('#'));
            !headings.any(|line| anchor(line.trim_start_matches(['#', ' '])) == wanted)
        }
        (file, _) => !file.exists(),
    });
    broken
}

/// Returns the file that a link on this page leads to, and the link's anchor.
fn target<'a>(page: &Path, link: &'a str) -> (PathBuf, Option<&'a str>) {
    let (file, anchor) =
        link.split_once('#').map_or((link, None), |(file, anchor)| (file, Some(anchor)));
    (if file.is_empty() { page.to_owned() } else { page.with_file_name(file) }, anchor)
}

/// Returns the relative links on a page.
fn links(page: &Path) -> Vec<String> {
    let outside_code = String::from_iter(prose(page).split('`').step_by(2));
    let all = outside_code.split("](").skip(1).map(|rest| rest.split_once(')').unwrap().0);
    all.filter(|link| !link.contains("://")).map(str::to_owned).collect()
}

/// Reads a page without its code blocks.
fn prose(page: &Path) -> String {
    fs::read_to_string(page).unwrap().split("```").step_by(2).collect()
}
