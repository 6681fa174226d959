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
use crate::model::{ContractId, History, Order, Position, Scan, Verdict, VerdictId, VerdictQuery};
use crate::mqtt::{Listener, Mqtt};
use crate::store::{RecordWrite, Store, StoreError};

const HOME_ASSISTANT_STATUS: &str = "homeassistant/status";
const ANNOUNCED: &str = "discovery";
/// Explanations are published at most this often, however fast verdicts come.
const REST: Duration = Duration::from_millis(250);
const PAGE: usize = 256;
const IN_FLIGHT: usize = 16;

type Failed = Box<dyn std::error::Error + Send + Sync>;

/// A contract whose topics may be retained at the broker. It is stored before it is announced, so
/// that it is removed even if it is deleted while the broker is away.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Entity {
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

struct Discovery {
    shared: Arc<Shared>,
    mqtt: Mqtt,
    announced: BTreeSet<Entity>,
    /// What the broker is known to hold.
    current: BTreeMap<ContractId, Arc<Definition>>,
    explained_through: VerdictId,
}

pub fn start(shared: Arc<Shared>, mqtt: Mqtt) -> Result<(), StoreError> {
    mqtt.reserve(format!("homeassistant/+/{}/#", node(mqtt.topics().prefix())));
    let announced = shared.pipeline.store().record(NOTIFIER, ANNOUNCED)?.unwrap_or_default();
    let tasks = shared.tasks.clone();
    let discovery =
        Discovery { shared, mqtt, announced, current: BTreeMap::new(), explained_through: 0 };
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
        let (mut head, mut definitions) = (pipeline.head(), pipeline.definitions());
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
                Ok(()) = head.changed(), if following => (false, false),
            };
            if forget {
                self.current.clear();
            }
        }
    }

    async fn update(&mut self, wanted: &[Arc<Definition>], stale: bool) -> Result<(), Failed> {
        let last_verdict = self.shared.pipeline.head().borrow().last_verdict;
        if self.current.is_empty() {
            self.explained_through = last_verdict;
        }
        if stale {
            self.remove_all_but(wanted).await?;
            self.announce(wanted).await?;
        }
        if self.explained_through < last_verdict {
            let (store, after) = (self.shared.pipeline.store().clone(), self.explained_through);
            let read = blocking(move || latest_between(&store, after, last_verdict)).await;
            let verdicts = read.transpose()?.unwrap_or_default().into_values();
            let explained = verdicts.filter_map(|verdict| {
                Some(self.explanation(self.current.get(&verdict.contract_id)?, Some(&verdict)))
            });
            self.publish(explained.collect()).await?;
            self.explained_through = last_verdict;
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

    async fn announce(&mut self, wanted: &[Arc<Definition>]) -> Result<(), Failed> {
        for definition in wanted {
            let id = definition.id;
            if self.current.get(&id).is_some_and(|known| known.spec == definition.spec) {
                continue;
            }
            // Looking for a verdict that is not there would read them all.
            let standing = self.shared.pipeline.standing(id).await;
            let store = self.shared.pipeline.store().clone();
            let verdict = match standing.ok().and_then(|standing| standing.kept) {
                Some(_) => blocking(move || latest_of(&store, id)).await.transpose()?.flatten(),
                None => None,
            };
            let config = (self.entity(id).config_topic(), self.config(definition).to_string());
            self.publish(vec![self.explanation(definition, verdict.as_ref()), config]).await?;
            self.current.insert(id, definition.clone());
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
            "state_topic": topics.state(*id),
            "payload_on": "violated",
            "payload_off": "kept",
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

fn latest_of(store: &Store, contract: ContractId) -> Result<Option<Verdict>, StoreError> {
    let range = Position::FIRST..Position::LAST;
    let query = VerdictQuery {
        contract: Some(contract),
        device: None,
        kept: None,
        range,
        order: Order::NewestFirst,
    };
    let mut latest = None;
    store.scan_verdicts(&query, &mut |verdict| {
        latest = Some(verdict.clone());
        Scan::Break(())
    })?;
    Ok(latest)
}

fn latest_between(
    store: &Store,
    mut after: VerdictId,
    through: VerdictId,
) -> Result<BTreeMap<ContractId, Verdict>, StoreError> {
    let mut latest = BTreeMap::new();
    while after < through {
        let page = store.verdicts_after(after, PAGE)?;
        after = page.last().map_or(through, |last| last.id);
        latest.extend(page.into_iter().map(|verdict| (verdict.contract_id, verdict)));
    }
    Ok(latest)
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
