//! The forms that add, change and remove a channel.

use axum::extract::State;
use sigledger_api::Decision;
use sigledger_api::alert::{
    ChannelKind, ChannelSettings, ChannelView, NewChannel, Notice, Severity,
};
use sigledger_runtime::http::{Answer, Segment};
use sigledger_runtime::pages::kit::{
    Action, Block, Button, Dialog, Field, Form, Icon, Input, Text, url,
};
use sigledger_runtime::pages::settings::NOTIFICATIONS_TAB as PATH;
use sigledger_runtime::pages::visitor::{Done, Visitor};
use sigledger_runtime::values;

use crate::alerts::context::Shared;
use crate::alerts::stored;

pub(super) async fn add(State(context): Shared, visitor: Visitor) -> Answer<Done> {
    let input = &visitor.input;
    let (name, kind) = (input.required("name")?, input.required("kind")?);
    let new = NewChannel { name, kind, settings: settings(input)? };
    Done::at(PATH, &stored::add(&context, &visitor.caller()?, new).await?)
}

pub(super) async fn change(
    State(context): Shared,
    visitor: Visitor,
    Segment(name): Segment<String>,
) -> Answer<Done> {
    let settings = settings(&visitor.input)?;
    visitor.back(&stored::change(&context, &visitor.caller()?, &name, settings).await?)
}

pub(super) async fn remove(
    State(context): Shared,
    visitor: Visitor,
    Segment(name): Segment<String>,
) -> Answer<Done> {
    let decision = Decision { reason: visitor.input.optional("reason")? };
    visitor.back(&stored::remove(&context, &visitor.caller()?, &name, decision).await?)
}

/// The dialog that adds a channel. It offers the kinds, until the page's query names one.
pub(super) fn for_adding(query: &Input) -> Answer<Dialog> {
    const NAME: &str = "add";
    let path = |kind| url(PATH, &[("kind", kind), (Dialog::OPEN, NAME)]);
    let dialog = match query.optional::<ChannelKind>("kind")? {
        None => {
            let kinds =
                ChannelKind::ALL.iter().map(|kind| Button::new(path(kind.name()), title(*kind)));
            Dialog::new(
                "Add a channel",
                [Block::text("Where should alerts go?"), Block::actions(kinds)],
            )
        }
        Some(kind) => {
            let first = [Field::hidden("kind", kind.name()), Field::line("name", "Name")];
            let fields = first.into_iter().chain(destination(kind)).chain(terms(None));
            let other = Block::text(Text::link(path(""), "Choose another kind"));
            Dialog::new(
                "Add a channel",
                [other, Form::post(PATH, fields, "Add the channel").into()],
            )
            .title(format_args!("Add a channel: {}", title(kind)))
        }
    };
    Ok(dialog.named(NAME).icon(Icon::Add).primary())
}

/// The dialogs that change and remove a channel.
pub(super) fn for_editing(channel: &ChannelView) -> [Action; 2] {
    let kept = channel.kind.into_iter().flat_map(destination).map(Field::optional);
    let (name, action) = (&channel.name, format!("{PATH}/{}", channel.name));
    let change = Form::post(&action, kept.chain(terms(Some(channel))), "Save");
    let change = [Block::text("A field that is left empty stays as it is."), change.into()];
    let remove = Form::post(action + "/remove", [Field::reason()], "Remove the channel").danger();
    let remove = [Block::text("Alerts that it has yet to deliver are not sent."), remove.into()];
    [
        Dialog::new("Edit", change).title(format_args!("Edit {name}")).into(),
        Dialog::new("Remove", remove).title(format_args!("Remove {name}")).danger().into(),
    ]
}

/// What a notice tells of.
pub(super) fn topic(notice: Notice) -> &'static str {
    match notice {
        Notice::NewAdmin => "New admins",
        Notice::RequestWaiting => "Requests that wait for approval",
        Notice::OutputWaiting => "Output that waits for release",
        Notice::SensorOffline => "Sensors that go offline",
    }
}

/// The label of the box that asks for a notice.
fn offer(notice: Notice) -> &'static str {
    match notice {
        Notice::NewAdmin => "Also notify about new admins",
        Notice::RequestWaiting => "Also notify about requests that wait for approval",
        Notice::OutputWaiting => "Also notify about output that waits for release",
        Notice::SensorOffline => "Also notify about sensors that go offline",
    }
}

pub(super) fn title(kind: ChannelKind) -> &'static str {
    match kind {
        ChannelKind::Webhook => "Signed webhook",
        ChannelKind::Slack => "Slack",
        ChannelKind::Teams => "Microsoft Teams",
        ChannelKind::PagerDuty => "PagerDuty",
        ChannelKind::Mail => "Mail server",
    }
}

/// The fields that say where a channel leads. Secrets go in password fields, which are never filled
/// in again.
fn destination(kind: ChannelKind) -> Vec<Field> {
    let hidden = |name, label| Field::password(name, label, "new-password");
    let address = || hidden("url", "URL");
    match kind {
        ChannelKind::Webhook => vec![
            address(),
            hidden("secret", "Secret")
                .hint("To make one, run: echo whsec_$(openssl rand -base64 32)"),
        ],
        ChannelKind::Slack => vec![address().hint("The URL of an incoming webhook.")],
        ChannelKind::Teams => vec![address().hint("The URL of a Workflows webhook.")],
        ChannelKind::PagerDuty => vec![
            (Field::line("url", "Endpoint").forgetful()).hint(
                "https://events.pagerduty.com, or https://events.eu.pagerduty.com in the EU.",
            ),
            hidden("secret", "Routing key").hint("The key of an Events API v2 integration."),
        ],
        ChannelKind::Mail => vec![
            (Field::line("url", "Server").forgetful())
                .hint("smtps://HOST[:465], or smtp://HOST[:587] with STARTTLS."),
            Field::line("user", "User").optional(),
            hidden("secret", "Password").optional(),
            Field::line("from", "Sender"),
            Field::line("to", "Recipients").hint("Separate them with commas."),
            Field::line("hello", "HELO name")
                .optional()
                .hint("The host name to greet the server with."),
        ],
    }
}

/// The fields that say what a channel is sent.
fn terms(channel: Option<&ChannelView>) -> impl Iterator<Item = Field> {
    let least = channel.and_then(|channel| channel.min_severity).unwrap_or(Severity::Warning);
    let severities = Severity::ALL.iter().map(|severity| (severity, severity));
    let burst = channel.and_then(|channel| channel.burst_seconds).map(values::span);
    let notices = Notice::ALL.iter().map(move |notice| {
        let is_on = channel.is_some_and(|channel| channel.also.contains(notice));
        Field::checkbox(notice.name(), offer(*notice)).value(if is_on { "on" } else { "" })
    });
    let fields = [
        Field::select("min_severity", "Minimum severity", severities).value(least.name()),
        (Field::line("burst", "Group alerts within").optional())
            .value(burst.unwrap_or_default())
            .hint("Alerts that come closer together than this share a message, such as 30s."),
    ];
    fields.into_iter().chain(notices)
}

fn settings(input: &Input) -> Answer<ChannelSettings> {
    let to: Option<String> = input.optional("to")?;
    let also = Notice::ALL.iter().filter(|notice| input.flag(notice.name()));
    Ok(ChannelSettings {
        min_severity: input.optional("min_severity")?,
        also: Some(also.copied().collect()),
        burst_seconds: input.with("burst", values::seconds)?,
        url: input.optional("url")?,
        secret: input.optional("secret")?,
        user: input.optional("user")?,
        from: input.optional("from")?,
        to: to.map(|to| to.split(',').map(|one| one.trim().to_owned()).collect()),
        hello: input.optional("hello")?,
    })
}
