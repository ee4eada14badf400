//! Asking to run a script or a template.

use std::collections::BTreeMap;

use sigledger_api::command::{NewCommand, Script};
use sigledger_core::Id;
use sigledger_core::approval::Variable;
use sigledger_runtime::callers::Operator;
use sigledger_runtime::http::{Answer, Body};
use sigledger_runtime::pages::kit::{Block, Field, Form, Input, Page, Text};
use sigledger_runtime::pages::visitor::{Done, Visitor};

use super::section;
use crate::commands::{commands, script, templates};
use crate::fleet::pages::sensor_field;

const WAITS: [(u64, &str); 3] = [(604_800, "7 days"), (86_400, "1 day"), (3600, "1 hour")];

pub(crate) async fn ask(visitor: Visitor) -> Answer<Page> {
    let _: Operator = visitor.caller()?;
    let (state, input) = (visitor.view.state(), &visitor.input);
    let page = section(&visitor, "/commands/new");
    if state.fleet().enrolled() == 0 {
        return Ok(page.with(Block::notice(
            sigledger_runtime::pages::kit::Tone::Neutral,
            Text::plain("There is no sensor to run one yet. ")
                + Text::link("/fleet/add", "Add one"),
        )));
    }
    let names: Vec<_> =
        state.approvals().templates().map(|(name, _)| (name.as_str(), name.as_str())).collect();
    let choice = (!names.is_empty()).then(|| {
        let template = Field::select(
            "template",
            "What to run",
            [("", "a script of your own")].into_iter().chain(names),
        );
        Form::filter(
            "/commands/new",
            [template.value(input.text("template")), Field::hidden("sensor", input.text("sensor"))],
            "Choose",
        )
    });
    let variables = Field::area("variables", "Variables")
        .optional()
        .hint("One NAME=VALUE a line, for the script's environment. They stay in the ledger for ever, so give no secret.")
        .causes(&["command_invalid", "command-fits-template", "entry_too_large"]);
    let mut fields = vec![
        sensor_field(&visitor, "choose one").value(input.text("sensor")),
        Field::reason().hint("For the approver. It goes into the ledger, for ever."),
    ];
    let mut shown = None;
    if let Some(name) = input.optional::<Id>("template")? {
        let template = templates::find(&visitor.view, &name, input.optional("version")?)?;
        let blanks: String = template.variables.iter().map(|name| format!("{name}=\n")).collect();
        fields.extend([
            Field::hidden("template", name.as_str()),
            Field::hidden("version", template.version.to_string()),
        ]);
        fields.extend((!blanks.is_empty()).then(|| variables.value(blanks)));
        shown = Some(super::templates::card(&visitor, &name, &template)?);
    } else {
        fields.extend(script_fields(variables));
    }
    fields.push(Field::select("ttl", "How long it may wait for approval", WAITS));
    let form = Form::post("/commands/new", fields, "Request the command");
    let next = Block::text("You get a link for the approvers. Nothing runs until it is approved.");
    Ok(page
        .with_all(choice)
        .with(Block::card("Request a command", [next, form.into()]))
        .with_all(shown))
}

pub(crate) async fn create(visitor: Visitor) -> Answer<Done> {
    let (caller, input) = (visitor.caller()?, &visitor.input);
    let template = input.optional("template")?;
    let new = NewCommand {
        sensor: input.required("sensor")?,
        reason: input.required("reason")?,
        script: template.is_none().then(|| script_of(input)).transpose()?,
        template,
        version: input.optional("version")?,
        variables: Some(assignments(input, "variables")?),
        ttl_seconds: input.optional("ttl")?,
    };
    let made = commands::request_command(visitor.state(), caller, Body(new)).await?.0;
    Done::at(&format!("/commands/{}", made.id), &made.receipt)
}

/// A script and how it runs, for [`script_of`] to read.
pub(crate) fn script_fields(variables: Field) -> [Field; 8] {
    let declared = "Optional. Approvers see it, and nothing checks it.";
    [
        Field::area("script", "Script").optional(),
        Field::file("file", "Or a file that holds it").optional(),
        variables,
        Field::line("user", "Runs as").value("nobody"),
        Field::line("interpreter", "Interpreter").value("/bin/sh"),
        Field::line("timeout", "Timeout, in seconds")
            .value("300")
            .causes(&["command-within-limits"]),
        Field::line("data_access", "What it reads").optional().hint(declared),
        Field::line("side_effects", "What it changes").optional().hint(declared),
    ]
}

pub(crate) fn script_of(input: &Input) -> Answer<Script> {
    let (field, bytes) = match (input.files("file").next(), input.flag("script")) {
        (None, true) => ("script", input.typed("script").as_bytes()),
        (Some(file), false) => ("file", &*file.bytes),
        (None, false) => return Err(Input::refuse("script", "type a script, or choose a file")),
        (Some(_), true) => {
            return Err(Input::refuse("script", "give a script or a file, and not both"));
        }
    };
    Ok(Script {
        text: script::decode(bytes).map_err(|error| Input::refuse(field, error))?,
        interpreter: input.optional("interpreter")?,
        user: input.optional("user")?,
        timeout_seconds: Some(input.count("timeout")?),
        data_access: input.optional("data_access")?,
        side_effects: input.optional("side_effects")?,
    })
}

/// The `NAME=VALUE` on each line of a field.
pub(crate) fn assignments(
    input: &Input,
    field: &'static str,
) -> Answer<BTreeMap<Variable, String>> {
    let lines = (1..).zip(input.typed(field).lines()).filter(|(_, line)| !line.trim().is_empty());
    let pairs = lines.map(|(number, line)| {
        script::assignment(line)
            .map_err(|error| Input::refuse(field, format!("line {number}: {error}")))
    });
    script::by_name(pairs.collect::<Answer<_>>()?, "this")
        .map_err(|error| Input::refuse(field, error))
}
