//! Keeps the session's subscriptions equal to what the routes want.
//!
//! A broker may send one copy of a message for each subscription that it matches, so the filters
//! that it is given never overlap.

use std::collections::{BTreeSet, VecDeque};

use super::routes::Answers;
use super::session::Session;
use super::{Message, Shared, topics};

pub enum Change {
    Subscribe(String),
    Unsubscribe(String),
}

/// The subscriptions of one connection.
pub struct Subscriptions<'a> {
    shared: &'a Shared,
    session: &'a mut Session,
    /// The broker is of a kind that sends a copy for each subscription.
    sends_twins: bool,
    asked_for: BTreeSet<String>,
    /// The routes up to this serial have been asked for.
    asked_through: Option<u64>,
    subscribing: VecDeque<String>,
    unsubscribing: VecDeque<String>,
    /// The last message, while two filters overlap on its topic.
    first_twin: Option<Message>,
}

impl<'a> Subscriptions<'a> {
    pub fn new(shared: &'a Shared, session: &'a mut Session, sends_twins: bool) -> Self {
        let (asked_for, asked_through, subscribing, unsubscribing, first_twin) = Default::default();
        Self {
            shared,
            session,
            sends_twins,
            asked_for,
            asked_through,
            subscribing,
            unsubscribing,
            first_twin,
        }
    }

    /// Whether the session already has every filter, so that asking again only brings the replays.
    pub fn are_all_known(&self) -> bool {
        self.wanted().0.is_subset(&self.session.filters)
    }

    /// The filters to hold, those of the routes that are new, and the serial of the latest route.
    fn wanted(&self) -> (BTreeSet<String>, Vec<String>, u64) {
        let (own, wanted) = (&self.shared.topics, self.shared.routes.wanted.borrow());
        let of_routes = wanted.routes.iter().map(|route| route.filter.clone());
        let all = [own.events_filter(), own.marker()].into_iter().chain(of_routes);
        let new = wanted.routes.iter().filter(|route| Some(route.serial) > self.asked_through);
        let new = new.map(|route| route.filter.clone()).collect();
        (topics::without_overlap(all).into_iter().collect(), new, wanted.last_serial)
    }

    /// What to send now. A new route is asked for even on a filter that is held, to get its replay.
    pub async fn changes(&mut self) -> Vec<Change> {
        let (filters, new_routes, serial) = self.wanted();
        let serves_new = |filter: &str| new_routes.iter().any(|new| topics::covers(filter, new));
        let mut changes = Vec::new();
        // Subscribing comes first, so that no message falls between a filter and its successor.
        for filter in filters.iter().filter(|f| !self.asked_for.contains(*f) || serves_new(f)) {
            self.subscribing.push_back(filter.clone());
            changes.push(Change::Subscribe(filter.clone()));
        }
        for filter in self.session.filters.difference(&filters) {
            self.unsubscribing.push_back(filter.clone());
            changes.push(Change::Unsubscribe(filter.clone()));
        }
        if !filters.is_subset(&self.session.filters) {
            self.session.filters.extend(filters.iter().cloned());
            self.session.save(&self.shared.pipeline).await;
        }
        (self.asked_for, self.asked_through) = (filters, Some(serial));
        self.announce();
        changes
    }

    pub fn subscribed(&mut self, granted: bool) {
        let Some(filter) = self.subscribing.pop_front() else { return };
        if !granted {
            self.shared.report.failed(format!(
                "The broker refused a subscription to {filter}. Check its access rules."
            ));
        }
        self.shared.routes.answers.send_modify(|all| _ = all.granted.insert(filter, granted));
        self.announce();
    }

    pub fn unsubscribed(&mut self) {
        let Some(filter) = self.unsubscribing.pop_front() else { return };
        if !self.asked_for.contains(&filter) {
            self.shared.routes.answers.send_modify(|all| _ = all.granted.remove(&filter));
            self.session.filters.remove(&filter);
            self.session.save_soon(&self.shared.pipeline);
        }
        self.announce();
    }

    /// Whether this is the second copy of a message, from the moment in which the broker held both
    /// a filter and its successor.
    pub fn is_twin(&mut self, message: &Message) -> bool {
        let first = self.first_twin.take();
        if !self.sends_twins || self.unsubscribing.is_empty() || message.retained {
            return false;
        }
        if first
            .is_some_and(|first| first.topic == message.topic && first.payload == message.payload)
        {
            return true;
        }
        let answers = self.shared.routes.answers.borrow();
        let held = answers
            .granted
            .iter()
            .filter(|(f, granted)| **granted && topics::covers(f, &message.topic));
        self.first_twin = (held.count() > 1).then(|| message.clone());
        false
    }

    /// Tells those who wait, once everything that was asked has had its answer.
    fn announce(&self) {
        if self.subscribing.is_empty() && self.unsubscribing.is_empty() {
            let mut first = false;
            self.shared.routes.answers.send_modify(|answers| {
                first = answers.through.is_none();
                answers.through = self.asked_through;
            });
            if first {
                self.shared.connections.send_modify(|count| *count += 1);
            }
        }
    }
}

impl Drop for Subscriptions<'_> {
    fn drop(&mut self) {
        self.shared.routes.answers.send_replace(Answers::default());
    }
}
