//! Expands `macro_rules!` macros, because core declares some events and claims through them.
//!
//! This is only as much of the language as those macros use: one rule, and repetitions that are
//! written without a separator.

use std::collections::HashMap;

use proc_macro2::{Group, TokenStream, TokenTree};

/// The tokens that each variable of a pattern has matched.
type Bindings = HashMap<String, Binding>;

#[derive(Clone)]
enum Binding {
    Tokens(Vec<TokenTree>),
    /// One binding for each round of the repetition that the variable is in.
    Repeated(Vec<Binding>),
}

/// Expands one use of a macro. Returns `None` if the input does not fit the macro's first rule.
pub(super) fn expand(definition: &TokenStream, input: &TokenStream) -> Option<TokenStream> {
    let [TokenTree::Group(pattern), _, _, TokenTree::Group(template), ..] = &trees(definition)[..]
    else {
        return None;
    };
    let bindings = match_all(&pattern.stream(), input)?;
    Some(substitute(&template.stream(), &bindings))
}

fn match_all(pattern: &TokenStream, input: &TokenStream) -> Option<Bindings> {
    let input = trees(input);
    let (bindings, rest) = match_prefix(&trees(pattern), &input)?;
    rest.is_empty().then_some(bindings)
}

/// Matches the pattern against the start of the input, and also returns the input that is left.
fn match_prefix<'a>(
    mut pattern: &[TokenTree],
    mut input: &'a [TokenTree],
) -> Option<(Bindings, &'a [TokenTree])> {
    let mut bindings = Bindings::new();
    loop {
        pattern = match pattern {
            [] => return Some((bindings, input)),
            [dollar, TokenTree::Group(repeated), _, after @ ..] if is(dollar, "$") => {
                let (body, mut rounds) = (trees(&repeated.stream()), Vec::new());
                while let Some((round, rest)) = match_prefix(&body, input) {
                    rounds.push(round);
                    input = rest;
                }
                for name in variables(&repeated.stream()) {
                    let each = rounds.iter().map(|round| round[&name].clone()).collect();
                    bindings.insert(name, Binding::Repeated(each));
                }
                after
            }
            [dollar, name, _, kind, after @ ..] if is(dollar, "$") => {
                let length = if ["ident", "literal", "tt"].iter().any(|single| is(kind, single)) {
                    1
                } else {
                    let end = after.first().map(ToString::to_string).unwrap_or_default();
                    input.iter().take_while(|token| !is(token, &end)).count()
                };
                let (tokens, rest) = input.split_at_checked(length.max(1))?;
                bindings.insert(name.to_string(), Binding::Tokens(tokens.to_vec()));
                input = rest;
                after
            }
            [expected, after @ ..] => {
                match (expected, input.split_off_first()?) {
                    (TokenTree::Group(inner), TokenTree::Group(found)) => {
                        bindings.extend(match_all(&inner.stream(), &found.stream())?);
                    }
                    (_, found) if is(found, &expected.to_string()) => {}
                    _ => return None,
                }
                after
            }
        };
    }
}

fn substitute(template: &TokenStream, bindings: &Bindings) -> TokenStream {
    let (template, mut output) = (trees(template), TokenStream::new());
    let mut rest = &template[..];
    loop {
        rest = match rest {
            [] => return output,
            [dollar, TokenTree::Group(repeated), after @ ..] if is(dollar, "$") => {
                let separator = after.iter().take_while(|end| !is(end, "+") && !is(end, "*"));
                let separator = Vec::from_iter(separator.cloned());
                for (number, round) in rounds(&repeated.stream(), bindings).iter().enumerate() {
                    output.extend(separator.iter().filter(|_| number > 0).cloned());
                    output.extend(substitute(&repeated.stream(), round));
                }
                &after[separator.len() + 1..]
            }
            [dollar, name, after @ ..] if is(dollar, "$") => {
                match bindings.get(&name.to_string()) {
                    Some(Binding::Tokens(tokens)) => output.extend(tokens.clone()),
                    // `$crate` is no variable, and becomes `crate`.
                    _ => output.extend([name.clone()]),
                }
                after
            }
            [TokenTree::Group(group), after @ ..] => {
                let inner = substitute(&group.stream(), bindings);
                output.extend([TokenTree::Group(Group::new(group.delimiter(), inner))]);
                after
            }
            [token, after @ ..] => {
                output.extend([token.clone()]);
                after
            }
        };
    }
}

/// Returns the bindings for each round of a repetition in a template.
fn rounds(repeated: &TokenStream, bindings: &Bindings) -> Vec<Bindings> {
    let mut rounds = Vec::new();
    for name in variables(repeated) {
        if let Some(Binding::Repeated(each)) = bindings.get(&name) {
            rounds.resize(each.len(), bindings.clone());
            for (round, binding) in rounds.iter_mut().zip(each) {
                round.insert(name.clone(), binding.clone());
            }
        }
    }
    rounds
}

/// Returns the name after each `$`, at any depth.
fn variables(tokens: &TokenStream) -> Vec<String> {
    let (mut names, mut follows_dollar) = (Vec::new(), false);
    for token in trees(tokens) {
        match &token {
            TokenTree::Group(group) => names.extend(variables(&group.stream())),
            TokenTree::Ident(name) if follows_dollar => names.push(name.to_string()),
            _ => {}
        }
        follows_dollar = is(&token, "$");
    }
    names
}

fn trees(tokens: &TokenStream) -> Vec<TokenTree> {
    tokens.clone().into_iter().collect()
}

fn is(token: &TokenTree, text: &str) -> bool {
    token.to_string() == text
}

#[test]
fn nested_repetitions_are_expanded_and_other_input_is_refused() {
    let definition = "($($(#[$doc:meta])* $name:ident = $value:expr;)+) => {
        $($(#[$doc])* $name: $crate::of($value)),+
    };";
    let expanded = |input: &str| {
        let output = expand(&definition.parse().unwrap(), &input.parse().unwrap());
        output.map(|tokens| tokens.to_string().replace(' ', ""))
    };
    let output = expanded("#[x] #[y] a = 1 + 2; b = 3;");
    assert_eq!(output.as_deref(), Some("#[x]#[y]a:crate::of(1+2),b:crate::of(3)"));
    assert_eq!(expanded("a = 1; b"), None);
}
