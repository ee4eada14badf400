//! The `commands:` sections of a pack, which the sensor itself acts on.

use std::collections::BTreeSet;
use std::fmt;

use serde::de::{IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use sigledger_core::approval::{Interpreter, Program};
use sigledger_core::policy::FileName;
use sigledger_core::{Id, text};

use super::file::{File, PackError};

/// The limits that a pack puts on commands. A command must pass every section, so a pack with no
/// section allows every command.
#[derive(Clone, Debug, Default)]
pub struct CommandRules(Vec<(FileName, Section)>);

/// One `commands:` section. A field that is left out sets no limit, and a field with an empty value
/// is never treated as left out. The lists are sets, so that a repeated alias takes no more memory.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Section {
    #[serde(default, deserialize_with = "given")]
    interpreters: Option<BTreeSet<Interpreter>>,
    #[serde(default, deserialize_with = "given")]
    users: Option<BTreeSet<Id>>,
    #[serde(default, deserialize_with = "given")]
    max_timeout_seconds: Option<u64>,
}

impl CommandRules {
    /// Reads the top-level `commands:` of each document of each file.
    pub fn of(files: &[File]) -> Result<Self, PackError> {
        let mut sections = Vec::new();
        for File { name, content, .. } in files {
            let yaml = text::decode(content).map_err(|e| PackError::new(name, e.problem()))?;
            let documents = super::yaml::read::<Node<true>>(&yaml)
                .map_err(|error| PackError::new(name, format!("invalid `commands:`: {error}")))?;
            sections.extend(documents.into_iter().filter_map(|document| match document {
                Node::Holds(section) => Some((name.clone(), section)),
                _ => None,
            }));
        }
        Ok(Self(sections))
    }

    /// Whether the pack has no section, and so allows every command.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Checks that every section allows the program. The error names the first that does not.
    pub fn check(&self, program: &Program) -> Result<(), PackError> {
        let Program { interpreter, user, timeout_seconds, .. } = program;
        for (file, section) in &self.0 {
            let refuse = |what| Err(PackError::new(file, format!("it does not allow {what}")));
            if section.interpreters.as_ref().is_some_and(|all| !all.contains(interpreter)) {
                return refuse(format!("the interpreter {interpreter}"));
            }
            if section.users.as_ref().is_some_and(|all| !all.contains(user)) {
                return refuse(format!("the user {user}"));
            }
            if let Some(most) = section.max_timeout_seconds.filter(|most| timeout_seconds > most) {
                return refuse(format!("a timeout of {timeout_seconds} s, only up to {most} s"));
            }
        }
        Ok(())
    }
}

fn given<'de, D: Deserializer<'de>, T: Deserialize<'de>>(from: D) -> Result<Option<T>, D::Error> {
    T::deserialize(from).map(Some)
}

/// A YAML document if `TOP` is true, and otherwise one of its keys. It accepts any shape, because
/// everything outside `commands:` belongs to other programs.
enum Node<const TOP: bool> {
    Holds(Section),
    Commands,
    Other,
}

impl<'de, const TOP: bool> Deserialize<'de> for Node<TOP> {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_any(Self::Other)
    }
}

macro_rules! pass_over {
    ($($visit:ident($($value:ty)?)),+) => {$(
        fn $visit<E>(self $(, _: $value)?) -> Result<Self, E> {
            Ok(Self::Other)
        }
    )+};
}

impl<'de, const TOP: bool> Visitor<'de> for Node<TOP> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("YAML")
    }

    pass_over!(visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64), visit_unit());
    pass_over!(visit_i128(i128), visit_u128(u128), visit_bytes(&[u8]), visit_none());

    fn visit_str<E>(self, text: &str) -> Result<Self, E> {
        Ok(if text == "commands" { Self::Commands } else { Self::Other })
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Self, A::Error> {
        IgnoredAny.visit_seq(items).map(|_| Self::Other)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut fields: A) -> Result<Self, A::Error> {
        while let Some(key) = fields.next_key::<Node<false>>()? {
            match key {
                Node::Commands if TOP => self = Self::Holds(fields.next_value()?),
                _ => drop(fields.next_value::<IgnoredAny>()?),
            }
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use sigledger_core::Digest;

    use super::*;
    use crate::policy::claim_of;

    fn file(name: &str, yaml: &str) -> File {
        File { name: name.parse().unwrap(), content: yaml.into(), sig: None }
    }

    fn verdict(files: &[File], interpreter: &str, user: &str, seconds: u64) -> String {
        let program = Program {
            script: Digest::of(b""),
            interpreter: interpreter.parse().unwrap(),
            user: user.parse().unwrap(),
            timeout_seconds: seconds,
        };
        let verdict = CommandRules::of(files).unwrap().check(&program);
        verdict.map_or_else(|error| error.to_string(), |()| "allowed".into())
    }

    #[test]
    fn every_section_of_every_document_must_allow() {
        let files = [
            file(
                "a.yaml",
                "- x\n---\ncommands:\n  users: [ops, db]\n---\ncommands: {users: [ops]}",
            ),
            file("b.yaml", "\u{feff}l: &l {commands: {interpreters: [/bin/sh]}}\r\n<<: *l\r\n"),
            file("c.yaml", "\"commands\":\n  max_timeout_seconds: 60\n"),
        ];
        assert_eq!(verdict(&files, "/bin/sh", "ops", 60), "allowed");
        assert_eq!(verdict(&files, "/bin/sh", "db", 60), "a.yaml: it does not allow the user db");
        assert!(verdict(&files, "/bin/bash", "ops", 60).starts_with("b.yaml: "));
        assert!(verdict(&files, "/bin/sh", "ops", 61).starts_with("c.yaml: "));
    }

    #[test]
    fn yaml_with_no_top_level_section_sets_no_limit() {
        for yaml in [
            "",
            "commands",
            "7\n---\n~\n---\ntrue\n---\n.nan\n",
            "- commands: [ls]\n",
            "tool: {commands: [ls]}\n",
            "a: !Custom thing\n1: .inf\n~: x\n? [x]\n: 123456789012345678901234567890\n",
            "? {commands: 1}\n: 2\n",
            "!Custom {a: 1}\n",
        ] {
            assert_eq!(verdict(&[file("a.yaml", yaml)], "/bin/sh", "root", 1), "allowed", "{yaml}");
        }
    }

    #[test]
    fn an_empty_list_allows_nothing() {
        let files = [file("a.yaml", "commands: {users: []}")];
        assert_ne!(verdict(&files, "/bin/sh", "root", 1), "allowed");
    }

    #[test]
    fn a_pack_with_a_malformed_section_is_refused_with_file_line_and_cause() {
        for (section, cause) in [
            ("user: [ops]", "unknown field `user`"),
            ("users: ops", "sequence"),
            ("users:", "sequence"),
            ("interpreters: [sh]", "absolute path"),
            ("max_timeout_seconds: 5m", "u64"),
            ("max_timeout_seconds:", "u64"),
            ("- ls", "mapping"),
        ] {
            let files = [file("a.yaml", &format!("a: 1\n---\ncommands:\n  {section}\n"))];
            let error = claim_of("p".parse().unwrap(), 1, &files).unwrap_err().to_string();
            assert!(
                error.starts_with("a.yaml: ") && error.contains("line 4") && error.contains(cause),
                "{error}"
            );
        }
    }
}
