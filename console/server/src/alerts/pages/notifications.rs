//! The page that shows the channels for alerts and entries. The channels are configured when the
//! console starts.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::routing::{get, post};
use sigledger_api::alert::ChannelView;
use sigledger_core::access::Role;
use sigledger_runtime::http::{Answer, Segment};
use sigledger_runtime::pages::kit::{Block, Form, Page, Text, Tone};
use sigledger_runtime::pages::settings::{flags, section};
use sigledger_runtime::pages::visitor::Visitor;

use crate::alerts::channels;
use crate::alerts::context::{AlertsContext, Shared};

pub(crate) const PATH: &str = sigledger_runtime::pages::settings::NOTIFICATIONS_TAB;

struct Kind {
    name: &'static str,
    title: &'static str,
    about: &'static str,
    test: &'static str,
    flags: &'static [(&'static str, &'static str)],
}

const NOTIFY_CA_FILE: (&str, &str) = ("--notify-ca-file FILE", "CAs to trust besides the system's");
const KINDS: [Kind; 3] = [
    Kind {
        name: "webhook",
        title: "Webhook",
        about: "Each alert, as a signed POST.",
        test: "Send a test message",
        flags: &[
            (
                "--webhook-url URL",
                "Where to POST. If the URL holds a secret, set SIGLEDGER_WEBHOOK_URL instead",
            ),
            ("--webhook-secret-file FILE", "The key of the signature, of 16 bytes or more"),
            NOTIFY_CA_FILE,
        ],
    },
    Kind {
        name: "mail",
        title: "E-mail",
        about: "The alerts that are due, in one message.",
        test: "Send a test e-mail",
        flags: &[
            ("--smtp-url URL", "smtps://HOST[:465], or smtp://HOST[:587] with STARTTLS"),
            ("--smtp-user NAME", "The login, if any"),
            ("--smtp-password-file FILE", "Its password"),
            ("--mail-from ADDRESS", "The sender"),
            ("--mail-to ADDRESS", "Who gets them; it may be repeated"),
            NOTIFY_CA_FILE,
        ],
    },
    Kind {
        name: "forwarding",
        title: "Syslog or SIEM",
        about: "Every entry, in order and at least once.",
        test: "Send the last entry again",
        flags: &[
            (
                "--forward-url URL",
                "tcp://HOST[:514] or tls://HOST[:6514] for syslog, or an http(s) URL",
            ),
            ("--forward-format FORMAT", "syslog, ocsf, cef or jsonl"),
            ("--forward-from INDEX", "Where a new receiver starts"),
            ("--forward-authorization-file FILE", "The value of the Authorization header"),
            ("--forward-ca-file FILE", "CAs to trust besides the system's"),
            ("--forward-cert FILE", "A client certificate"),
            ("--forward-key FILE", "Its private key"),
        ],
    },
];

pub(crate) fn routes() -> Router<Arc<AlertsContext>> {
    Router::new().route(PATH, get(show)).route("/settings/notifications/{channel}/test", post(test))
}

async fn show(State(context): Shared, visitor: Visitor) -> Answer<Page> {
    page(&context, &visitor, None)
}

async fn test(
    State(context): Shared,
    visitor: Visitor,
    Segment(name): Segment<String>,
) -> Answer<Page> {
    channels::test(&context, &visitor.caller()?, &name).await?;
    page(&context, &visitor.at(PATH.into())?, Some(&name))
}

/// Builds the page. `tested` names the channel that has just passed a test.
fn page(context: &AlertsContext, visitor: &Visitor, tested: Option<&str>) -> Answer<Page> {
    let channels = channels::list(context, &visitor.caller()?);
    let card = |kind: &Kind| {
        let channel = channels.iter().find(|channel| channel.name == kind.name);
        let test = (channel.is_some() && visitor.has(Role::Admin)).then(|| {
            Form::post(format!("{PATH}/{}/test", kind.name), [], kind.test).inline().into()
        });
        let blocks = [
            Some(Block::text(kind.about)),
            Some(facts(channel)),
            (tested == Some(kind.name))
                .then(|| Block::notice(Tone::Good, "The receiver took the test.")),
            test,
            Some(Block::folded("The flags that set it", [flags(kind.flags)])),
        ];
        Block::card(kind.title, blocks.into_iter().flatten())
    };
    let how = Text::plain("To change a channel, restart ")
        + Text::code("sigledger serve")
        + " with its flags. No page or API key can turn one off.";
    Ok(section(visitor, PATH).text(how).with_all(KINDS.iter().map(card)))
}

fn facts(channel: Option<&ChannelView>) -> Block {
    let Some(channel) = channel else {
        return Block::facts([("Health", Text::badge(Tone::Neutral, "not set up"))]);
    };
    let health = match (&channel.error, channel.delivered_at) {
        (Some(error), _) => Text::badge(Tone::Bad, "failing").then(&**error),
        (None, Some(_)) => Text::badge(Tone::Good, "delivering"),
        (None, None) => {
            Text::badge(Tone::Waiting, "idle") + " Nothing has gone out since the console started."
        }
    };
    Block::known([
        ("Health", Some(health)),
        ("Goes to", channel.destination.as_ref().map(Text::code)),
        ("Last delivery", channel.delivered_at.map(Text::time)),
    ])
}
