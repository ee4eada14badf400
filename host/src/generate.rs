//! `PROGRAM --generate man|flags|SHELL`, which packages and tests use.

use std::ffi::OsString;
use std::io::{self, Write};

use clap::{ArgAction, Command};
use clap_complete::Shell;

/// If the command line asks for `--generate`, writes that output and ends the process.
pub(crate) fn if_asked(command: &Command, words: &[OsString]) {
    let [_, flag, what @ ..] = words else { return };
    if flag == "--generate" {
        let what = what.first().and_then(|what| what.to_str()).unwrap_or_default();
        if let Err(error) = generate(command.clone(), what)
            && error.kind() != io::ErrorKind::BrokenPipe
        {
            let _ = writeln!(io::stderr(), "error: {error}");
            std::process::exit(2);
        }
        std::process::exit(0);
    }
}

fn generate(mut command: Command, what: &str) -> io::Result<()> {
    let (name, mut text) = (command.get_name().to_owned(), Vec::new());
    match (what, what.parse::<Shell>()) {
        ("man", _) => return clap_mangen::generate_to(command, "."),
        ("flags", _) => {
            command = command.disable_help_subcommand(true);
            command.build();
            list(&command, &name, &mut text)?;
        }
        // clap_complete spells a hyphen in the program's name in two ways, and then matches no subcommand.
        (_, Ok(Shell::Bash)) => {
            let plain = name.replace('-', "_");
            clap_complete::generate(Shell::Bash, &mut command, &plain, &mut text);
            let [from, to] = [plain, name].map(|name| format!(" -o default {name}\n"));
            text = String::from_utf8_lossy(&text).replace(&from, &to).into();
        }
        (_, Ok(shell)) => clap_complete::generate(shell, &mut command, name, &mut text),
        _ => return Err(io::Error::other("--generate takes man, flags, bash, zsh or fish")),
    }
    io::stdout().write_all(&text)
}

/// Writes one line for each command and argument, listing the properties that a script may rely on.
fn list(command: &Command, path: &str, out: &mut Vec<u8>) -> io::Result<()> {
    writeln!(out, "{path}")?;
    for arg in command.get_arguments().filter(|arg| arg.get_id() != "help") {
        let name = arg.get_long().map(|long| format!("--{long}"));
        let name = name.unwrap_or_else(|| format!("<{}>", arg.get_index().unwrap_or_default()));
        let takes = arg.get_action().takes_values();
        let values = arg.get_possible_values().into_iter().filter(|_| takes);
        let defaults = arg.get_default_values().iter().filter(|_| takes);
        let facts = [if takes { "value" } else { "switch" }.to_owned()].into_iter();
        let facts = (facts.chain((!arg.is_required_set()).then(|| "optional".into())))
            .chain(arg.is_positional().then(|| format!("is:{}", arg.get_id())))
            .chain(arg.get_value_delimiter().map(|delimiter| format!("split:{delimiter}")))
            .chain(arg.get_short().map(|short| format!("-{short}")))
            .chain(arg.get_env().map(|variable| variable.display().to_string()))
            .chain(matches!(arg.get_action(), ArgAction::Append).then(|| "many".into()))
            .chain(defaults.map(|value| format!("default:{}", value.display())))
            .chain(values.map(|value| format!("={}", value.get_name())));
        writeln!(out, "{path} {name}: {}", Vec::from_iter(facts).join(" "))?;
    }
    let mut below = command.get_subcommands().filter(|subcommand| !subcommand.is_hide_set());
    below.try_for_each(|subcommand| {
        list(subcommand, &format!("{path} {}", subcommand.get_name()), out)
    })
}
