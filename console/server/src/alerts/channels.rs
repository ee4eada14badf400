//! How the outgoing channels are doing, and a way to try each.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use sigledger_api::Page;
use sigledger_api::alert::ChannelView;
use sigledger_core::access::Role;
use sigledger_runtime::callers::{Admin, Analyst};
use sigledger_runtime::http::{Answer, Refusal, Segment};

use super::context::{AlertsContext, Shared};
use super::forward;

/// List the channels that alerts and entries go out by, and how each is doing
#[utoipa::path(get, path = "/api/v1/channels", security(("api_key" = ["analyst"])),
    responses((status = 200, description = "Those that the console was started with", body = Page<ChannelView>)))]
pub(crate) async fn list_channels(
    State(context): Shared,
    caller: Analyst,
) -> Json<Page<ChannelView>> {
    Json(Page { items: all(&context, caller.principal.role == Role::Admin), next: None })
}

/// Send a test through a channel
///
/// A SIEM gets nothing but entries, so it is sent the last one that it has had, once more.
#[utoipa::path(post, path = "/api/v1/channels/{channel}/test", security(("api_key" = ["admin"])),
    params(("channel" = String, Path, description = "`webhook`, `mail` or `forwarding`")),
    responses((status = 200, description = "The receiver took it", body = ChannelView)))]
pub(crate) async fn test_channel(
    State(context): Shared,
    _: Admin,
    Segment(name): Segment<String>,
) -> Answer<Json<ChannelView>> {
    let missing = || Refusal::not_found(format!("This console has no channel {name:?}."));
    let (view, config) = (context.ledger.view()?, &context);
    let sent = match (config.channels.iter().find(|it| it.name() == name), &config.siem) {
        (Some(channel), _) => channel.test(view.state().origin()).await,
        (None, Some(siem)) if name == forward::ROUTE.name => forward::repeat(&context, siem).await,
        _ => return Err(missing()),
    };
    sent.map_err(|error| {
        Refusal::new(
            StatusCode::BAD_GATEWAY,
            "channel_failed",
            format!("The test failed: {error:#}."),
        )
    })?;
    all(&context, true).into_iter().find(|it| it.name == name).map(Json).ok_or_else(missing)
}

fn all(context: &AlertsContext, with_destination: bool) -> Vec<ChannelView> {
    let alerts = context.channels.iter().map(|it| (it.name(), it.destination()));
    let siem = context.siem.iter().map(|it| (forward::ROUTE.name, it.destination()));
    let show = |(name, destination): (&str, String)| {
        let (delivered_at, error) = context.alerts.health(name);
        ChannelView {
            name: name.into(),
            destination: with_destination.then_some(destination),
            delivered_at,
            error,
        }
    };
    alerts.chain(siem).map(show).collect()
}
