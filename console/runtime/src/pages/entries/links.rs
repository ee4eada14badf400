//! Puts a link on each name in an entry's sentence, however the sentence is worded.

use std::cell::RefCell;

use sigledger_core::policy::{PolicyApplied, PolicyRejected};
use sigledger_core::source::EventRecorded;
use sigledger_core::{Entry, Event, Subject};

use crate::pages::kit::{Text, url};
use crate::pages::settings::{API_KEYS_TAB, OPERATORS_TAB};
use crate::pages::visitor::Visitor;

/// A piece of a sentence, with the path that it links to, if any.
type Piece = (String, Option<String>);

/// An entry's sentence, with a link on each name and id.
///
/// The sentence is written a second time with a placeholder for each name. That shows exactly where
/// the names are, even if two things share one, or if one is also a word of the sentence.
pub fn sentence(visitor: &Visitor, entry: &Entry) -> Text {
    let (state, names) = (Some(visitor.view.state()), visitor.names());
    let plain = entry.sentence(state, &|subject| names.title(state, subject));
    let Some(mark) = ('\u{e000}'..='\u{f8ff}').find(|mark| !plain.contains(*mark)) else {
        return Text::dated(plain);
    };
    let (named, nameless) = (RefCell::new(Vec::new()), RefCell::new(Vec::new()));
    let marked = entry.sentence(state, &|subject| {
        let Some(name) = names.title(state, subject) else {
            nameless.borrow_mut().push(subject.to_string());
            return None;
        };
        let mut named = named.borrow_mut();
        named.push((name.to_string(), Some(path_of(visitor, subject))));
        format!("{mark}{}{mark}", named.len() - 1).parse().ok()
    });
    let named = named.into_inner();
    let piece = |(place, text): (usize, &str)| match place % 2 {
        0 => Some((text.to_owned(), None)),
        _ => named.get(text.parse::<usize>().ok()?).cloned(),
    };
    let pieces: Option<Vec<Piece>> = marked.split(mark).enumerate().map(piece).collect();
    let is_whole = |pieces: &Vec<Piece>| {
        pieces.iter().map(|(text, _)| text.as_str()).collect::<String>() == plain
    };
    let mut pieces = pieces.filter(is_whole).unwrap_or_else(|| vec![(plain.clone(), None)]);
    for (word, path) in other_words(visitor, entry, nameless.into_inner()) {
        link_word(&mut pieces, &word, path);
    }
    pieces.into_iter().fold(Text::default(), |all, (text, path)| match path {
        Some(path) => all + Text::link(path, text),
        None => all + Text::dated(text),
    })
}

/// The path of a subject's own page, or else of its entries.
pub fn path_of(visitor: &Visitor, subject: &Subject) -> String {
    let (state, id) = (visitor.view.state(), subject.id());
    match subject.kind() {
        "sensor" if state.fleet().sensor(&id).is_some() => format!("/fleet/sensors/{id}"),
        "token" if state.fleet().token(&id).is_some() => format!("/fleet/tokens/{id}"),
        "operator" if state.access().operator(&id).is_some() => format!("{OPERATORS_TAB}/{id}"),
        "api_key" if state.access().api_key(&id).is_some() => format!("{API_KEYS_TAB}/{id}"),
        _ if state.last_about(subject).is_none() => mentions(subject.as_str()),
        "proposal" => format!("/proposals/{id}"),
        // These are the key's own entries, and all that it signed.
        "signing_key" => mentions(subject.as_str()),
        "policy" => format!("/policies/{id}"),
        "command" => format!("/commands/{id}"),
        "template" => format!("/commands/templates/{id}"),
        _ => url("/ledger", &[("subject", subject.as_str())]),
    }
}

fn mentions(text: &str) -> String {
    url("/ledger", &[("mentions", text)])
}

/// The words that a sentence may hold without having looked up a name, each with its path.
/// `things` holds the `kind:id` of what it did look up, and found no name for.
fn other_words(visitor: &Visitor, entry: &Entry, mut things: Vec<String>) -> Vec<(String, String)> {
    let (state, event) = (visitor.view.state(), entry.event());
    let applied = event.get::<PolicyApplied>().map(|by| by.statements[0].unverified().assignment);
    let rejected = event.get::<PolicyRejected>().map(|by| by.statements[0].unverified().assignment);
    let assigned = applied.or(rejected).flatten().and_then(|at| state.policies().assignment(at));
    things.push(entry.body().subject.to_string());
    things.extend(assigned.map(|assigned| format!("policy:{}", assigned.policy)));
    let about = event.get::<EventRecorded>().map(|recorded| &recorded.about);
    things.extend(event.mentions().into_iter().filter(|_| about.is_none()));

    let (kinds, names) = (Event::subject_kinds(), visitor.names());
    let word = |thing: String| match thing.split_once(':')? {
        ("ledger" | "access", _) => None,
        ("label" | "approver", word) => Some((word.to_owned(), mentions(&thing))),
        (kind, id) => {
            let subject: Subject = thing.parse().ok().filter(|_| kinds.contains(kind))?;
            let name = names.name(Some(state), &subject).map(|name| name.to_string());
            Some((name.unwrap_or_else(|| id.to_owned()), path_of(visitor, &subject)))
        }
    };
    let about = about.into_iter().flatten().map(|name| (name.to_string(), mentions(name.as_str())));
    things.into_iter().filter_map(word).chain(about).collect()
}

/// Links the first place where `word` stands by itself, unless the sentence has a link to `path`
/// already. A long id may stand there as its first eight characters.
fn link_word(pieces: &mut Vec<Piece>, word: &str, path: String) {
    if pieces.iter().any(|(_, linked)| linked.as_ref() == Some(&path)) {
        return;
    }
    let is_long_id = word.len() >= 16 && word.bytes().all(|byte| byte.is_ascii_hexdigit());
    let forms = [Some(word), word.get(..8).filter(|_| is_long_id)];
    let found = forms.into_iter().flatten().find_map(|word| {
        let mut unlinked = pieces.iter().enumerate().filter(|(_, (_, linked))| linked.is_none());
        unlinked.find_map(|(place, (text, _))| {
            let parts = |(start, _): (usize, &str)| (&text[..start], &text[start + word.len()..]);
            let (before, after) =
                (text.match_indices(word).map(parts)).find(|(before, after)| {
                    ends_word(before.chars().rev()) && ends_word(after.chars())
                })?;
            Some((place, before.to_owned(), word.to_owned(), after.to_owned()))
        })
    });
    if let Some((place, before, word, after)) = found {
        pieces.splice(place..=place, [(before, None), (word, Some(path)), (after, None)]);
    }
}

/// Whether the characters beside a word are not a part of it.
fn ends_word(mut beside: impl Iterator<Item = char>) -> bool {
    match beside.next() {
        Some('.' | ':' | '=' | '/') => !beside.next().is_some_and(char::is_alphanumeric),
        Some(next) => !next.is_alphanumeric() && !"-_".contains(next),
        None => true,
    }
}
