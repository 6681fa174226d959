//! A list of the session's filters, retained at the broker.
//!
//! MQTT cannot ask what a session holds, and the store is wrong about it after an old backup has
//! been restored. A filter that nobody knew of would send its messages a second time, for good.

use std::collections::BTreeSet;

use super::message::Message;
use super::shared::Shared;
use super::topics::{Topics, check_filter};

/// More than the most sensors and devices need. Any client may write to the topic.
const MOST_FILTERS: usize = 10_000;
const LARGEST_LIST: usize = 1 << 20;

/// Publishes the list on each connection, and after each filter that is added or removed.
pub async fn keep_current(shared: &Shared) {
    let (mut answers, mut published) = (shared.routes.answers.subscribe(), None);
    // Until the first answers are in, the old list has yet to be read and acted on.
    while let Ok((granted, removals)) =
        answers.wait_for(|a| a.through.is_some()).await.map(|a| (a.granted.clone(), a.removals))
    {
        let current = (*shared.connections.borrow(), granted, removals);
        if published.as_ref() != Some(&current) {
            let (_, granted, _) = published.insert(current);
            let list = serde_json::json!(granted).to_string();
            if let Err(error) = shared.publish(shared.topics.filter_list(), list.into(), true).await
            {
                tracing::debug!("The list of subscriptions was not published. {error}");
            }
        }
        let _ = answers.changed().await;
    }
}

/// The filters in a message that is the list, without any for which a broker would hang up.
pub fn read(topics: &Topics, message: &Message) -> Option<BTreeSet<String>> {
    if !topics.is_filter_list(&message.topic) || message.payload.len() > LARGEST_LIST {
        return None;
    }
    let filters: Vec<String> = serde_json::from_slice(&message.payload).ok()?;
    let sound = filters.into_iter().filter(|filter| check_filter(filter).is_ok());
    Some(sound.take(MOST_FILTERS).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filters(topic: &str, payload: String) -> Option<Vec<String>> {
        let message =
            Message { topic: topic.into(), payload: payload.into(), ..Message::default() };
        read(&Topics::new("pi").unwrap(), &message).map(Vec::from_iter)
    }

    #[test]
    fn only_sound_filters_in_the_list_count() {
        let list = || r##"["a/#", "a/#/b", ""]"##.to_owned();
        assert_eq!(filters("pi/subscriptions", list()).unwrap(), ["a/#"]);
        assert_eq!(filters("pi/door", list()), None);
        assert_eq!(filters("pi/subscriptions", "{".to_owned()), None);
        let long = serde_json::json!(Vec::from_iter((0..50_000).map(|n| n.to_string())));
        assert_eq!(filters("pi/subscriptions", long.to_string()).unwrap().len(), MOST_FILTERS);
    }
}
