//! Channels, their outboxes, and the messages that are held back.

pub mod channel;
mod subscription;

use askama::Template;
use axum::extract::State as AppState;
use axum::response::Response;

use self::channel::KINDS;
use self::subscription::Subscription;
use super::confirm::Confirmation;
use super::kit::{Clock, Icon, Layout, Notice, Prose, State, Tone, Visit, counted};
use super::live::Topic;
use crate::model::Priority;
use crate::notify::{ChannelId, ChannelState, ChannelView, HeldMessage, QueuedMessage, Target};
use crate::web::{ApiError, App, Path};

const HOME: &str = "/notifications";
const MOST_LISTED: usize = 20;

#[derive(Template)]
#[template(path = "notifications/list.html")]
struct NotificationsPage<'a> {
    clock: &'a Clock,
    channels: Vec<(ChannelView, Vec<QueuedMessage>)>,
    held: Vec<HeldMessage>,
}

pub fn state_of(channel: &ChannelView) -> State {
    match channel.status.state {
        ChannelState::Ready => State::new(Tone::Good, "Ready"),
        ChannelState::Retrying => State::new(Tone::Warn, "Retrying"),
        ChannelState::Refused => State::new(Tone::Bad, "Refused"),
        ChannelState::Failed => State::new(Tone::Bad, "Failed"),
        ChannelState::Disabled => State::paused("Off"),
    }
}

fn subscription(channel: &ChannelView) -> Option<Subscription> {
    let Target::Ntfy(ntfy) = &channel.spec.target else { return None };
    Subscription::to(&ntfy.url, &ntfy.topic)
}

fn destination(channel: &ChannelView) -> String {
    match &channel.spec.target {
        Target::Ntfy(ntfy) => format!("ntfy topic {}", ntfy.topic),
        Target::Webhook(webhook) => {
            let url = url::Url::parse(&webhook.url).ok();
            format!(
                "Webhook at {}",
                url.as_ref().and_then(|url| url.host_str()).unwrap_or_default()
            )
        }
        Target::Email(email) => format!("E-mail to {}", email.to.join(", ")),
        Target::Gpio(pin) => format!("Output on pin {}", pin.pin),
    }
}

pub async fn list(visit: Visit) -> Layout {
    let notifier = &visit.app.notifier;
    let with_outbox = |channel: ChannelView| {
        let outbox = notifier.outbox(channel.id).unwrap_or_default();
        (channel, outbox)
    };
    let channels = notifier.channels().into_iter().map(with_outbox).collect();
    let page = NotificationsPage { clock: &visit.clock, channels, held: notifier.held() };
    visit.live_page(Topic::Verdicts, "Notifications", &page)
}

pub async fn test(
    AppState(app): AppState<App>,
    Path(id): Path<ChannelId>,
) -> Result<Response, ApiError> {
    app.notifier.test_channel(id).await?;
    Ok(Notice::TESTED.redirect(HOME))
}

pub async fn retry(
    AppState(app): AppState<App>,
    Path(id): Path<ChannelId>,
) -> Result<Response, ApiError> {
    app.notifier.retry(id).await?;
    Ok(Notice::RETRIED.redirect(HOME))
}

pub async fn confirm_discard(visit: Visit, Path(id): Path<ChannelId>) -> Result<Layout, ApiError> {
    let name = visit.app.notifier.channel(id)?.spec.name;
    let consequence =
        "Its waiting messages will never be sent. The violations themselves are kept.";
    Ok(Confirmation {
        verb: "Empty the outbox of",
        name: &name,
        consequence,
        back: HOME.to_owned(),
    }
    .page(&visit))
}

pub async fn discard(
    AppState(app): AppState<App>,
    Path(id): Path<ChannelId>,
) -> Result<Response, ApiError> {
    app.notifier.discard_outbox(id).await?;
    Ok(Notice::DELETED.redirect(HOME))
}

pub async fn confirm_delete(visit: Visit, Path(id): Path<ChannelId>) -> Result<Layout, ApiError> {
    let name = visit.app.notifier.channel(id)?.spec.name;
    let consequence = "Nothing more is sent to it, and its waiting messages are dropped.";
    Ok(Confirmation::of_deleting(&name, consequence, HOME.to_owned()).page(&visit))
}

pub async fn delete(
    AppState(app): AppState<App>,
    Path(id): Path<ChannelId>,
) -> Result<Response, ApiError> {
    app.notifier.delete_channel(id).await?;
    Ok(Notice::DELETED.redirect(HOME))
}
