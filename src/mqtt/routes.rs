//! Who wants which topics, besides those for events.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use foldhash::HashMap;
use tokio::sync::{mpsc, watch};

use super::message::Message;
use super::topics::{self, Topics};
use crate::model::Invalid;
use crate::pipeline::Submission;

/// Beyond these, a listener that does not keep up misses messages.
const LISTENER_MESSAGES: usize = 256;
const LISTENER_PAYLOAD: usize = 8 << 10;

/// Makes events of a device's messages.
pub trait Reader: Send + Sync {
    /// What it adds is committed, in order, before the message is acknowledged.
    fn read(&self, message: &Message, into: &mut Submission);

    /// A filter whose reader does not is never widened to take in one that it overlaps.
    fn minds_copies(&self) -> bool {
        true
    }
}

enum Target {
    Reader(Arc<dyn Reader>),
    Listener(mpsc::Sender<Message>),
}

pub struct Route {
    pub filter: String,
    target: Target,
}

impl Route {
    pub fn minds_copies(&self) -> bool {
        !matches!(&self.target, Target::Reader(reader) if !reader.minds_copies())
    }
}

#[derive(Default)]
pub struct Wanted {
    /// By a serial that rises with each new route.
    pub routes: BTreeMap<u64, Route>,
    pub last_serial: u64,
    /// The serials by their topic, so that a message's cost does not grow with the devices. Those
    /// of filters with a wildcard are under [`ANY`].
    by_topic: HashMap<String, Vec<u64>>,
    reserved: Vec<String>,
}

const ANY: &str = "#";

impl Wanted {
    fn key(filter: &str) -> &str {
        if topics::has_wildcard(filter) { ANY } else { filter }
    }

    fn insert(&mut self, route: Route) -> u64 {
        self.last_serial += 1;
        self.by_topic
            .entry(Self::key(&route.filter).to_owned())
            .or_default()
            .push(self.last_serial);
        self.routes.insert(self.last_serial, route);
        self.last_serial
    }

    fn remove(&mut self, serial: u64) -> Option<Route> {
        let route = self.routes.remove(&serial)?;
        let serials = self.by_topic.get_mut(Self::key(&route.filter))?;
        serials.retain(|own| *own != serial);
        if serials.is_empty() {
            self.by_topic.remove(Self::key(&route.filter));
        }
        Some(route)
    }
}

/// What the broker has said on the present connection.
#[derive(Default)]
pub struct Answers {
    /// The routes up to this serial have had their answer. Absent until the first ones have.
    pub through: Option<u64>,
    pub granted: BTreeSet<String>,
    pub refused: BTreeSet<String>,
    /// How many filters have been removed.
    pub removals: u64,
}

#[derive(Default)]
pub struct Routes {
    pub wanted: watch::Sender<Wanted>,
    pub answers: watch::Sender<Answers>,
}

impl Routes {
    pub fn subscribe(
        self: &Arc<Self>,
        filter: &str,
        reader: Arc<dyn Reader>,
    ) -> Result<Subscription, Invalid> {
        self.add(filter, Target::Reader(reader))
    }

    pub fn listen(self: &Arc<Self>, filter: &str) -> Result<Listener, Invalid> {
        let (sender, messages) = mpsc::channel(LISTENER_MESSAGES);
        Ok(Listener { _subscription: self.add(filter, Target::Listener(sender))?, messages })
    }

    pub fn reserve(&self, filter: String) {
        self.wanted.send_modify(|wanted| wanted.reserved.push(filter));
    }

    fn add(self: &Arc<Self>, filter: &str, target: Target) -> Result<Subscription, Invalid> {
        topics::check_filter(filter)?;
        let mut serial = 0;
        self.wanted.send_modify(|wanted| {
            serial = wanted.insert(Route { filter: filter.to_owned(), target })
        });
        Ok(Subscription { routes: self.clone(), serial, filter: filter.to_owned() })
    }

    pub fn deliver(&self, message: &Message, own: &Topics, into: &mut Submission) {
        let wanted = self.wanted.borrow();
        let matches = |filter: &String| topics::covers(filter, &message.topic);
        let is_own = || own.is_own(&message.topic) || wanted.reserved.iter().any(matches);
        let serials = [ANY, &message.topic].into_iter().filter_map(|key| wanted.by_topic.get(key));
        let mut serials: Vec<&u64> = serials.flatten().collect();
        serials.sort_unstable();
        let routes = serials.into_iter().map(|serial| &wanted.routes[serial]);
        for route in routes.filter(|route| matches(&route.filter)) {
            match &route.target {
                Target::Reader(_) if is_own() => {}
                Target::Reader(reader) => reader.read(message, into),
                Target::Listener(listener) => {
                    if let Ok(place) = listener.try_reserve() {
                        place.send(excerpt(message));
                    }
                }
            }
        }
    }
}

/// A small copy, which keeps no buffer of the socket's alive.
fn excerpt(message: &Message) -> Message {
    let (topic, size) = (message.topic.clone(), message.payload.len());
    if size > LISTENER_PAYLOAD {
        return Message { topic, payload: Bytes::new(), oversize: Some(size), ..*message };
    }
    Message { topic, payload: Bytes::copy_from_slice(&message.payload), ..*message }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SubscriptionState {
    /// Not connected, or not yet answered.
    Waiting,
    Active,
    Refused,
}

/// Unsubscribes when it is dropped.
pub struct Subscription {
    routes: Arc<Routes>,
    serial: u64,
    filter: String,
}

impl Subscription {
    pub fn state(&self) -> SubscriptionState {
        let answers = self.routes.answers.borrow();
        if answers.through < Some(self.serial) {
            SubscriptionState::Waiting
        } else if answers.granted.iter().any(|wide| topics::covers(wide, &self.filter)) {
            SubscriptionState::Active
        } else {
            SubscriptionState::Refused
        }
    }

    /// Moves to another filter, or stays, with no gap. The retained messages come again.
    pub fn renew(&mut self, filter: &str) -> Result<(), Invalid> {
        topics::check_filter(filter)?;
        filter.clone_into(&mut self.filter);
        self.routes.wanted.send_modify(|wanted| {
            if let Some(route) = wanted.remove(self.serial) {
                self.serial = wanted.insert(Route { filter: filter.to_owned(), ..route });
            }
        });
        Ok(())
    }

    /// Stays subscribed for good, so that the broker queues messages while Sentinel is off.
    pub fn keep(mut self) {
        // No route has this serial, so dropping removes none.
        self.serial = 0;
    }

    /// Resolves when the broker has answered, and at once while there is no connection.
    pub fn answered(&self) -> impl Future<Output = ()> + use<> {
        let (mut answers, serial) = (self.routes.answers.subscribe(), self.serial);
        async move {
            let _ = answers.wait_for(|a| a.through.is_none_or(|through| through >= serial)).await;
        }
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.routes.wanted.send_modify(|wanted| drop(wanted.remove(self.serial)));
    }
}

pub struct Listener {
    _subscription: Subscription,
    messages: mpsc::Receiver<Message>,
}

impl Listener {
    /// A payload of over 8 KB is left out, and its size given as `oversize`.
    pub async fn next(&mut self) -> Message {
        match self.messages.recv().await {
            Some(message) => message,
            // The route holds the sender for as long as this listener lives.
            None => std::future::pending().await,
        }
    }
}
