//! A contract's status, in a word and a sentence.

use askama::Template;

use crate::engine::{ContractStatus, Definition};
use crate::language::Body;
use crate::model::{ContractState, History, Position, Time, VerdictKind};
use crate::store::{Store, StoreError};
use crate::web::ApiError;
use crate::web::pages::away::{AT_REST, is_resting};
use crate::web::pages::charts::Strip;
use crate::web::pages::kit::{Clock, RuleText, State, Tone, Visit};

/// In the order in which they matter.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Violated,
    Waiting,
    /// Its latest verdict is a violation, but the trouble is over.
    Resolved,
    /// A heartbeat whose next is not yet due.
    OnTime,
    Kept,
    Unjudged,
    Paused,
    Ended,
}

impl Phase {
    pub fn of(contract: &ContractStatus) -> Self {
        match contract.state {
            _ if contract.status.ongoing() => Self::Violated,
            ContractState::Violated => Self::Resolved,
            ContractState::Waiting if contract.status.heartbeat_heard.is_some() => Self::OnTime,
            ContractState::Waiting => Self::Waiting,
            ContractState::Kept => Self::Kept,
            ContractState::Unjudged => Self::Unjudged,
            ContractState::NotStarted | ContractState::Paused => Self::Paused,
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
            Self::OnTime => State::new(Tone::Good, "On time"),
            Self::Kept => State::of_verdict(true),
            Self::Unjudged => State::new(Tone::Idle, "Not judged yet"),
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
    strip: Option<Strip>,
    shows_rule: bool,
}

impl askama::filters::HtmlSafe for Summary {}

impl Summary {
    fn new(of: ContractStatus, clock: &Clock) -> Self {
        let state = match is_unheard(&of) {
            true => State::new(Tone::Idle, "Not heard yet"),
            false => Phase::of(&of).state(),
        };
        let sentence = sentence(&of, clock);
        Self { of, state, sentence, strip: None, shows_rule: false }
    }

    /// Of the contract, or of one of its devices.
    pub fn read(
        store: &Store,
        mut of: ContractStatus,
        (definition, device): (&Definition, Option<&str>),
        clock: &Clock,
    ) -> Result<Self, StoreError> {
        // A heartbeat's first wait begins on saving, although it may have been heard just before.
        let is_first_wait =
            of.status.heartbeat_heard == Some(false) && of.state == ContractState::Waiting;
        let rule = &definition.rule;
        let own = is_first_wait
            .then(|| device.map_or_else(|| rule.clone(), |name| rule.for_device(name)));
        if let Some(Body::Expect { trigger, within, .. }) = own.map(|own| own.body)
            && let Some(last) = store.last_event(&[trigger], Position::LAST)?
            && clock.now - last.timestamp < within.length
        {
            (of.status.heartbeat_heard, of.status.waiting_since) =
                (Some(true), Some(last.timestamp));
        }
        let mut summary = Self::new(of, clock);
        if is_unheard(&summary.of) && rule.scope.is_some() && device.is_none() {
            let due = summary.of.status.due.map(|due| clock.when(due)).unwrap_or_default();
            (summary.state, summary.sentence) =
                (Phase::OnTime.state(), format!("No device is late. The next is due by {due}."));
        }
        let phase = Phase::of(&summary.of);
        if phase.is_active() && phase != Phase::Violated && is_resting(store, definition)? {
            (summary.state, summary.sentence) = (State::paused("At rest"), AT_REST.to_owned());
        }
        Ok(summary)
    }

    pub async fn with_strips(
        visit: &Visit,
        contracts: impl IntoIterator<Item = ContractStatus>,
    ) -> Result<Vec<Self>, ApiError> {
        let defined =
            |of: ContractStatus| visit.app.pipeline.definition(of.contract.id).map(|own| (of, own));
        let (contracts, clock): (Vec<_>, _) =
            (contracts.into_iter().filter_map(defined).collect(), visit.clock.clone());
        let read = move |store: &Store| {
            let both = Strip::read_all(store, &contracts, &clock)?.into_iter().zip(contracts);
            both.map(|(strip, (of, definition))| {
                Ok(Self {
                    strip: Some(strip),
                    ..Self::read(store, of, (&definition, None), &clock)?
                })
            })
            .collect()
        };
        visit.app.read(read).await
    }

    /// By hand, or until a date.
    pub fn is_paused(&self) -> bool {
        Phase::of(&self.of) == Phase::Paused
    }

    pub fn with_rule(self) -> Self {
        Self { shows_rule: true, ..self }
    }
}

fn is_unheard(of: &ContractStatus) -> bool {
    Phase::of(of) == Phase::OnTime && of.status.heartbeat_heard == Some(false)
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
        (Phase::Kept, _) if of.kind == VerdictKind::Standing => {
            format!("Kept since {}.", judged.replacen(" at ", ", ", 1))
        }
        (Phase::Kept, _) => format!("Kept {judged}."),
        (Phase::OnTime, _) => {
            match status.waiting_since.filter(|_| status.heartbeat_heard == Some(true)) {
                Some(heard) => format!("Last heard {}. Due again by {due}.", clock.ago(heard)),
                None => format!("Not heard yet. Due by {due}."),
            }
        }
        (Phase::Waiting, _) => format!("Waiting, and due {due}."),
        (Phase::Unjudged, _) if of.kind == VerdictKind::Open => {
            format!("Its first check is {due}.")
        }
        (Phase::Unjudged, _) => "Its trigger has not happened since it was saved.".to_owned(),
        (Phase::Paused, _) if spec.enabled => format!("Paused until {}.", when(spec.start_time)),
        (Phase::Paused, _) => "Paused, so nothing is judged.".to_owned(),
        (Phase::Ended, _) => format!("Ended {}.", when(spec.end_time)),
    }
}
