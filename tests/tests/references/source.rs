//! Reads the declarations in a crate's source, for the doc comments that no compiled program has.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::path::{Path, PathBuf};

use syn::parse::ParseStream;
use syn::{Attribute, Expr, Ident, ImplItem, Item, ItemImpl, Lit, LitStr, Token, Type};

use super::files::files_under;
use super::macros;

/// What the event reference needs from core's source.
#[derive(Default)]
pub(super) struct Source {
    /// Every event type, by its name in the ledger.
    pub(super) events: BTreeMap<String, EventType>,
    /// The `kind` of each claim, by the name of its struct.
    pub(super) claim_kinds: HashMap<String, String>,
    /// The inner attributes of each file, which hold its `//!` comment.
    pub(super) file_attributes: HashMap<PathBuf, Vec<Attribute>>,
    types: Vec<Declaration>,
}

/// One line of an `event_types!` list.
pub(super) struct EventType {
    pub(super) struct_name: String,
    pub(super) file: PathBuf,
}

/// A struct or an enum, and the file that declares it.
pub(super) struct Declaration {
    pub(super) item: syn::DeriveInput,
    pub(super) file: PathBuf,
}

impl Source {
    /// Reads every Rust file under the folder.
    pub(super) fn read(folder: &Path) -> Self {
        let mut source = Self::default();
        let mut pending = Vec::new();
        for path in files_under(folder, "rs") {
            let file = syn::parse_file(&fs::read_to_string(&path).unwrap()).unwrap();
            pending.extend(file.items.into_iter().map(|item| (path.clone(), item)));
            source.file_attributes.insert(path, file.attrs);
        }
        let definitions: HashMap<_, _> = (pending.iter())
            .filter_map(|(_, item)| match item {
                Item::Macro(item) => Some((item.ident.clone()?, item.mac.tokens.clone())),
                _ => None,
            })
            .collect();

        while let Some((file, item)) = pending.pop() {
            match item {
                Item::Struct(item) => source.types.push(Declaration { item: item.into(), file }),
                Item::Enum(item) => source.types.push(Declaration { item: item.into(), file }),
                Item::Impl(item) => source.claim_kinds.extend(claim_kind(&item)),
                Item::Macro(item) if item.mac.path.is_ident("event_types") => {
                    let parse = |input: ParseStream<'_>| event_types(input, &file);
                    source.events.extend(item.mac.parse_body_with(parse).unwrap());
                }
                // A macro that cannot be expanded matters only if `find` then misses a type.
                Item::Macro(item) => {
                    let name = &item.mac.path.segments.last().unwrap().ident;
                    let output = (definitions.get(name))
                        .and_then(|definition| macros::expand(definition, &item.mac.tokens))
                        .and_then(|tokens| syn::parse2::<syn::File>(tokens).ok());
                    let items = output.into_iter().flat_map(|output| output.items);
                    pending.extend(items.map(|item| (file.clone(), item)));
                }
                _ => {}
            }
        }
        source
    }

    /// Finds the type with this name. If several have it, the one nearest to `used_in` is meant.
    pub(super) fn find(&self, name: &str, used_in: &Path) -> &Declaration {
        let shared_path = |declaration: &&Declaration| {
            declaration.file.iter().zip(used_in).take_while(|(left, right)| left == right).count()
        };
        let candidates = self.types.iter().filter(|declaration| declaration.item.ident == name);
        candidates.max_by_key(shared_path).unwrap_or_else(|| panic!("core declares no {name}"))
    }
}

/// Parses lines of the form `Struct = "name" about "kind";`.
fn event_types(input: ParseStream<'_>, file: &Path) -> syn::Result<Vec<(String, EventType)>> {
    let mut events = Vec::new();
    while !input.is_empty() {
        let struct_name = input.parse::<Ident>()?.to_string();
        input.parse::<Token![=]>()?;
        let name = input.parse::<LitStr>()?.value();
        input.parse::<Ident>()?;
        input.parse::<LitStr>()?;
        input.parse::<Token![;]>()?;
        events.push((name, EventType { struct_name, file: file.to_owned() }));
    }
    Ok(events)
}

/// Returns the struct's name and its `KIND`, if this block declares one.
fn claim_kind(block: &ItemImpl) -> Option<(String, String)> {
    let Type::Path(claim) = &*block.self_ty else { return None };
    let kind = block.items.iter().find_map(|item| match item {
        ImplItem::Const(constant) if constant.ident == "KIND" => literal(&constant.expr),
        _ => None,
    });
    Some((claim.path.get_ident()?.to_string(), kind?))
}

/// Returns the value of a string or integer literal.
pub(super) fn literal(expression: &Expr) -> Option<String> {
    let Expr::Lit(expression) = expression else { return None };
    match &expression.lit {
        Lit::Str(text) => Some(text.value()),
        Lit::Int(number) => Some(number.base10_digits().to_owned()),
        _ => None,
    }
}
