//! Makes a rule's [`Plan`].

use smol_str::{SmolStr, ToSmolStr, format_smolstr};

use super::measures::EarlierDays;
use super::plan::{Counting, Node, Plan, Reach, Term, Test};
use super::signal::Signal;
use super::sums::Series;
use crate::engine::call::{Role, Slot};
use crate::engine::memory::{TrackId, Tracks};
use crate::language::{
    Body, Condition, Count, Days, Goal, Junction, Rule, State, Window, WrittenDuration, demand,
};
use crate::model::{Pattern, Selector, VerdictKind, text};

impl Plan {
    /// Signs the instance up with `tracks`, until [`Plan::withdraw`] and [`Plan::release`]. The plan
    /// of a rule with `FOR EACH` only watches for devices; each of them has its own.
    pub fn new(slot: Slot, rule: &Rule, kind: VerdictKind, tracks: &mut Tracks) -> Self {
        let plan = Self {
            slot,
            root: Node::Group(Junction::And, Vec::new()),
            terms: Vec::new(),
            counted: Vec::new(),
            trigger: None,
            tracks: Vec::new(),
            guard: None,
            stepping: Vec::new(),
            trigger_state: None,
            wait: None,
            heartbeat: None,
        };
        let mut builder =
            Builder { tracks, kind, names: rule.kept_names(), plan, under_not: false };
        if rule.scope.is_some() {
            for selector in rule.joining_selectors() {
                let track = builder.track(&selector);
                builder.watch(&[track], Role::Join);
            }
        } else {
            builder.rule(rule);
        }
        builder.plan
    }
}

struct Builder<'a> {
    tracks: &'a mut Tracks,
    kind: VerdictKind,
    names: Vec<&'a str>,
    plan: Plan,
    /// The term that is being planned stands under a `NOT`, or several.
    under_not: bool,
}

impl Builder<'_> {
    fn rule(&mut self, rule: &Rule) {
        self.plan.guard = rule.guard.as_ref().map(|guard| match self.kind {
            // A heartbeat must be missed even if no event ever comes.
            VerdictKind::Deadline => {
                (guard.clone(), Signal::new(guard, &mut |one| self.track(one)))
            }
            _ => (guard.clone(), self.signal(guard)),
        });
        self.plan.trigger =
            rule.trigger().filter(|_| self.kind != VerdictKind::Open).map(|one| self.track(one));
        self.plan.root = match &rule.body {
            Body::After { condition, .. } => self.node(condition, false),
            Body::Never(condition) => self.node(condition, true),
            Body::NeverEvent(selector) => {
                let condition =
                    Condition::Count(Count { at_least: 1, selector: selector.clone() }, None);
                self.term(&condition, true, format_smolstr!("no {condition}"), Test::Trigger)
            }
            Body::Expect { trigger, goal, within } => {
                self.plan.wait = Some((within.length, spoken(*within)));
                self.plan.heartbeat = self.plan.trigger.filter(|_| completes(trigger, goal));
                self.plan.trigger_state = State::of(trigger).map(|state| self.signal(&state));
                self.node(&condition_of(goal), false)
            }
        };
        let plan = &mut self.plan;
        for term in &plan.terms {
            let marker =
                if let Some(Reach::Since(marker)) = term.reach() { Some(*marker) } else { None };
            term.tracks()
                .into_iter()
                .chain(marker)
                .for_each(|track| add_once(&mut plan.counted, track));
        }
        let standing = plan.counted.iter().copied().filter(|_| self.kind == VerdictKind::Standing);
        let guarding = plan.guard.iter().flat_map(|(_, signal)| signal.tracks());
        standing.chain(guarding).for_each(|track| add_once(&mut plan.stepping, track));
        self.watch(&self.plan.stepping.clone(), Role::Step);
        self.watch(&Vec::from_iter(self.plan.trigger), Role::Trigger);
        if self.plan.wait.is_some() {
            self.watch(&self.plan.counted.clone(), Role::Goal);
        }
    }

    fn watch(&mut self, tracks: &[TrackId], role: Role) {
        tracks.iter().for_each(|track| self.tracks[*track].watchers.push((self.plan.slot, role)));
    }

    fn node(&mut self, condition: &Condition, negated: bool) -> Node {
        let choose = |plain, opposite| if negated { opposite } else { plain };
        let demanded = |test| (demand(condition, !negated).into(), test);
        let reach = self.reach(condition.window());
        let (wanted, test) = match condition {
            Condition::Not(inner) => {
                let outer = std::mem::replace(&mut self.under_not, true);
                let node = self.node(inner, !negated);
                self.under_not = outer;
                return node;
            }
            Condition::Group(junction, parts) => return self.group(*junction, parts, negated),
            Condition::Count(Count { at_least, selector }, _) => {
                let counting = self.counting(selector, *at_least, reach);
                let name = &self.tracks[counting.track].text;
                let wanted = match (negated, at_least) {
                    (false, number) => format_smolstr!("{number} × {name}"),
                    (true, 1) => format_smolstr!("no {name}"),
                    (true, number) => format_smolstr!("fewer than {number} × {name}"),
                };
                (wanted, Test::Count(counting))
            }
            Condition::During(range) => {
                let side = choose("within", "outside");
                (format_smolstr!("a time {side} {range}"), Test::Now(Signal::During(*range)))
            }
            Condition::On(days) => {
                let names = text::list(days.places().map(|day| Days::NAMES[day]), " or ");
                (
                    format_smolstr!("{}{names}", choose("", "a day other than ")),
                    Test::Now(Signal::On(*days)),
                )
            }
            Condition::Kept(name) => {
                let place = self.names.iter().position(|listed| listed == name).unwrap_or_default();
                let state = choose("kept", "violated");
                (format_smolstr!("\"{name}\" to be {state}"), Test::Kept(place))
            }
            Condition::Now(state) => demanded(Test::Now(self.signal(state))),
            Condition::For(state, duration) => {
                let mut signal = self.signal(state);
                // What a standing rule forbids starts afresh when its guard comes on.
                if let Some((_, guard)) = self
                    .plan
                    .guard
                    .as_ref()
                    .filter(|_| !self.under_not && self.kind == VerdictKind::Standing)
                {
                    signal = signal.provided(guard.clone());
                }
                demanded(Test::For(Series::of_state(signal), duration.length))
            }
            Condition::Of(duration, state, _) => {
                demanded(Test::Of(Series::of_state(self.signal(state)), duration.length, reach))
            }
            Condition::Measure(measure, _) => {
                let series = Series::of_values(self.track(&Selector::values_of(&measure.name)));
                demanded(Test::Measure(series, measure.kind, measure.comparison, reach))
            }
            Condition::OnDays(selector, days, _) => {
                demanded(Test::Days(self.counting(selector, *days, reach), EarlierDays::default()))
            }
        };
        self.term(condition, negated, wanted, test)
    }

    fn term(&mut self, condition: &Condition, negated: bool, wanted: SmolStr, test: Test) -> Node {
        let text = if negated {
            Condition::Not(Box::new(condition.clone())).to_smolstr()
        } else {
            condition.to_smolstr()
        };
        self.plan.terms.push(Term { negated, text, wanted, test, condition: condition.clone() });
        Node::Term(self.plan.terms.len() - 1)
    }

    fn group(&mut self, junction: Junction, parts: &[Condition], negated: bool) -> Node {
        let junction =
            if (junction == Junction::And) == negated { Junction::Or } else { Junction::And };
        let mut nodes = Vec::with_capacity(parts.len());
        for part in parts {
            match self.node(part, negated) {
                Node::Group(inner, more) if inner == junction => nodes.extend(more),
                node => nodes.push(node),
            }
        }
        Node::Group(junction, nodes)
    }

    fn counting(&mut self, selector: &Selector, at_least: u32, reach: Reach) -> Counting {
        let at_least = usize::try_from(at_least).unwrap_or(usize::MAX).max(1);
        Counting { track: self.track(selector), at_least, reach }
    }

    fn reach(&mut self, window: Option<&Window>) -> Reach {
        match window {
            None => Reach::Unstated,
            Some(Window::Within(duration)) => Reach::Within(duration.length, spoken(*duration)),
            Some(Window::Today) => Reach::Today,
            Some(Window::ThisWeek) => Reach::ThisWeek,
            Some(Window::ThisMonth) => Reach::ThisMonth,
            Some(Window::Since(selector)) => Reach::Since(self.track(selector)),
        }
    }

    fn signal(&mut self, state: &State) -> Signal {
        match Signal::new(state, &mut |selector| self.track(selector)) {
            signal @ (Signal::Not(_) | Signal::Group(..)) if !state.is_of_the_clock() => {
                signal.provided(Signal::HistoryHasBegun)
            }
            signal => signal,
        }
    }

    fn track(&mut self, selector: &Selector) -> TrackId {
        let track = self.tracks.acquire(selector);
        if self.plan.tracks.contains(&track) {
            self.tracks.release(track);
        } else {
            self.plan.tracks.push(track);
        }
        track
    }
}

fn add_once(tracks: &mut Vec<TrackId>, track: TrackId) {
    if !tracks.contains(&track) {
        tracks.push(track);
    }
}

fn condition_of(goal: &Goal) -> Condition {
    match goal {
        Goal::Count(count) => Condition::Count(count.clone(), None),
        Goal::Group(junction, parts) => {
            Condition::Group(*junction, parts.iter().map(condition_of).collect())
        }
    }
}

/// Whether any one event that matches `trigger` completes `goal`.
fn completes(trigger: &Selector, goal: &Goal) -> bool {
    match goal {
        Goal::Group(Junction::And, parts) => parts.iter().all(|part| completes(trigger, part)),
        Goal::Group(Junction::Or, parts) => parts.iter().any(|part| completes(trigger, part)),
        Goal::Count(Count { at_least, selector }) => {
            let same_events = match (&selector.pattern, &trigger.pattern) {
                (Pattern::Prefix(prefix), Pattern::Type(name) | Pattern::Prefix(name)) => {
                    name.starts_with(prefix.as_str())
                }
                (wanted, given) => wanted == given,
            };
            let same_values =
                selector.comparison.is_none_or(|test| Some(test) == trigger.comparison);
            *at_least == 1 && same_events && same_values
        }
    }
}

/// "25 h" as it was written, and not "1 day 1 h".
fn spoken(duration: WrittenDuration) -> SmolStr {
    match duration.in_unit() {
        (hours @ ..=72, "h") => format_smolstr!("{hours} h"),
        _ => duration.length.spoken().to_smolstr(),
    }
}
