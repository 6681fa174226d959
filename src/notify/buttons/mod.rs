//! The buttons in a message: which it gets, and what pressing one does. Anyone who can read the
//! message can press them, so each does one thing, once, for one alert.

mod signed;

use smol_str::SmolStr;

pub use self::signed::Deed;
use self::signed::{Request, SNOOZE};
use super::item::{Item, Kind};
use super::outbox::Message;
use super::shared::{Shared, blocking};
use super::{ChannelId, Notifier, NotifyError};
use crate::by_hand;
use crate::language::{Body, Goal, Junction};
use crate::model::{EventInput, Millis, Selector, VerdictKind, title_of};
use crate::pipeline::{Refusal, Submission};
use crate::store::{RecordWrite, Table};

/// By [`Request::once_key`], until when it must be remembered, in Unix milliseconds.
const PRESSED: Table = Table("pressed_buttons");
pub const LONGEST_LIFE: Millis = Millis::DAY.times(7);

#[derive(Debug, Clone)]
pub struct Button {
    pub label: &'static str,
    pub url: String,
}

/// What a button would do, for the page that asks first.
pub struct Offer {
    pub deed: Deed,
    /// The contract's name, with its device.
    pub subject: String,
}

/// None unless the message is about one alert that can still be answered.
pub async fn of(
    shared: &Shared,
    message: &Message,
    (channel, life): (ChannelId, Millis),
) -> Vec<Button> {
    let [item] = &message.items[..] else { return Vec::new() };
    let Some(instance) = item.instance().filter(|_| item.kind != Kind::Recovery) else {
        return Vec::new();
    };
    let mut deeds = Vec::from_iter(item.verdict.map(|_| Deed::Acknowledge));
    if item.kept.is_none() {
        deeds.push(Deed::Snooze);
        deeds.extend(event_that_keeps(shared, item).await.map(Deed::Done));
    }
    let (site, secret) = (shared.locale().site, shared.state.lock().button_secret.clone());
    let (verdict, warning, expires) = (item.verdict, item.event, (shared.pipeline.now() + life).0);
    let button = |deed: Deed| {
        let request = Request {
            deed,
            instance: instance.clone(),
            verdict,
            warning,
            channel,
            message: message.number,
            expires,
        };
        Button {
            label: request.deed.label(),
            url: format!("{site}/answer/{}", request.signed(&secret)),
        }
    };
    deeds.into_iter().map(button).collect()
}

/// The one event, of those that people log by hand, that would keep the contract now.
async fn event_that_keeps(shared: &Shared, item: &Item) -> Option<SmolStr> {
    let definition = shared.pipeline.definition(item.contract?)?;
    let rule = item
        .device
        .as_ref()
        .map_or(definition.rule.clone(), |device| definition.rule.for_device(device));
    let wanted: Vec<Selector> = match &rule.body {
        Body::Expect { goal: goal @ (Goal::Count(_) | Goal::Group(Junction::Or, _)), .. }
            if item.kind != Kind::Warning || item.device.is_some() =>
        {
            let alone = |goal: &Goal| {
                if let Goal::Count(count) = goal {
                    (count.at_least == 1).then(|| count.selector.clone())
                } else {
                    None
                }
            };
            match goal {
                Goal::Group(_, parts) => parts.iter().filter_map(alone).collect(),
                one => Vec::from_iter(alone(one)),
            }
        }
        // An outlook is that of the worst device, which may be another.
        _ if item.device.is_some() => return None,
        Body::After { .. } if definition.spec.frequency.is_none() => return None,
        Body::Never(_) | Body::NeverEvent(_) => return None,
        _ => shared.pipeline.outlooks(vec![definition.id]).await.ok()?.pop()??.one_short_of,
    };
    // With a choice, "Done" would not say which.
    let [selector] = <[Selector; 1]>::try_from(wanted).ok()?;
    let is_heartbeat = matches!(&rule.body, Body::Expect { trigger, .. } if *trigger == selector);
    let (by_hand, store) = (shared.by_hand.clone(), shared.pipeline.store().clone());
    blocking(move || by_hand.type_of(&selector, is_heartbeat, &store)).await?.ok()?
}

impl Notifier {
    /// What the button with this token would do. It does nothing yet.
    pub fn offer_of(&self, token: &str) -> Result<Offer, NotifyError> {
        self.check_button(token).map(|(_, offer)| offer)
    }

    pub async fn press(&self, token: String) -> Result<Offer, NotifyError> {
        let this = self.clone();
        let pressed = self.0.tasks.run_to_end("press of a button", async move {
            let _alone = this.0.pressing.lock().await;
            let (request, offer) = this.check_button(&token)?;
            this.carry_out(&request).await?;
            let (pipeline, now) = (&this.0.pipeline, this.0.pipeline.now());
            let old = pipeline
                .store()
                .records::<i64>(PRESSED)?
                .into_iter()
                .filter(|(_, until)| *until < now.0);
            let mut records: Vec<_> =
                old.map(|(key, _)| RecordWrite::delete(PRESSED, key)).collect();
            records.push(RecordWrite::put(PRESSED, request.once_key(), &(now + LONGEST_LIFE).0));
            pipeline.write(records).await?;
            Ok(offer)
        });
        pressed.await.map_err(Refusal::from)?
    }

    fn check_button(&self, token: &str) -> Result<(Request, Offer), NotifyError> {
        let (shared, spent) = (&self.0, NotifyError::ButtonSpent);
        let state = shared.state.lock();
        let request =
            Request::verified(token, &state.button_secret).ok_or(NotifyError::ButtonForged)?;
        let channel = state.channels.get(&request.channel);
        channel
            .and_then(|one| one.spec.target.life_of_buttons())
            .ok_or(spent("Its channel no longer has buttons"))?;
        drop(state);
        if request.expires <= shared.pipeline.now().0 {
            return Err(spent("It has expired"));
        }
        if shared.pipeline.store().record::<i64>(PRESSED, &request.once_key())?.is_some() {
            return Err(spent("It has been used already"));
        }
        let contract = shared.pipeline.definition(request.instance.contract);
        let name = &contract.ok_or(spent("Its contract has been deleted"))?.spec.name;
        let subject = title_of(name, request.instance.device.as_deref());
        let deed = request.deed.clone();
        Ok((request, Offer { deed, subject }))
    }

    /// Harmless to repeat, as a crash may come before the press is noted.
    async fn carry_out(&self, request: &Request) -> Result<(), NotifyError> {
        let instance = request.instance.clone();
        if let Deed::Done(event_type) = &request.deed {
            let key = Some(format!("sentinel:{}", request.once_key()));
            // It belongs to the check that missed it, or it would excuse the next one.
            let verdict =
                request.verdict.map(|id| self.0.pipeline.store().verdict(id)).transpose()?;
            let check = verdict.flatten().filter(|verdict| verdict.kind == VerdictKind::Open);
            let timestamp = check.map(|check| check.at - Millis(1));
            let event = EventInput { key, timestamp, ..EventInput::of_type(event_type.clone()) }
                .live(&by_hand::BUTTON)?;
            self.0.pipeline.submit(Submission::live(vec![event])).await?;
        }
        match (&request.deed, request.verdict) {
            (Deed::Snooze, _) => {
                // A longer snooze is not cut short.
                let end = self.0.pipeline.now() + SNOOZE;
                if self.alert(&instance).snoozed_until < Some(end) {
                    self.snooze(instance, Some(SNOOZE)).await?;
                }
            }
            (_, Some(verdict)) => drop(self.acknowledge(instance, Some(verdict)).await?),
            (_, None) => {}
        }
        Ok(())
    }
}
