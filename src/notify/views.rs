//! What the API and the pages show. None of it holds a secret.

use serde::Serialize;
use tokio::time::Instant;
use utoipa::ToSchema;

use super::channel::{ChannelId, ChannelSpec};
use super::item::{Item, Kind};
use super::outbox::Message;
use super::policy::{Context, Hold, Policy, Reason};
use super::state::Channel;
use super::wording;
use crate::model::{InstanceId, Millis, Time};

#[derive(Clone, Serialize, ToSchema)]
#[schema(as = Channel)]
pub struct ChannelView {
    #[schema(value_type = u64)]
    pub id: ChannelId,
    #[serde(flatten)]
    pub spec: ChannelSpec,
    /// The names of the secret fields that are set.
    #[schema(value_type = Vec<String>)]
    pub secrets: Vec<&'static str>,
    pub status: ChannelStatus,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ChannelState {
    Ready,
    /// The latest attempt failed, and another will follow.
    Retrying,
    /// The server refused messages for good. They wait for an edit or a retry.
    Refused,
    /// The pin cannot be driven, or the latest test failed.
    Failed,
    Disabled,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct ChannelStatus {
    pub state: ChannelState,
    /// Why it is not ready.
    pub error: Option<String>,
    pub waiting: usize,
    pub refused: usize,
    pub next_attempt: Option<Time>,
    /// Since Sentinel started.
    pub delivered: u64,
    pub last_delivery: Option<Time>,
    /// Whether a `gpio` channel's pin is active.
    pub active: Option<bool>,
}

impl ChannelView {
    pub(super) fn of(id: ChannelId, channel: &Channel, now: Time) -> Self {
        let (spec, secrets) = channel.spec.without_secrets();
        let Channel { outbox, record, lamp, .. } = channel;
        let waiting = outbox.waiting().count();
        let refusal = outbox.messages().iter().rev().find_map(|message| message.refusal.clone());
        let trouble = [
            (ChannelState::Failed, lamp.as_ref().and_then(|lamp| lamp.error())),
            (ChannelState::Retrying, record.error.clone().filter(|_| waiting > 0)),
            (ChannelState::Refused, refusal),
            (ChannelState::Failed, record.failed_test.clone()),
        ];
        let trouble = trouble.into_iter().find(|(_, error)| error.is_some());
        let (state, error) = trouble.unwrap_or((ChannelState::Ready, None));
        let wait = |time: Instant| Millis::from(time.saturating_duration_since(Instant::now()));
        let status = ChannelStatus {
            state: if spec.enabled { state } else { ChannelState::Disabled },
            error,
            waiting,
            refused: outbox.messages().len() - waiting,
            next_attempt: record.retry_at.filter(|_| waiting > 0).map(|time| now + wait(time)),
            delivered: record.delivered,
            last_delivery: record.last_delivery,
            active: lamp.as_ref().map(|lamp| lamp.is_active()),
        };
        Self { id, spec, secrets, status }
    }
}

/// A message in a channel's outbox.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct QueuedMessage {
    pub id: u64,
    pub delivery_id: String,
    pub title: String,
    /// How many violations or other things it stands for.
    pub count: u64,
    pub queued_at: Time,
    /// Since Sentinel started.
    pub attempts: u32,
    /// Why the server refused it for good; null while it waits for its turn.
    pub refusal: Option<String>,
}

impl From<&Message> for QueuedMessage {
    fn from(message: &Message) -> Self {
        Self {
            id: message.number,
            delivery_id: message.delivery_id.clone(),
            title: wording::title(message),
            count: wording::count(message),
            queued_at: message.queued_at,
            attempts: message.attempts,
            refusal: message.refusal.clone(),
        }
    }
}

/// A message that is held back from every channel.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct HeldMessage {
    pub kind: Kind,
    pub title: String,
    pub contract_id: Option<u64>,
    /// The latest violation in it.
    pub verdict_id: Option<u64>,
    pub count: u64,
    /// When the first thing in it happened.
    pub since: Time,
    pub reason: Reason,
    /// The reason, as a sentence.
    pub because: &'static str,
    /// When that reason ends.
    pub until: Time,
}

impl HeldMessage {
    pub(super) fn of(item: &Item, Hold { reason, until }: Hold) -> Self {
        Self {
            kind: item.kind,
            title: wording::item_title(item),
            contract_id: item.contract,
            verdict_id: item.verdict,
            count: item.count.max(1),
            since: item.first_at,
            reason,
            because: match reason {
                Reason::Snoozed => "The contract is snoozed.",
                Reason::QuietHours => "Quiet hours hold everything below critical.",
                Reason::CatchUp => "Sentinel has just started, and is gathering what it missed.",
                Reason::Cooldown => {
                    "A violation was sent a short while ago, so repeats are counted."
                }
                Reason::Burst => "Much is happening at once, so it will go in one summary.",
            },
            until,
        }
    }
}

/// Whether people have dealt with a contract's violations.
#[derive(Debug, Clone, Default, PartialEq, Serialize, ToSchema)]
#[schema(as = Alert)]
pub struct AlertView {
    pub contract_id: u64,
    /// Under a contract that is judged for each device.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device: Option<String>,
    /// The trouble is still there.
    pub ongoing: bool,
    /// Its latest violation has not been acknowledged, even if it has been kept since.
    pub unacknowledged: bool,
    /// Its latest verdict is a violation.
    pub violated: bool,
    /// Its latest violation.
    pub verdict_id: Option<u64>,
    /// The trouble was put right, and did not merely stop being watched.
    #[serde(skip)]
    pub put_right: bool,
    pub violated_at: Option<Time>,
    /// Its violations up to this verdict are acknowledged; 0 when none is.
    pub acknowledged_through: u64,
    pub acknowledged_at: Option<Time>,
    pub snoozed_until: Option<Time>,
    pub reminders_sent: u32,
}

impl AlertView {
    pub fn instance(&self) -> InstanceId {
        InstanceId { contract: self.contract_id, device: self.device.as_deref().map(Into::into) }
    }

    pub(super) fn of(id: &InstanceId, policy: &Policy, context: &Context<'_>) -> Self {
        let alert = policy.alerts().get(id).cloned().unwrap_or_default();
        let status = (context.status)(id).unwrap_or_default();
        Self {
            contract_id: id.contract,
            unacknowledged: alert.is_unacknowledged(),
            device: id.device.as_deref().map(str::to_owned),
            ongoing: status.ongoing(),
            violated: status.kept == Some(false),
            verdict_id: alert.violation.map(|latest| latest.verdict),
            put_right: status.all_clear.is_some(),
            violated_at: alert.violation.map(|latest| latest.at),
            acknowledged_through: alert.acknowledged_through,
            acknowledged_at: alert.acknowledged_at,
            snoozed_until: policy.snoozed_until(id).filter(|&until| until > context.now),
            reminders_sent: alert.reminders,
        }
    }
}
