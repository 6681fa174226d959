//! Keeps the session's subscriptions equal to what the routes want.
//!
//! A broker may send one copy of a message for each subscription that it matches, so the filters
//! that it is given do not overlap, but for those whose readers do not mind.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use super::filter_list;
use super::message::Message;
use super::routes::Answers;
use super::session::Session;
use super::shared::Shared;
use super::topics::{covers, without_overlap};

/// For a broker that does not send the list of filters back.
const REMOVAL_GRACE: Duration = Duration::from_secs(2);

pub enum Change {
    Subscribe(String),
    Unsubscribe(String),
}

/// The subscriptions of one connection.
pub struct Subscriptions<'a> {
    shared: &'a Shared,
    session: &'a mut Session,
    /// The broker is of a kind that sends a copy for each subscription.
    sends_copies: bool,
    asked_for: BTreeSet<String>,
    /// The routes up to this serial have been asked for.
    asked_through: Option<u64>,
    /// Requests, in the order in which the broker will answer them.
    unanswered: VecDeque<String>,
    /// The last of them has had its answer, which may call for more.
    is_due: bool,
    /// The last message, while filters overlap on its topic, and how many copies may follow.
    first_copy: Option<(Message, usize)>,
    /// Filters that were removed just now. The broker's answer may overtake their last messages.
    just_removed: BTreeMap<String, Instant>,
}

impl<'a> Subscriptions<'a> {
    pub fn new(shared: &'a Shared, session: &'a mut Session, sends_copies: bool) -> Self {
        let (asked_for, asked_through, unanswered, is_due, first_copy) = Default::default();
        Self {
            shared,
            session,
            sends_copies,
            asked_for,
            asked_through,
            unanswered,
            is_due,
            first_copy,
            just_removed: BTreeMap::new(),
        }
    }

    /// Whether the session already has every filter, so that asking again only brings the replays.
    pub fn are_all_known(&self) -> bool {
        self.cover(self.routes().0).is_subset(&self.session.filters)
    }

    pub fn is_due(&self) -> bool {
        self.is_due
    }

    pub fn is_waiting(&self) -> bool {
        !self.unanswered.is_empty()
    }

    /// Every filter that is wanted, those of the routes that are new, and the latest route's serial.
    fn routes(&self) -> (Vec<String>, Vec<String>, u64) {
        let (own, wanted) = (&self.shared.topics, self.shared.routes.wanted.borrow());
        let mut all = vec![own.events_filter(), own.marker(), own.filter_list()];
        all.extend(wanted.routes.values().map(|route| route.filter.clone()));
        let new = wanted.routes.range(self.asked_through.map_or(0, |serial| serial + 1)..);
        (all, new.map(|(_, route)| route.filter.clone()).collect(), wanted.last_serial)
    }

    /// A filter that the broker has refused gives way to the narrower ones that it stood for.
    fn cover(&self, mut wanted: Vec<String>) -> BTreeSet<String> {
        let answers = self.shared.routes.answers.borrow();
        wanted.retain(|filter| !answers.refused.contains(filter));
        let routes = self.shared.routes.wanted.borrow();
        let apart: Vec<&String> = routes
            .routes
            .values()
            .filter(|route| !route.minds_copies())
            .map(|route| &route.filter)
            .collect();
        let apart: Vec<String> =
            wanted.extract_if(.., |filter| apart.contains(&&*filter)).collect();
        drop(routes);
        let mut cover = BTreeSet::new();
        for wide in without_overlap(wanted.clone()) {
            if answers.refused.contains(&wide) {
                cover.extend(wanted.iter().filter(|narrow| covers(&wide, narrow)).cloned());
            } else {
                cover.insert(wide);
            }
        }
        for filter in apart {
            if !cover.iter().any(|wide| covers(wide, &filter)) {
                cover.insert(filter);
            }
        }
        cover
    }

    /// What to send next, once all that was sent has had its answer. A filter is removed only when
    /// its successor has been granted, so that no message falls between them.
    pub async fn changes(&mut self) -> Vec<Change> {
        self.is_due = false;
        let (all, new_routes, serial) = self.routes();
        if !new_routes.is_empty() {
            self.shared.routes.answers.send_modify(|answers| answers.refused.clear());
        }
        let filters = self.cover(all);
        // A new route is asked for even on a filter that is held, to get its retained messages.
        let serves_new = |filter: &str| new_routes.iter().any(|new| covers(filter, new));
        let to_ask = filters.iter().filter(|f| !self.asked_for.contains(*f) || serves_new(f));
        self.unanswered = to_ask.cloned().collect();
        // The list of filters comes first, so that a forgotten filter is known before it causes a second copy.
        let filter_list = self.shared.topics.filter_list();
        self.unanswered.make_contiguous().sort_by_key(|filter| !covers(filter, &filter_list));
        (self.asked_for, self.asked_through) = (filters, Some(serial));
        if !self.asked_for.is_subset(&self.session.filters) {
            self.session.filters.extend(self.asked_for.iter().cloned());
            self.session.save(&self.shared.pipeline).await;
        }
        if self.is_waiting() {
            return self.unanswered.iter().cloned().map(Change::Subscribe).collect();
        }
        self.unanswered = self.session.filters.difference(&self.asked_for).cloned().collect();
        if !self.is_waiting() {
            self.announce();
        }
        self.unanswered.iter().cloned().map(Change::Unsubscribe).collect()
    }

    pub fn subscribed(&mut self, granted: bool) {
        let Some(filter) = self.answered() else { return };
        if !granted {
            self.shared.report.failed(format!(
                "The broker refused a subscription to {filter}. Check its access rules."
            ));
            self.session.filters.remove(&filter);
        }
        self.shared.routes.answers.send_modify(|answers| {
            if granted { &mut answers.granted } else { &mut answers.refused }.insert(filter);
        });
    }

    pub fn unsubscribed(&mut self) {
        let Some(filter) = self.answered() else { return };
        self.shared.routes.answers.send_modify(|answers| {
            answers.granted.remove(&filter);
            answers.removals += 1;
        });
        self.session.filters.remove(&filter);
        self.just_removed.insert(filter, Instant::now());
        self.session.save_soon(&self.shared.pipeline);
    }

    fn answered(&mut self) -> Option<String> {
        let filter = self.unanswered.pop_front()?;
        self.is_due = self.unanswered.is_empty();
        Some(filter)
    }

    fn take_filter_list(&mut self, listed: BTreeSet<String>, replayed: bool) {
        if !replayed {
            // It was published after their removal, so it comes behind all that they let in.
            return self.just_removed.retain(|filter, _| listed.contains(filter));
        }
        let known = self.session.filters.len();
        self.session.filters.extend(listed);
        let has_asked = self.asked_through.is_some();
        self.is_due |= self.session.filters.len() > known && has_asked && !self.is_waiting();
    }

    /// Sees every message, and says whether it is a further copy, from the moment in which the
    /// broker held both a filter and its successor.
    pub fn is_copy(&mut self, message: &Message) -> bool {
        if let Some(listed) = filter_list::read(&self.shared.topics, message) {
            self.take_filter_list(listed, message.retained);
            return false;
        }
        let first = self.first_copy.take();
        if !self.sends_copies || message.retained {
            return false;
        }
        if let Some((first, to_come)) = first
            && (&first.topic, &first.payload) == (&message.topic, &message.payload)
        {
            self.first_copy = (to_come > 1).then_some((first, to_come - 1));
            return true;
        }
        self.just_removed.retain(|_, removed| removed.elapsed() < REMOVAL_GRACE);
        if self.is_due || self.is_waiting() || !self.just_removed.is_empty() {
            let copies = self.filters_on(&message.topic);
            self.first_copy = (copies > 1).then(|| (message.clone(), copies - 1));
        }
        false
    }

    /// Quick edits can leave three at once.
    fn filters_on(&self, topic: &str) -> usize {
        let answers = self.shared.routes.answers.borrow();
        let leaving =
            self.session.filters.difference(&self.asked_for).chain(self.just_removed.keys());
        let active = leaving.chain(&answers.granted).filter(|filter| covers(filter, topic));
        active.collect::<BTreeSet<_>>().len()
    }

    /// Tells those who wait that the session is as they want it.
    fn announce(&self) {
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

impl Drop for Subscriptions<'_> {
    fn drop(&mut self) {
        self.shared.routes.answers.send_replace(Answers::default());
    }
}
