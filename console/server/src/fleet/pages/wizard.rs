//! The wizard that makes a token, shows its command and waits for the sensor.

use axum::extract::State;
use sigledger_api::fleet::NewToken;
use sigledger_core::access::Role;
use sigledger_core::text::counted;
use sigledger_runtime::callers::Operator;
use sigledger_runtime::http::Answer;
use sigledger_runtime::names;
use sigledger_runtime::pages::kit::{Block, Button, Field, Form, Page, Text, Tone};
use sigledger_runtime::pages::visitor::Visitor;

use super::shared::path_of;
use super::tokens::{arrivals, find};
use crate::fleet::context::Shared;
use crate::fleet::tokens;

const TITLE: &str = "Add a sensor";
const STEPS: [&str; 2] = ["Create a token", "Connect the machine"];
const LIVES: [(u64, &str); 5] = [
    (900, "15 minutes"),
    (3600, "1 hour"),
    (86_400, "1 day"),
    (604_800, "7 days"),
    (2_592_000, "30 days"),
];

/// Returns the field for how long a token works.
pub(super) fn life_field() -> Field {
    Field::select("ttl", "Token expires after", LIVES)
}

pub(crate) async fn ask(visitor: Visitor) -> Answer<Page> {
    let _: Operator = visitor.caller()?;
    let owners = visitor
        .view
        .state()
        .access()
        .operators()
        .filter(|(_, operator)| !operator.disabled && operator.role >= Role::SensorOwner);
    let owners = owners.map(|(id, operator)| {
        let name = names::of_operator(&visitor.view, operator);
        (id.to_string(), name.map_or_else(|| id.to_string(), |name| name.to_string()))
    });
    let fields = [
        Field::line("name", "Token name").optional().hint("Optional, such as rack-7."),
        Field::line("uses", "Number of machines").value("1").causes(&["token-within-limits"]),
        life_field(),
        Field::line("labels", "Labels")
            .optional()
            .hint("Optional. Separate them with commas. Policies can be assigned by label."),
        Field::select(
            "owner",
            "Owner",
            [(String::new(), "nobody".to_owned())].into_iter().chain(owners),
        ),
        Field::checkbox("no_approval", "Enroll without approval")
            .hint("Whoever has the token then gets a certificate at once."),
        Field::reason().optional(),
    ];
    let form = Form::post("/fleet/add", fields, "Create token");
    let page = visitor.page(TITLE).under("/fleet", "Fleet").with(Block::Progress(STEPS.into(), 0));
    let about = Block::text("A token lets a machine ask to join the fleet.");
    Ok(page.with(Block::card("Create a token", [about, form.into()])))
}

/// Makes the token and shows its command. The dialog that re-enrolls a sensor posts here too.
pub(crate) async fn create(State(context): Shared, visitor: Visitor) -> Answer<Page> {
    let input = &visitor.input;
    let new = NewToken {
        uses: Some(input.count("uses")?),
        ttl_seconds: input.optional("ttl")?,
        needs_approval: Some(!input.flag("no_approval")),
        name: input.optional("name")?,
        owner: input.optional("owner")?,
        labels: Some(input.list("labels")?),
        sensor: input.optional("sensor")?,
        key: None,
        reason: input.optional("reason")?,
    };
    let made = tokens::create(&context, &visitor.caller()?, new).await?;
    let visitor = visitor.at(format!("/fleet/tokens/{}", made.id))?;
    let token = find(&visitor, &made.id)?;
    let record = token.sensor.as_ref().and_then(|id| visitor.view.state().fleet().sensor_entry(id));
    let (title, back) = match record {
        Some((id, sensor)) => (format!("Re-enroll {}", sensor.name), path_of(id)),
        None => (TITLE.to_owned(), "/fleet".to_owned()),
    };
    // The token goes in on standard input, since other users can read a command line.
    let command =
        format!("sudo sigledger-sensor enroll --token-file - <<'TOKEN'\n{}\nTOKEN", made.token);
    let machines = counted(made.uses.into(), "machine");
    let terms = Text::plain(format_args!("The token was made for {machines}, with an expiry of "))
        + made.expires_at;
    let stop = record.map(|_| Block::text("First stop the sensor, if it is running there."));
    let paste = stop.into_iter().chain([
        Block::text(terms + ". It cannot be shown again after you leave this page."),
        Block::Secret(command),
        Block::text(
            Text::plain("When that has finished, keep the sensor running with ")
                + Text::code("sudo sigledger-sensor run")
                + " or its systemd unit.",
        ),
    ]);
    let warnings = made.warnings.into_iter().map(|warning| Block::notice(Tone::Warning, warning));
    Ok(visitor
        .page(title)
        .under("/fleet", "Fleet")
        .actions([Button::new(back, "Done")])
        .script("wizard.js")
        .with(Block::Progress(STEPS.into(), 1))
        .with_all(warnings)
        .with(Block::card("Run this command on the machine", paste))
        .with(arrivals(&context, &visitor, &token)))
}
