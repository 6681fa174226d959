//! A contract's status, in a word and a sentence.

use askama::Template;

use crate::engine::ContractStatus;
use crate::model::{ContractState, Time, VerdictKind};
use crate::web::pages::kit::{Clock, RuleText, State, Tone};

/// In the order in which they matter.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Violated,
    Waiting,
    /// Its latest verdict is a violation, but the trouble is over.
    Resolved,
    Kept,
    Unjudged,
    NotStarted,
    Paused,
    Ended,
}

impl Phase {
    pub fn of(contract: &ContractStatus) -> Self {
        match contract.state {
            _ if contract.status.ongoing() => Self::Violated,
            ContractState::Violated => Self::Resolved,
            ContractState::Waiting => Self::Waiting,
            ContractState::Kept => Self::Kept,
            ContractState::Unjudged => Self::Unjudged,
            ContractState::NotStarted => Self::NotStarted,
            ContractState::Paused => Self::Paused,
            ContractState::Ended => Self::Ended,
        }
    }

    pub fn is_active(self) -> bool {
        self <= Self::Unjudged
    }

    pub fn state(self) -> State {
        match self {
            Self::Violated => State::of_verdict(false),
            Self::Waiting => State::new(Tone::Busy, "Waiting"),
            Self::Resolved => State::new(Tone::Good, "Resolved"),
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
    pub of: ContractStatus,
    pub state: State,
    pub sentence: String,
    shows_rule: bool,
}

impl askama::filters::HtmlSafe for Summary {}

impl Summary {
    pub fn new(of: ContractStatus, clock: &Clock) -> Self {
        let (state, sentence) = (Phase::of(&of).state(), sentence(&of, clock));
        Self { of, state, sentence, shows_rule: false }
    }

    pub fn with_rule(self) -> Self {
        Self { shows_rule: true, ..self }
    }
}

fn sentence(of: &ContractStatus, clock: &Clock) -> String {
    let (spec, status) = (&of.contract.spec, &of.status);
    let when = |time: Option<Time>| time.map_or("earlier".to_owned(), |time| clock.when(time));
    let (judged, due) = (when(status.latest.map(|latest| latest.at)), when(status.due));
    match (Phase::of(of), status.all_clear) {
        (Phase::Violated, _) if of.state == ContractState::Waiting => {
            format!("Violated {judged}. Waiting again, and due {due}.")
        }
        (Phase::Violated, _) => format!("Violated {judged}."),
        (Phase::Resolved, Some(clear)) => {
            format!("Violated {judged}, and put right {}.", clock.when(clear.at))
        }
        (Phase::Resolved, None) => format!("Last violated {judged}, and that is over."),
        (Phase::Kept, _) if status.latest.is_none() => {
            "Kept, and never violated so far.".to_owned()
        }
        (Phase::Kept, _) if status.latest.is_some_and(|latest| !latest.kept) => {
            format!("Last violated {judged}, and then not watched for a time.")
        }
        (Phase::Kept, _) => format!("Kept {judged}."),
        (Phase::Waiting, _) => format!("Waiting, and due {due}."),
        (Phase::Unjudged, _) if of.kind == VerdictKind::Open => {
            format!("Its first check is {due}.")
        }
        (Phase::Unjudged, _) => "Its trigger has not happened since it was saved.".to_owned(),
        (Phase::NotStarted, _) => format!("Starts {}.", when(spec.start_time)),
        (Phase::Paused, _) => "Paused, so nothing is judged.".to_owned(),
        (Phase::Ended, _) => format!("Ended {}.", when(spec.end_time)),
    }
}
