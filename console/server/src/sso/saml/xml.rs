//! Parsing SAML's XML safely. All XML from a provider, or from anyone who claims to be one, goes
//! through here.

use anyhow::{Result, anyhow, bail, ensure};
use quick_xml::Reader;
use quick_xml::events::Event;
use saml_rs::xml::XmlLimits;
use saml_rs::xml::dom::{self, Node};

/// The deepest nesting that is accepted, since the SAML library walks a document recursively.
const MAX_DEPTH: usize = 32;
/// The attributes that the checks of a response depend on.
const CHECKED: [&str; 15] = [
    "Algorithm",
    "AssertionID",
    "Destination",
    "Format",
    "ID",
    "InResponseTo",
    "IssueInstant",
    "Method",
    "Name",
    "NotBefore",
    "NotOnOrAfter",
    "Recipient",
    "SessionNotOnOrAfter",
    "URI",
    "Value",
];

/// Parses a document as the SAML library does, and returns its root element.
///
/// That library finds an attribute by its local name, so it would take `xmlns:Recipient="..."` for
/// `Recipient`. A signature does not cover an unused namespace declaration, so anyone could add one
/// to a signed assertion. Such a document is refused here.
pub(crate) fn parse(xml: &str) -> Result<Node> {
    let mut reader = Reader::from_str(xml);
    loop {
        match reader.read_event().map_err(|error| anyhow!("{error}"))? {
            Event::DocType(_) => bail!("it has a DTD"),
            Event::Start(element) | Event::Empty(element) => {
                for attribute in element.attributes() {
                    let name = attribute?.key.into_inner();
                    let local = name.rsplit_once(':').map_or("", |(_, local)| local);
                    ensure!(
                        !CHECKED.iter().any(|checked| checked.eq_ignore_ascii_case(local)),
                        "its attribute {name} poses as one of SAML's own"
                    );
                }
            }
            Event::Eof => break,
            _ => {}
        }
    }
    Ok(dom::parse_with_limits(xml, XmlLimits { max_depth: MAX_DEPTH, ..XmlLimits::default() })?
        .root)
}

/// The elements that a path of names leads to, child by child.
pub(crate) fn select<'a>(from: &'a Node, path: &[&str]) -> Vec<&'a Node> {
    path.iter().fold(vec![from], |parents, name| {
        let children = parents.into_iter().flat_map(|parent| &parent.children);
        children.filter(|child| child.local_name == *name).collect()
    })
}
