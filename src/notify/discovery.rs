//! Shows each contract in Home Assistant as a problem sensor, through MQTT discovery.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::try_join_all;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tokio::time::sleep;

use super::shared::{Shared, blocking};
use super::state::NOTIFIER;
use crate::engine::Definition;
use crate::model::{ContractId, History, Latest, Position, Verdict, VerdictQuery};
use crate::mqtt::{Listener, Mqtt};
use crate::store::{RecordWrite, Store, StoreError};

const HOME_ASSISTANT_STATUS: &str = "homeassistant/status";
const ANNOUNCED: &str = "discovery";
/// Explanations are published at most this often, however fast verdicts come.
const REST: Duration = Duration::from_millis(250);
const IN_FLIGHT: usize = 16;

type Failed = Box<dyn std::error::Error + Send + Sync>;

/// A contract whose topics may be retained at the broker. It is stored before it is announced, so
/// that it is removed even if it is deleted while the broker is away.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Entity {
    prefix: String,
    contract: ContractId,
}

impl Entity {
    fn config_topic(&self) -> String {
        let (node, contract) = (node(&self.prefix), self.contract);
        format!("homeassistant/binary_sensor/{node}/contract_{contract}/config")
    }

    fn attributes_topic(&self) -> String {
        format!("{}/contracts/{}/attributes", self.prefix, self.contract)
    }
}

/// The prefix as an id, which allows only letters, digits, `-` and `_`.
fn node(prefix: &str) -> String {
    let slug = prefix.replace(|c: char| !c.is_ascii_alphanumeric() && c != '-' && c != '_', "_");
    if slug == prefix { slug } else { format!("{slug}_{:08x}", crc32fast::hash(prefix.as_bytes())) }
}

pub(super) fn load_announced(store: &Store) -> Result<BTreeSet<Entity>, StoreError> {
    Ok(store.record(NOTIFIER, ANNOUNCED)?.unwrap_or_default())
}

struct Discovery {
    shared: Arc<Shared>,
    mqtt: Mqtt,
    announced: BTreeSet<Entity>,
    /// What the broker is known to hold.
    current: BTreeMap<ContractId, (Arc<Definition>, Option<Latest>)>,
}

pub fn start(shared: Arc<Shared>, mqtt: Mqtt) -> Result<(), StoreError> {
    mqtt.reserve(format!("homeassistant/+/{}/#", node(mqtt.topics().prefix())));
    let announced = load_announced(shared.pipeline.store())?;
    let tasks = shared.tasks.clone();
    let discovery = Discovery { shared, mqtt, announced, current: BTreeMap::new() };
    tasks.spawn_until_stopped("Home Assistant discovery", discovery.run());
    Ok(())
}

async fn home_assistant_starts(status: &mut Option<Listener>) {
    let Some(status) = status else { return std::future::pending().await };
    loop {
        let message = status.next().await;
        if !message.retained && message.payload == "online" {
            return;
        }
    }
}

impl Discovery {
    async fn run(mut self) {
        let pipeline = self.shared.pipeline.clone();
        let (mut statuses, mut definitions) = (pipeline.statuses(), pipeline.definitions());
        let (mut preferences, mut connections) = (pipeline.preferences(), self.mqtt.connections());
        let (mut status, mut stale) = (None, true);
        loop {
            let on = preferences.borrow_and_update().home_assistant_discovery == Some(true);
            if on != status.is_some() {
                status = on.then(|| self.mqtt.listen(HOME_ASSISTANT_STATUS).ok()).flatten();
            }
            let wanted = if on { definitions.borrow().clone() } else { Arc::default() };
            let outcome = self.update(&wanted, stale).await;
            if let Err(error) = &outcome {
                tracing::debug!("Home Assistant discovery waits for the broker: {error}");
            }
            let following = on && outcome.is_ok();
            if following {
                sleep(REST).await;
            }
            let forget;
            (stale, forget) = tokio::select! {
                biased;
                Ok(()) = connections.changed() => (true, true),
                () = home_assistant_starts(&mut status) => (true, true),
                Ok(()) = preferences.changed() => (true, true),
                Ok(()) = definitions.changed(), if on => (true, false),
                Ok(()) = statuses.changed(), if following => (false, false),
            };
            if forget {
                self.current.clear();
            }
        }
    }

    async fn update(&mut self, wanted: &[Arc<Definition>], stale: bool) -> Result<(), Failed> {
        if stale {
            self.remove_all_but(wanted).await?;
        }
        let statuses = self.shared.pipeline.statuses();
        for batch in wanted.chunks(IN_FLIGHT) {
            let (mut messages, mut told) = (Vec::new(), Vec::new());
            for definition in batch {
                let (id, known) = (definition.id, self.current.get(&definition.id));
                let latest = statuses.borrow().get(&id.into()).and_then(|status| status.latest);
                let is_new = known.is_none_or(|(known, _)| !Arc::ptr_eq(known, definition));
                if is_new || known.is_some_and(|(_, explained)| *explained != latest) {
                    let store = self.shared.pipeline.store().clone();
                    let verdict = blocking(move || look_up(&store, id, latest)).await;
                    messages.push(
                        self.explanation(definition, verdict.transpose()?.flatten().as_ref()),
                    );
                    told.push((id, (Arc::clone(definition), latest)));
                }
                if is_new {
                    messages.push((
                        self.entity(id).config_topic(),
                        self.config(definition).to_string(),
                    ));
                }
            }
            self.publish(messages).await?;
            self.current.extend(told);
        }
        Ok(())
    }

    async fn remove_all_but(&mut self, wanted: &[Arc<Definition>]) -> Result<(), Failed> {
        self.current.retain(|id, _| wanted.binary_search_by_key(id, |one| one.id).is_ok());
        let wanted: BTreeSet<Entity> = wanted.iter().map(|one| self.entity(one.id)).collect();
        self.remember(&self.announced | &wanted).await?;
        let gone = self.announced.difference(&wanted);
        let topics = gone.flat_map(|entity| [entity.config_topic(), entity.attributes_topic()]);
        self.publish(topics.map(|topic| (topic, String::new())).collect()).await?;
        self.remember(wanted).await
    }

    async fn remember(&mut self, announced: BTreeSet<Entity>) -> Result<(), Failed> {
        if announced != self.announced {
            let record = RecordWrite::put(NOTIFIER, ANNOUNCED, &announced);
            self.shared.pipeline.write(vec![record]).await?;
            self.announced = announced;
        }
        Ok(())
    }

    async fn publish(&self, messages: Vec<(String, String)>) -> Result<(), Failed> {
        for batch in messages.chunks(IN_FLIGHT) {
            let publish = |(topic, payload)| self.mqtt.publish(topic, payload, true);
            let sent = try_join_all(batch.iter().cloned().map(publish));
            sent.await?;
        }
        Ok(())
    }

    fn entity(&self, contract: ContractId) -> Entity {
        Entity { prefix: self.mqtt.topics().prefix().to_owned(), contract }
    }

    fn config(&self, Definition { id, spec, .. }: &Definition) -> Value {
        let topics = self.mqtt.topics();
        let node = node(topics.prefix());
        let device = if node == "sentinel" { "Sentinel" } else { topics.prefix() };
        json!({
            "name": spec.name,
            "unique_id": format!("{node}_contract_{id}"),
            "device_class": "problem",
            "state_topic": topics.problem(*id),
            "payload_on": "ON",
            "payload_off": "OFF",
            "json_attributes_topic": self.entity(*id).attributes_topic(),
            "availability_topic": topics.status(),
            "device": {
                "identifiers": [node],
                "name": device,
                "model": "Sentinel",
                "sw_version": env!("CARGO_PKG_VERSION"),
                "configuration_url": self.shared.locale().site,
            },
        })
    }

    fn explanation(&self, contract: &Definition, verdict: Option<&Verdict>) -> (String, String) {
        let locale = self.shared.locale();
        let attributes = json!({
            "rule": contract.spec.conditions,
            "priority": contract.spec.priority,
            "enabled": contract.spec.enabled,
            "because": verdict.map_or("It has not been judged yet.", |verdict| &verdict.because),
            "message": verdict.and_then(|verdict| verdict.message.as_ref()),
            "judged_at": verdict.map(|verdict| verdict.at.written(&locale.zone).to_string()),
            "link": verdict.map(|verdict| format!("{}/verdicts/{}", locale.site, verdict.id)),
        });
        (self.entity(contract.id).attributes_topic(), attributes.to_string())
    }
}

fn look_up(
    store: &Store,
    contract: ContractId,
    latest: Option<Latest>,
) -> Result<Option<Verdict>, StoreError> {
    let range = match latest {
        None => return Ok(None),
        Some(Latest { verdict: Some(id), .. }) => return store.verdict(id),
        Some(Latest { at, .. }) => Position::start_of(at)..Position::LAST,
    };
    let contract = Some(contract);
    store.first_verdict(&VerdictQuery { contract, range, ..VerdictQuery::NEWEST_FIRST })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_prefix_has_an_id_of_its_own() {
        assert_eq!(node("sentinel"), "sentinel");
        assert!(node("home/küche").starts_with("home_k_che_"));
        assert_ne!(node("a/b"), node("a.b"));
    }
}
