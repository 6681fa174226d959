//! A rule made ready for judging: each `NOT` moved down to a term, each selector given its track.

use smol_str::{SmolStr, ToSmolStr, format_smolstr};

use crate::engine::call::{Role, Slot};
use crate::engine::definition::Definition;
use crate::engine::memory::{TrackId, Tracks};
use crate::language::{Condition, Count, Days, Goal, Junction, Rule, Window, WrittenDuration};
use crate::model::{ClockRange, Millis, Pattern, Position, Selector, VerdictKind, text};

/// So many matches are always counted exactly, and told one by one.
pub const TOLD: usize = 3;

pub struct Plan {
    pub slot: Slot,
    pub root: Node,
    pub terms: Vec<Term>,
    /// The tracks that the terms read, once each.
    pub counted: Vec<TrackId>,
    trigger: Option<TrackId>,
    /// How long a deadline contract waits, and that in words.
    pub wait: Option<(Millis, SmolStr)>,
    /// The trigger's track, when one trigger alone completes the goal.
    pub heartbeat: Option<TrackId>,
}

pub enum Node {
    /// A place in [`Plan::terms`].
    Term(usize),
    Group(Junction, Vec<Node>),
}

pub struct Term {
    pub negated: bool,
    /// In the rule language.
    pub text: SmolStr,
    /// What is needed, without the window: "2 × exercise".
    pub wanted: SmolStr,
    pub test: Test,
}

pub enum Test {
    Count(Counting),
    During(ClockRange),
    On(Days),
    /// A place in the rule's `kept_names`.
    Kept(usize),
}

pub struct Counting {
    pub track: TrackId,
    pub at_least: usize,
    pub reach: Reach,
}

pub enum Reach {
    /// All history, the period or the wait, by the kind of contract.
    Unstated,
    Within(Millis, SmolStr),
    Today,
    Since(TrackId),
}

impl Counting {
    /// Counting stops here, one past the most that a verdict tells exactly.
    pub fn limit(&self) -> usize {
        self.at_least.max(TOLD).saturating_add(1)
    }
}

impl Node {
    pub fn holds(&self, term_holds: &impl Fn(usize) -> bool) -> bool {
        match self {
            Self::Term(place) => term_holds(*place),
            Self::Group(Junction::And, parts) => parts.iter().all(|part| part.holds(term_holds)),
            Self::Group(Junction::Or, parts) => parts.iter().any(|part| part.holds(term_holds)),
        }
    }

    /// Where a goal is complete, given where each of its terms is.
    pub fn completion<E>(
        &self,
        of_term: &mut impl FnMut(usize) -> Result<Option<Position>, E>,
    ) -> Result<Option<Position>, E> {
        let (junction, parts) = match self {
            Self::Term(place) => return of_term(*place),
            Self::Group(junction, parts) => (*junction, parts),
        };
        let mut complete: Option<Position> = None;
        for part in parts {
            complete = match (junction, part.completion(of_term)?) {
                (Junction::And, None) => return Ok(None),
                (Junction::And, reached) => complete.max(reached),
                (Junction::Or, reached) => complete.into_iter().chain(reached).min(),
            };
        }
        Ok(complete)
    }
}

impl Plan {
    /// Signs the instance up with `tracks`, until [`Plan::withdraw`] and [`Plan::release`].
    pub fn new(slot: Slot, definition: &Definition, tracks: &mut Tracks) -> Self {
        let rule = &definition.rule;
        let mut builder =
            Builder { tracks, names: rule.kept_names(), terms: Vec::new(), counted: Vec::new() };
        let (root, wait, is_heartbeat) = match rule {
            Rule::After { condition, .. } => (builder.node(condition, false), None, false),
            Rule::Expect { trigger, goal, within } => (
                builder.node(&condition_of(goal), false),
                Some((within.length, spoken(*within))),
                completes(trigger, goal),
            ),
        };
        let Builder { terms, counted, .. } = builder;
        let trigger = rule.trigger().filter(|_| definition.kind != VerdictKind::Open);
        let trigger = trigger.map(|selector| tracks.acquire(selector));
        if let Some(track) = trigger {
            tracks[track].watchers.push((slot, Role::Trigger));
        }
        if wait.is_some() {
            counted.iter().for_each(|track| tracks[*track].watchers.push((slot, Role::Goal)));
        }
        let heartbeat = trigger.filter(|_| is_heartbeat);
        Self { slot, root, terms, counted, trigger, wait, heartbeat }
    }

    fn tracks(&self) -> impl Iterator<Item = TrackId> {
        self.counted.iter().copied().chain(self.trigger)
    }

    pub fn withdraw(&self, tracks: &mut Tracks) {
        self.tracks().for_each(|track| tracks[track].drop_instance(self.slot));
    }

    pub fn release(self, tracks: &mut Tracks) {
        self.tracks().for_each(|track| tracks.release(track));
    }

    pub fn countings(&self) -> impl Iterator<Item = (usize, &Counting)> {
        self.terms.iter().enumerate().filter_map(|(place, term)| Some((place, term.counting()?)))
    }
}

impl Term {
    pub fn counting(&self) -> Option<&Counting> {
        match &self.test {
            Test::Count(counting) => Some(counting),
            _ => None,
        }
    }
}

struct Builder<'a> {
    tracks: &'a mut Tracks,
    names: Vec<&'a str>,
    terms: Vec<Term>,
    counted: Vec<TrackId>,
}

impl Builder<'_> {
    fn node(&mut self, condition: &Condition, negated: bool) -> Node {
        let choose = |plain, opposite| if negated { opposite } else { plain };
        let (wanted, test) = match condition {
            Condition::Not(inner) => return self.node(inner, !negated),
            Condition::Group(junction, parts) => return self.group(*junction, parts, negated),
            Condition::Count(count, window) => self.count(count, window.as_ref(), negated),
            Condition::During(range) => {
                let side = choose("within", "outside");
                (format_smolstr!("a time {side} {range}"), Test::During(*range))
            }
            Condition::On(days) => {
                let names: Vec<&str> = days.places().map(|day| Days::NAMES[day]).collect();
                let names = text::list(&names, " or ");
                (format_smolstr!("{}{names}", choose("", "a day other than ")), Test::On(*days))
            }
            Condition::Kept(name) => {
                let place = self.names.iter().position(|listed| listed == name).unwrap_or_default();
                let state = choose("kept", "violated");
                (format_smolstr!("\"{name}\" to be {state}"), Test::Kept(place))
            }
        };
        let text = format_smolstr!("{}{condition}", choose("", "NOT "));
        self.terms.push(Term { negated, text, wanted, test });
        Node::Term(self.terms.len() - 1)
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

    fn count(&mut self, count: &Count, window: Option<&Window>, negated: bool) -> (SmolStr, Test) {
        let track = self.track(&count.selector);
        let reach = match window {
            None => Reach::Unstated,
            Some(Window::Within(duration)) => Reach::Within(duration.length, spoken(*duration)),
            Some(Window::Today) => Reach::Today,
            Some(Window::Since(selector)) => Reach::Since(self.track(selector)),
        };
        let name = &self.tracks[track].text;
        let wanted = match (negated, count.at_least) {
            (false, number) => format_smolstr!("{number} × {name}"),
            (true, 1) => format_smolstr!("no {name}"),
            (true, number) => format_smolstr!("fewer than {number} × {name}"),
        };
        let at_least = usize::try_from(count.at_least).unwrap_or(usize::MAX).max(1);
        (wanted, Test::Count(Counting { track, at_least, reach }))
    }

    fn track(&mut self, selector: &Selector) -> TrackId {
        let track = self.tracks.acquire(selector);
        if self.counted.contains(&track) {
            self.tracks.release(track);
        } else {
            self.counted.push(track);
        }
        track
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
