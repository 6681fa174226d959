//! A rule made ready for judging: each `NOT` moved down to a term, each selector given its track.

use smol_str::SmolStr;

use super::measures::EarlierDays;
use super::signal::Signal;
use super::sums::Series;
use crate::engine::call::Slot;
use crate::engine::memory::{TrackId, Tracks};
use crate::language::{Condition, Junction, MeasureKind, State};
use crate::model::{Comparison, Millis, Position};

/// So many matches are always counted exactly, and told one by one.
pub const TOLD: usize = 3;

pub struct Plan {
    pub slot: Slot,
    pub root: Node,
    pub terms: Vec<Term>,
    /// The tracks that the terms read, once each.
    pub counted: Vec<TrackId>,
    pub trigger: Option<TrackId>,
    /// Every track that it has acquired.
    pub(super) tracks: Vec<TrackId>,
    pub guard: Option<(State, Signal)>,
    /// The tracks whose events are steps: those of the guard, and of a standing rule's terms.
    pub stepping: Vec<TrackId>,
    /// The state that a deadline contract's trigger spells, if it does.
    pub trigger_state: Option<Signal>,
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
    /// As it was parsed, for putting what it found into words.
    pub condition: Condition,
}

pub enum Test {
    Count(Counting),
    Days(Counting, EarlierDays),
    /// Also `DURING` and `ON`.
    Now(Signal),
    For(Series, Millis),
    Of(Series, Millis, Reach),
    Measure(Series, MeasureKind, Comparison, Reach),
    /// The event that `NEVER` forbids, which has happened whenever it is judged.
    Trigger,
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
    ThisWeek,
    ThisMonth,
    Since(TrackId),
}

impl Reach {
    /// Of a window that slides.
    pub fn length(&self) -> Option<Millis> {
        if let Self::Within(length, _) = self { Some(*length) } else { None }
    }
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
    pub fn withdraw(&self, tracks: &mut Tracks) {
        self.tracks.iter().for_each(|track| tracks[*track].drop_instance(self.slot));
    }

    pub fn release(self, tracks: &mut Tracks) {
        self.tracks.into_iter().for_each(|track| tracks.release(track));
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

    pub fn reach(&self) -> Option<&Reach> {
        match &self.test {
            Test::Count(counting) | Test::Days(counting, _) => Some(&counting.reach),
            Test::Of(.., reach) | Test::Measure(.., reach) => Some(reach),
            Test::Now(_) | Test::For(..) | Test::Kept(_) | Test::Trigger => None,
        }
    }

    /// Those that it reads, but for the one that its `SINCE` names.
    pub fn tracks(&self) -> Vec<TrackId> {
        match &self.test {
            Test::Count(counting) | Test::Days(counting, _) => vec![counting.track],
            Test::Now(signal) => signal.tracks(),
            Test::For(series, _) | Test::Of(series, ..) | Test::Measure(series, ..) => {
                series.tracks.clone()
            }
            Test::Kept(_) | Test::Trigger => Vec::new(),
        }
    }
}
