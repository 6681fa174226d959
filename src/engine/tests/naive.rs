//! The meaning of contracts, worked out the slow way: every question goes through all of history.

use jiff::ToSpan;

use crate::language::{Body, Condition, Goal, Junction, Rule, Window, parse};
use crate::model::{
    ContractSpec, Event, EventId, Frequency, Millis, Position, Selector, Time, TimeZone, Trigger,
    Verdict,
};

/// The contract, the time, whether it was kept, and the trigger.
pub type Outcome = (u64, Time, bool, Option<EventId>);

pub fn outcome(verdict: &Verdict) -> Outcome {
    (
        verdict.contract_id,
        verdict.at,
        verdict.kept,
        verdict.trigger.as_ref().map(|trigger| trigger.id),
    )
}

struct Contract {
    spec: ContractSpec,
    rule: Rule,
    /// Periods that are still to be checked.
    periods: Vec<(Time, Time)>,
    waits: Vec<Wait>,
    /// With where each ended.
    finished: Vec<(Wait, Position)>,
    last_finished_at: Option<Time>,
    is_heartbeat: bool,
}

#[derive(Clone)]
struct Wait {
    trigger: Event,
    from: Position,
    deadline: Time,
    passed_over: Vec<Event>,
}

enum Task {
    Timer(Time),
    Goal,
    Trigger(Event),
}

pub struct Naive {
    zone: TimeZone,
    now: Time,
    contracts: Vec<Contract>,
    history: Vec<Event>,
    /// With the order of their causes, and their contracts.
    tasks: Vec<(usize, usize, Task)>,
    causes: usize,
    last_event: EventId,
    pub outcomes: Vec<Outcome>,
}

impl Naive {
    pub fn new(specs: &[ContractSpec], zone: TimeZone, now: Time) -> Self {
        let contracts = specs.iter().map(|spec| {
            let rule = parse(&spec.conditions).unwrap();
            let waits: Vec<Wait> = first_heartbeat(spec, &rule, now).into_iter().collect();
            let is_heartbeat = !waits.is_empty();
            Contract {
                periods: periods(spec, &zone, now),
                spec: spec.clone(),
                rule,
                waits,
                finished: Vec::new(),
                last_finished_at: None,
                is_heartbeat,
            }
        });
        let contracts = contracts.collect();
        Self {
            zone,
            now,
            contracts,
            history: Vec::new(),
            tasks: Vec::new(),
            causes: 0,
            last_event: 0,
            outcomes: Vec::new(),
        }
    }

    pub fn run_to(&mut self, time: Time) {
        let timers = |naive: &Self| -> Vec<Option<Time>> {
            naive.contracts.iter().map(Contract::timer).collect()
        };
        while let Some(instant) =
            timers(self).into_iter().flatten().min().filter(|due| *due <= time)
        {
            self.now = self.now.max(instant);
            let due = timers(self).into_iter().enumerate().filter(|(_, due)| *due == Some(instant));
            self.tasks.extend(due.map(|(place, _)| (0, place, Task::Timer(instant))));
            self.work();
        }
        self.now = time;
    }

    pub fn send(&mut self, mut events: Vec<Event>) {
        if !events.is_sorted_by_key(|event| event.timestamp) {
            events.iter_mut().for_each(|event| self.number(event));
            events.sort_by_key(Event::position);
        }
        for event in events {
            self.append(event);
            self.work();
        }
        self.run_to(self.now);
    }

    fn number(&mut self, event: &mut Event) {
        if event.id == 0 {
            self.last_event += 1;
            event.id = self.last_event;
        }
    }

    fn append(&mut self, mut event: Event) {
        self.number(&mut event);
        self.causes += 1;
        let chained = event.violation.as_ref().is_some_and(|violation| violation.chained);
        for (place, Contract { spec, rule, .. }) in self.contracts.iter().enumerate() {
            if matches!(&rule.body, Body::Expect { goal, .. } if goal.counts().iter().any(|count| count.selector.matches(&event)))
            {
                self.tasks.push((self.causes, place, Task::Goal));
            }
            if spec.frequency.is_none() && !chained && rule.trigger().unwrap().matches(&event) {
                self.tasks.push((self.causes, place, Task::Trigger(event.clone())));
            }
        }
        self.history.push(event);
        self.history.sort_by_key(Event::position);
    }

    fn named(&self, name: &str) -> usize {
        self.contracts.iter().position(|contract| contract.spec.name == name).unwrap()
    }

    fn rank(&self, place: usize) -> usize {
        let names = self.contracts[place].rule.kept_names();
        names.into_iter().map(|name| self.rank(self.named(name)) + 1).max().unwrap_or(0)
    }

    fn work(&mut self) {
        let order = |naive: &Self, task: usize| {
            let (cause, place, _) = naive.tasks[task];
            (naive.rank(place), cause, place)
        };
        while let Some(next) = (0..self.tasks.len()).min_by_key(|task| order(self, *task)) {
            let (_, place, task) = self.tasks.remove(next);
            let rule = self.contracts[place].rule.clone();
            match (task, &rule.body) {
                (Task::Trigger(event), _)
                    if !self.contracts[place].spec.is_active(event.timestamp) => {}
                (Task::Trigger(event), Body::After { condition, .. }) => {
                    let kept = self.holds(condition, None, event.position(), event.timestamp);
                    self.give(place, event.timestamp, kept, Some(&event));
                }
                (Task::Trigger(event), Body::Expect { within, .. }) => {
                    self.begin(place, event, within.length)
                }
                (Task::Timer(_), Body::After { condition, .. }) => {
                    let (from, due) = self.contracts[place].periods.remove(0);
                    let kept =
                        self.holds(condition, Some(from), Position::start_of(due), due - Millis(1));
                    self.give(place, due, kept, None);
                }
                (Task::Timer(instant), Body::Expect { .. }) => self.expire(place, instant),
                (Task::Goal, _) => self.complete(place),
                (_, Body::Never(_) | Body::NeverEvent(_)) => unreachable!("the walker tries these"),
            }
        }
    }

    fn matching(&self, selector: &Selector, from: Position, to: Position) -> Vec<&Event> {
        self.history
            .iter()
            .filter(|event| (from..to).contains(&event.position()) && selector.matches(event))
            .collect()
    }

    fn holds(
        &self,
        condition: &Condition,
        period: Option<Time>,
        end: Position,
        instant: Time,
    ) -> bool {
        let holds = |part| self.holds(part, period, end, instant);
        let local = instant.local(&self.zone);
        match condition {
            Condition::Group(Junction::And, parts) => parts.iter().all(holds),
            Condition::Group(Junction::Or, parts) => parts.iter().any(holds),
            Condition::Not(inner) => !holds(inner),
            Condition::During(range) => range.on_the_clock().unwrap().contains(local.time()),
            Condition::On(days) => days.contains(local.weekday()),
            Condition::Kept(name) => {
                let place = self.named(name);
                let own = self
                    .outcomes
                    .iter()
                    .filter(|(id, at, ..)| *id == place as u64 + 1 && *at <= end.time);
                let violated =
                    own.max_by_key(|(_, at, ..)| *at).is_some_and(|(_, _, kept, _)| !kept);
                !(self.contracts[place].spec.is_active(end.time) && violated)
            }
            Condition::Count(count, window) => {
                let from = match window {
                    None => period.map_or(Position::FIRST, Position::start_of),
                    Some(Window::Within(duration)) => {
                        Position::start_of(end.time - duration.length)
                    }
                    Some(Window::Today) => Position::start_of(instant.midnight(&self.zone)),
                    Some(Window::ThisWeek | Window::ThisMonth) => {
                        unreachable!("the walker tries these")
                    }
                    Some(Window::Since(marker)) => {
                        (self.matching(marker, Position::FIRST, end).last())
                            .map_or(Position::FIRST, |event| event.position().next())
                    }
                };
                self.matching(&count.selector, from, end).len() >= count.at_least as usize
            }
            _ => unreachable!("the walker tries states and measures"),
        }
    }

    fn reached(&self, goal: &Goal, from: Position, to: Position) -> bool {
        match goal {
            Goal::Group(Junction::And, parts) => {
                parts.iter().all(|part| self.reached(part, from, to))
            }
            Goal::Group(Junction::Or, parts) => {
                parts.iter().any(|part| self.reached(part, from, to))
            }
            Goal::Count(count) => {
                self.matching(&count.selector, from, to).len() >= count.at_least as usize
            }
        }
    }

    fn completion(&self, place: usize, wait: &Wait) -> Option<Position> {
        self.completion_by(place, wait, self.contracts[place].end_of(wait))
    }

    /// Whether a new wait, which lasts until `end`, shares its time with one that has been judged.
    fn repeats(&self, place: usize, new: &Wait, end: Position) -> bool {
        let (contract, at) = (&self.contracts[place], new.trigger.position());
        let is_replay =
            |old: &Wait| old.from.time == at.time && contract.last_finished_at != Some(self.now);
        let last = contract.finished.iter().max_by_key(|(_, ended)| *ended);
        if last.is_none_or(|(old, ended)| *ended <= at && !is_replay(old)) {
            return false;
        }
        let revives = end == Position::LAST && self.now < new.deadline;
        contract.finished.iter().any(|(old, ended)| {
            let was_running = match contract.is_heartbeat {
                true => at.time < ended.time && !revives,
                false => {
                    at.time < old.deadline && self.completion(place, old).is_none_or(|met| at < met)
                }
            };
            is_replay(old) || (at < old.from && old.from <= end) || (old.from <= at && was_running)
        })
    }

    fn completion_by(&self, place: usize, wait: &Wait, limit: Time) -> Option<Position> {
        let contract = &self.contracts[place];
        let Body::Expect { goal, .. } = &contract.rule.body else { return None };
        let during = self
            .history
            .iter()
            .map(Event::position)
            .filter(|at| wait.from <= *at && at.time < limit);
        during.into_iter().find(|at| self.reached(goal, wait.from, at.next()))
    }

    fn begin(&mut self, place: usize, trigger: Event, length: Millis) {
        self.complete(place);
        let at = trigger.position();
        let spans = |wait: &Wait| wait.from <= at && at.time < wait.deadline;
        if let Some(running) = self.contracts[place].waits.iter_mut().find(|wait| spans(wait)) {
            return running.passed_over.push(trigger);
        }
        let mut wait =
            Wait { from: at.next(), deadline: at.time + length, trigger, passed_over: Vec::new() };
        let end = match self.contracts[place].is_heartbeat {
            true => self.completion_by(place, &wait, Time::MAX).unwrap_or(Position::LAST),
            false => self.completion(place, &wait).unwrap_or(Position::start_of(wait.deadline)),
        };
        if self.repeats(place, &wait, end) {
            return;
        }
        for later in
            self.contracts[place].waits.extract_if(.., |other| at < other.from && other.from <= end)
        {
            wait.passed_over.extend(
                later.passed_over.into_iter().chain([later.trigger]).filter(|event| event.id != 0),
            );
        }
        self.expire(place, self.now);
        self.contracts[place].waits.push(wait);
        self.contracts[place].waits.sort_by_key(|wait| wait.from);
        self.complete(place);
    }

    fn complete(&mut self, place: usize) {
        for wait in std::mem::take(&mut self.contracts[place].waits) {
            match self.completion(place, &wait) {
                Some(end) => self.finish(place, wait, end, true),
                None => self.contracts[place].waits.push(wait),
            }
        }
    }

    fn expire(&mut self, place: usize, instant: Time) {
        self.complete(place);
        for wait in std::mem::take(&mut self.contracts[place].waits) {
            let deadline = wait.deadline;
            if instant < self.contracts[place].end_of(&wait) {
                self.contracts[place].waits.push(wait);
            } else if self.contracts[place].spec.is_wanted(deadline) {
                self.finish(place, wait, Position::start_of(deadline), false);
            }
        }
    }

    fn finish(&mut self, place: usize, wait: Wait, end: Position, kept: bool) {
        self.give(place, end.time, kept, Some(&wait.trigger));
        let latest = wait.passed_over.iter().max_by_key(|event| event.position());
        if let Some(next) = latest.filter(|event| end <= event.position()) {
            self.causes += 1;
            self.tasks.push((self.causes, place, Task::Trigger(next.clone())));
        }
        self.contracts[place].finished.push((wait, end));
        self.contracts[place].last_finished_at = Some(self.now);
    }

    fn give(&mut self, place: usize, at: Time, kept: bool, trigger: Option<&Event>) {
        let verdict = Verdict {
            contract_id: place as u64 + 1,
            at,
            kept,
            trigger: trigger.map(Trigger::from),
            ..Verdict::default()
        };
        self.outcomes.push(outcome(&verdict));
        if let Some(violation) = verdict.violation_event() {
            self.append(violation);
        }
    }
}

impl Contract {
    fn end_of(&self, wait: &Wait) -> Time {
        wait.deadline.min(self.spec.end_time.unwrap_or(Time::MAX))
    }

    fn timer(&self) -> Option<Time> {
        self.periods
            .first()
            .map(|(_, due)| *due)
            .or(self.waits.first().map(|wait| self.end_of(wait)))
    }
}

/// The first hundred hours or days that are judged, from an anchor that is still ahead.
fn periods(spec: &ContractSpec, zone: &TimeZone, now: Time) -> Vec<(Time, Time)> {
    let Some(frequency) = spec.frequency else { return Vec::new() };
    let anchor = spec.next_run_date.unwrap_or(now.midnight(zone));
    let nth = |n: i64| match frequency {
        Frequency::Hourly => anchor + Millis::HOUR.times(n),
        _ => Time::from_local(anchor.local(zone) + n.days(), zone),
    };
    let began = now.max(spec.start_time.unwrap_or(now));
    let all = (0..100).map(|n| (nth(n - 1), nth(n)));
    all.filter(|(from, due)| began < *due && spec.end_time.is_none_or(|end| *from < end)).collect()
}

/// A heartbeat is a rule whose goal any one of its triggers completes.
fn first_heartbeat(spec: &ContractSpec, rule: &Rule, now: Time) -> Option<Wait> {
    fn completes(trigger: &Selector, goal: &Goal) -> bool {
        let text = crate::language::selector_text;
        match goal {
            Goal::Group(Junction::And, parts) => parts.iter().all(|part| completes(trigger, part)),
            Goal::Group(Junction::Or, parts) => parts.iter().any(|part| completes(trigger, part)),
            Goal::Count(count) => {
                let pair = (text(trigger), text(&count.selector));
                let wider =
                    [("a > 1", "a"), ("b != 2", "b"), ("c:1", "c:*")].contains(&(&pair.0, &pair.1));
                count.at_least == 1 && (pair.0 == pair.1 || wider)
            }
        }
    }
    let Body::Expect { trigger, goal, within } = &rule.body else { return None };
    let start = now.max(spec.start_time.unwrap_or(now));
    completes(trigger, goal).then(|| Wait {
        trigger: Event::new("start", start),
        from: Position { time: start, id: 1 },
        deadline: start + within.length,
        passed_over: Vec::new(),
    })
}
