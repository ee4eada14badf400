//! Renders the event reference from the structs and doc comments in core.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use sigledger_core::meaning::WithdrawsTrust;
use sigledger_core::{Event, TypeInfo};
use syn::{Attribute, Data, Field, Fields, GenericArgument, Meta, PathArguments, Type};

use super::markdown::{anchor, one_of, plain_code, table};
use super::source::{Declaration, Source, literal};

/// Renders a section for each domain and its event types, and for each claim and value that their
/// fields use.
pub(super) fn render(source: &Source) -> String {
    let found = BTreeSet::from_iter(source.events.keys().map(String::as_str));
    assert_eq!(found, Event::names().collect(), "the source and the library must agree");

    let mut renderer = Renderer { source, definitions: BTreeMap::new() };
    let mut page = "Each `type` of [entry](format.md#entries) has a section under its domain. The \
        section says who may write the type,\nwhat is checked and in which order, what the entry \
        changes, and which fields its `data` has.\nA field marked `?` may be absent, and a name \
        in parentheses is the [rule](rules.md) that a failed check breaks.\n\n\
        The format defines [the plain values](format.md#values), \
        [the writers](format.md#who-may-write) and\n\
        [the phrases that all domains share](format.md#common-checks), such as *new*, *live* and \
        *unused*.\nEach domain begins with its own terms. The operator's guide has \
        [the range of each setting](../guides/operator/fleet.md#change-the-settings).\n"
        .to_owned();
    let mut current_domain = None;
    for info in Event::types() {
        let event = &source.events[info.name];
        if current_domain.replace(&event.file) != Some(&event.file) {
            let terms = plain_code(&doc(&source.file_attributes[&event.file]));
            page += &format!("\n## Domain: {}\n\n{terms}\n", module_name(&event.file));
        }
        let body = renderer.definition(source.find(&event.struct_name, &event.file));
        page += &format!("\n### `{}`\n{}\n{body}", info.name, facts(info));
    }
    page += "\n## Claims and values\n\n\
        Besides the fields below, each claim has `kind` and `origin`, as \
        [every statement](format.md#statements) does.\n";
    for (heading, (_, body)) in renderer.definitions {
        page += &format!("\n### {heading}\n\n{body}");
    }
    page
}

/// Renders the facts that are the same for every entry of one type.
fn facts(info: &TypeInfo) -> String {
    let (class_id, class) = info.ocsf.class().term();
    let withdraws_trust = match info.withdraws_trust {
        WithdrawsTrust::No => "No",
        WithdrawsTrust::Yes => "Yes",
        WithdrawsTrust::IfDemotion => "If it lowers the role",
        WithdrawsTrust::IfByConsole => "If the console writes it",
    };
    let row = [
        format!("`{}`", info.subject_kind),
        info.severity.to_string(),
        format!("{class} ({class_id})"),
        withdraws_trust.to_owned(),
    ];
    table(["Subject kind", "Usual severity", "OCSF class", "Withdraws trust"], [row])
}

/// Returns `fleet` for both `fleet/mod.rs` and `fleet.rs`.
fn module_name(file: &Path) -> &str {
    let module = if file.ends_with("mod.rs") { file.parent().unwrap() } else { file };
    module.file_stem().unwrap().to_str().unwrap()
}

struct Renderer<'a> {
    source: &'a Source,
    /// The claims and values that have been used so far, each with its text, by heading.
    definitions: BTreeMap<String, (&'a Declaration, String)>,
}

impl Renderer<'_> {
    /// Renders a type's doc comment, and its fields or variants if they make up its JSON form.
    fn definition(&mut self, Declaration { item, file }: &Declaration) -> String {
        let derives_json = arguments(&item.attrs, "derive").contains("Serialize");
        let body = match &item.data {
            Data::Struct(data) if derives_json => self.fields(&data.fields, file),
            Data::Enum(data) if derives_json => {
                let mut rows = Vec::new();
                for variant in &data.variants {
                    let name = renamed(&variant.attrs)
                        .unwrap_or_else(|| words(&variant.ident.to_string()).replace(' ', "_"));
                    let value = match &variant.fields {
                        Fields::Unit => one_of([name.as_str()]),
                        Fields::Unnamed(inner) => {
                            format!("{{`{name}`: {}}}", self.value(&inner.unnamed[0].ty, file))
                        }
                        Fields::Named(inner) => {
                            let fields = inner.named.iter().map(|field| {
                                let [name, value, _] = self.field(field, file);
                                format!("{name}: {value}")
                            });
                            format!("{{`{name}`: {{{}}}}}", Vec::from_iter(fields).join(", "))
                        }
                    };
                    rows.push([value, doc(&variant.attrs)]);
                }
                table(["Value", "Meaning"], rows)
            }
            _ => String::new(),
        };
        format!("{}\n{body}", plain_code(&doc(&item.attrs)))
    }

    fn fields(&mut self, fields: &Fields, file: &Path) -> String {
        let named = fields.iter().filter(|field| field.ident.is_some());
        table(["Field", "Value", "Meaning"], named.map(|field| self.field(field, file)))
    }

    fn field(&mut self, field: &Field, file: &Path) -> [String; 3] {
        let name =
            renamed(&field.attrs).unwrap_or_else(|| field.ident.as_ref().unwrap().to_string());
        let serde = arguments(&field.attrs, "serde");
        assert!(!serde.contains("flatten"), "cannot show {name}");
        let mut value = self.value(&field.ty, file);
        // An entry must encode back to the same bytes, so a value that is skipped cannot appear.
        if serde.contains("Not::not") {
            value = one_of(["true"]);
        } else if serde.contains("is_empty") {
            value += ", never empty";
        } else if serde.contains("is_zero") {
            value += ", never 0";
        }
        let mark = if serde.contains("skip_serializing_if") { "?" } else { "" };
        [format!("`{name}`{mark}"), value, doc(&field.attrs)]
    }

    /// Names the JSON form of a Rust type.
    fn value(&mut self, rust_type: &Type, file: &Path) -> String {
        let segment = match rust_type {
            Type::Array(array) => {
                let length = literal(&array.len).unwrap();
                return format!("array of {}, of length {length}", self.value(&array.elem, file));
            }
            Type::Tuple(tuple) => {
                let items = Vec::from_iter(tuple.elems.iter().map(|item| self.value(item, file)));
                return format!("array of {}", items.join(" and then "));
            }
            Type::Path(path) => path.path.segments.last().unwrap(),
            _ => panic!("cannot show the type of a field in {}", file.display()),
        };
        let mut inner = Vec::new();
        if let PathArguments::AngleBracketed(generics) = &segment.arguments {
            for argument in &generics.args {
                if let GenericArgument::Type(argument) = argument {
                    inner.push(self.value(argument, file));
                }
            }
        }
        match (segment.ident.to_string().as_str(), &inner[..]) {
            ("Option" | "Box" | "Arc", [inner]) => inner.clone(),
            ("Vec", [item]) => format!("array of {item}"),
            ("BTreeSet", [item]) => format!("set of {item}"),
            ("BTreeMap", [key, value]) => format!("object from {key} to {value}"),
            ("Statement", [claim]) => format!("statement of {claim}"),
            ("u64", _) => "integer".to_owned(),
            ("u32", _) => "integer below 2^32".to_owned(),
            ("u8", _) => "integer below 256".to_owned(),
            ("bool", _) => "boolean".to_owned(),
            ("String", _) => "string".to_owned(),
            ("Json" | "Value", _) => "any JSON value".to_owned(),
            (name, _) => self.link(name, file),
        }
    }

    /// Returns a link to the section for one of core's own types, and adds that section.
    fn link(&mut self, name: &str, used_in: &Path) -> String {
        let declaration = self.source.find(name, used_in);
        let (category, label) = match (self.source.claim_kinds.get(name), name) {
            (Some(kind), _) => ("Claim", kind.clone()),
            (None, "Timestamp") => ("Value", "time".to_owned()),
            (None, "BlobRef") => ("Value", "blob".to_owned()),
            (None, "PublicKey") => ("Value", "key".to_owned()),
            (None, _) => ("Value", words(name)),
        };
        let heading = format!("{category}: {label}");
        if let Some((earlier, _)) = self.definitions.get(&heading) {
            assert_eq!(earlier.file, declaration.file, "two types are called {name}");
        } else {
            let body = self.definition(declaration);
            self.definitions.insert(heading.clone(), (declaration, body));
        }
        format!("[{label}](#{})", anchor(&heading))
    }
}

/// Returns a doc comment as Markdown, without the space that follows each `///`.
fn doc(attributes: &[Attribute]) -> String {
    let lines = attributes.iter().filter_map(|attribute| match &attribute.meta {
        Meta::NameValue(pair) if pair.path.is_ident("doc") => literal(&pair.value),
        _ => None,
    });
    let lines = lines.map(|line| line.strip_prefix(' ').unwrap_or(&line).to_owned());
    Vec::from_iter(lines).join("\n")
}

/// Returns the text inside the parentheses of every attribute with this name.
fn arguments(attributes: &[Attribute], name: &str) -> String {
    let named = attributes.iter().filter(|attribute| attribute.path().is_ident(name));
    named.map(|attribute| attribute.meta.require_list().unwrap().tokens.to_string()).collect()
}

/// Returns the name that `#[serde(rename = "...")]` gives to a field or a variant.
fn renamed(attributes: &[Attribute]) -> Option<String> {
    let serde = arguments(attributes, "serde");
    Some(serde.split_once("rename")?.1.split('"').nth(1)?.to_owned())
}

/// Turns `CamelCase` into `camel case`.
fn words(name: &str) -> String {
    let spaced = name.chars().flat_map(|c| c.is_uppercase().then_some(' ').into_iter().chain([c]));
    String::from_iter(spaced).trim().to_lowercase()
}
