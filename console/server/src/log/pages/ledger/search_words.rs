//! Reads a search as several words, all of which must match: names, kinds of entry and a day.

use sigledger_core::Event;
use sigledger_core::spelling::same_name;
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_views::read_time;

use super::filters::{ALSO, MAX_WORDS, brief, changed};
use crate::access::operators::show_operator_to;
use crate::log::entries::terms;

/// Returns the address that shows what matches all the words, or else the part that means nothing.
pub(super) fn read<'a>(visitor: &Visitor, text: &'a str) -> Answer<Result<String, &'a str>> {
    let words: Vec<_> = text.split_whitespace().collect();
    if words.len() > MAX_WORDS {
        return Ok(Err(text));
    }
    let (mut names, mut types, mut day) = (Vec::new(), None::<Vec<_>>, None);
    let mut rest = &words[..];
    while let Some(word) = rest.first() {
        if let Some((name, length)) = leading_name(visitor, rest)? {
            names.push(name);
            rest = &rest[length..];
            continue;
        }
        let mut fitting = types.clone().unwrap_or_else(|| Event::names().collect());
        fitting.retain(|name| is_word_of(word, name));
        match read_time(word) {
            _ if !fitting.is_empty() => types = Some(fitting),
            Ok(period) if day.is_none() => day = Some([period.start, period.end].map(brief)),
            _ => return Ok(Err(word)),
        }
        rest = &rest[1..];
    }
    let mut changes = Vec::from_iter(types.map(|types| ("type", types.join(","))));
    changes.extend(["since", "until"].into_iter().zip(day.into_iter().flatten()));
    if let Some((first, others)) = names.split_first() {
        changes.extend([("mentions", first.clone()), (ALSO, others.join("\n"))]);
    }
    let changes: Vec<_> = changes.iter().map(|(name, value)| (*name, value.as_str())).collect();
    Ok(Ok(changed(visitor, &changes)))
}

/// Returns the longest name that the words start with, as a filter takes it, and its number of words.
fn leading_name(visitor: &Visitor, words: &[&str]) -> Answer<Option<(String, usize)>> {
    let runs = (1..=words.len()).rev().map(|length| (words[..length].join(" "), length));
    for (name, length) in runs.chain([(format!("label:{}", words[0]), 1)]) {
        // A type is read as a type, so that no sensor can hide one by taking it as its name.
        let is_type = name.contains('.') && terms::types(&name).is_ok();
        if !is_type && terms::unknown(&visitor.view, &name)?.is_empty() {
            return Ok(Some((name, length)));
        }
    }
    let people = people(visitor, words[0])?;
    Ok((!people.is_empty()).then(|| (people.join(","), 1)))
}

/// Returns the operators who have the word in their name, or as an e-mail address that the visitor
/// may see.
fn people(visitor: &Visitor, word: &str) -> Answer<Vec<String>> {
    let mut found = Vec::new();
    for (id, _) in visitor.view.state().access().operators() {
        let person = show_operator_to(&visitor.caller.principal, &visitor.view, id)?;
        let parts = person.name.iter().flat_map(|name| name.as_str().split([' ', ',']));
        if parts.chain(person.email.as_deref()).any(|part| same_name(part, word)) {
            found.push(format!("operator:{id}"));
        }
    }
    Ok(found)
}

/// Whether the word is this type of entry, or a part of it in any form, as `revoke` is of `sensor.revoked`.
fn is_word_of(word: &str, kind: &str) -> bool {
    let wanted = stem(&word.to_lowercase().replace('-', ""));
    let mut parts = kind.split(['.', '_']).chain(kind.split('.')).chain([kind]);
    parts.any(|part| stem(part) == wanted)
}

fn stem(word: &str) -> String {
    let word = word.strip_suffix('s').unwrap_or(word);
    let bare = ["ed", "e", "al", "ment"].iter().find_map(|ending| word.strip_suffix(ending));
    bare.unwrap_or(word).replace('y', "i")
}
