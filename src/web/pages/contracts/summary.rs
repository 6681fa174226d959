//! How a contract stands, in a word and a sentence.

use askama::Template;

use crate::engine::Standing;
use crate::model::{Time, VerdictKind};
use crate::web::pages::kit::{Clock, RuleText, State, Tone};

/// In the order in which they matter.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Violated,
    Waiting,
    Kept,
    Unjudged,
    NotStarted,
    Paused,
    Ended,
}

impl Phase {
    pub fn of(standing: &Standing, now: Time) -> Self {
        let spec = &standing.contract.spec;
        match standing.kept {
            _ if !spec.enabled => Self::Paused,
            _ if spec.end_time.is_some_and(|end| end <= now) => Self::Ended,
            _ if spec.start_time.is_some_and(|start| now < start) => Self::NotStarted,
            Some(false) => Self::Violated,
            _ if standing.waiting_since.is_some() => Self::Waiting,
            Some(true) => Self::Kept,
            None => Self::Unjudged,
        }
    }

    pub fn is_active(self) -> bool {
        self <= Self::Unjudged
    }

    pub fn state(self) -> State {
        match self {
            Self::Violated => State::of_verdict(false),
            Self::Waiting => State::new(Tone::Busy, "Waiting"),
            Self::Kept => State::of_verdict(true),
            Self::Unjudged => State::new(Tone::Idle, "Not judged yet"),
            Self::NotStarted => State::paused("Not started"),
            Self::Paused => State::paused("Paused"),
            Self::Ended => State::paused("Ended"),
        }
    }
}

#[derive(Template)]
#[template(path = "contracts/summary.html")]
pub struct Summary {
    pub standing: Standing,
    pub state: State,
    pub sentence: String,
    shows_rule: bool,
}

impl askama::filters::HtmlSafe for Summary {}

impl Summary {
    pub fn new(standing: Standing, clock: &Clock) -> Self {
        let phase = Phase::of(&standing, clock.now);
        let sentence = sentence(&standing, phase, clock);
        Self { standing, state: phase.state(), sentence, shows_rule: false }
    }

    pub fn with_rule(self) -> Self {
        Self { shows_rule: true, ..self }
    }
}

fn sentence(standing: &Standing, phase: Phase, clock: &Clock) -> String {
    let spec = &standing.contract.spec;
    let when = |time: Option<Time>| time.map_or("earlier".to_owned(), |time| clock.when(time));
    let judged = when(standing.judged_at);
    match phase {
        Phase::Violated => format!("Violated {judged}."),
        Phase::Kept => format!("Kept {judged}."),
        Phase::Waiting => format!("Waiting, and due {}.", when(standing.due)),
        Phase::Unjudged if standing.kind == VerdictKind::Open => {
            format!("Its first check is {}.", when(standing.due))
        }
        Phase::Unjudged => "Its trigger has not happened yet.".to_owned(),
        Phase::NotStarted => format!("Starts {}.", when(spec.start_time)),
        Phase::Paused => "Paused, so nothing is judged.".to_owned(),
        Phase::Ended => format!("Ended {}.", when(spec.end_time)),
    }
}
