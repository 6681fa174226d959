//! A second opinion on states, measures, guards and devices.
//!
//! It has its own rules, which it writes out as text for the engine, and looks at every step afresh:
//! each minute, the millisecond after it, and each event. Nothing that it makes up changes in between.

use fastrand::Rng;
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

pub const MINUTE: i64 = 60_000;

#[derive(Debug, Clone)]
pub struct Happening {
    pub time: i64,
    pub name: String,
    pub value: Option<i64>,
}

pub enum Fact {
    Word(&'static str, bool),
    Above(&'static str, i64),
    Exceeds(&'static str, &'static str, i64),
    Until(&'static str, &'static str),
    Hours(i8, i8),
    Sunday,
    Not(Box<Fact>),
    Both(bool, Box<[Fact; 2]>),
}

#[derive(Clone, Copy)]
pub enum Span {
    Minutes(i64),
    Day,
    Week,
    Month,
    Since(&'static str),
    Period,
}

pub enum Claim {
    Now(Fact),
    For(Fact, i64),
    Of(i64, Fact, Span),
    Count(usize, &'static str, Span),
    Days(usize, &'static str, Span),
    Measure(&'static str, &'static str, i64, Span),
    Not(Box<Claim>),
    Both(bool, Box<[Claim; 2]>),
}

pub enum Shape {
    Never(Claim),
    After(&'static str, Claim),
    Hourly(Claim),
    Expect(&'static str, &'static str, i64),
}

pub struct Made {
    pub shape: Shape,
    pub guard: Option<Fact>,
}

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

pub fn happening(rng: &mut Rng, time: i64) -> Happening {
    let word = pick(rng, &["open", "opened", "closed", "Close", "t", "t", "t", "ping"]);
    let value = (word == "t" && rng.u8(..8) > 0).then(|| rng.i64(0..5));
    Happening { time, name: format!("{}:{word}", pick(rng, &["a", "a", "b", "c"])), value }
}

/// Makes up rules, in which `it` is a device or `a`.
pub struct Maker<'a>(pub &'a mut Rng);

impl Maker<'_> {
    fn name(&mut self) -> &'static str {
        pick(self.0, &["it:ping", "it:open", "b:closed", "it:t", "b:ping"])
    }

    fn minutes(&mut self) -> i64 {
        pick(self.0, &[5, 15, 30, 45, 120])
    }

    fn fact(&mut self, depth: u8) -> Fact {
        match self.0.u8(..if depth == 0 { 6 } else { 10 }) {
            0..=2 => Fact::Word(pick(self.0, &["it", "it", "b"]), self.0.bool()),
            3 => Fact::Above(pick(self.0, &["it:t", "b:t"]), self.0.i64(0..4)),
            4 => Fact::Exceeds("it:t", "b:t", self.0.i64(0..2)),
            5 => Fact::Until(self.name(), self.name()),
            6 => Fact::Not(Box::new(self.fact(depth - 1))),
            7 => Fact::Both(self.0.bool(), Box::new([self.fact(depth - 1), self.clock()])),
            _ => Fact::Both(self.0.bool(), Box::new([self.fact(depth - 1), self.fact(depth - 1)])),
        }
    }

    fn clock(&mut self) -> Fact {
        let (start, length) = (pick(self.0, &[22, 23, 0, 1, 2, 3]), self.0.i8(1..5));
        if self.0.u8(..4) == 0 { Fact::Sunday } else { Fact::Hours(start, (start + length) % 24) }
    }

    fn span(&mut self, has_period: bool) -> Span {
        match self.0.u8(..9) {
            0 => Span::Day,
            1 => pick(self.0, &[Span::Week, Span::Month]),
            2 => Span::Since(self.name()),
            3 | 4 if has_period => Span::Period,
            _ => Span::Minutes(self.minutes()),
        }
    }

    fn claim(&mut self, depth: u8, has_period: bool) -> Claim {
        let span = self.span(has_period);
        match self.0.u8(..if depth == 0 { 10 } else { 15 }) {
            0 => Claim::Now(self.fact(2)),
            1 | 2 => Claim::For(self.fact(2), self.minutes()),
            3 | 4 => Claim::Of(pick(self.0, &[5, 15, 40]), self.fact(1), span),
            5 => Claim::Count(pick(self.0, &[1, 2, 3, 7]), self.name(), span),
            6 => Claim::Days(self.0.usize(1..3), self.name(), span),
            7..=9 => Claim::Measure(
                pick(self.0, &["TOTAL", "AVERAGE", "CHANGE IN"]),
                "it:t",
                self.0.i64(0..4),
                span,
            ),
            10 | 11 => Claim::Not(Box::new(self.claim(depth - 1, has_period))),
            _ => Claim::Both(
                self.0.bool(),
                Box::new([(); 2].map(|()| self.claim(depth - 1, has_period))),
            ),
        }
    }

    pub fn rule(&mut self) -> Made {
        let shape = match self.0.u8(..8) {
            0 => Shape::After(self.name(), self.claim(1, false)),
            1 => Shape::Hourly(self.claim(1, true)),
            2 => Shape::Expect("it:ping", "it:ping", self.minutes()),
            3 => Shape::Expect("it:open", pick(self.0, &["it:closed", "b:ping"]), self.minutes()),
            _ => Shape::Never(self.claim(2, false)),
        };
        let guard = match self.0.u8(..4) {
            0 => Some(self.fact(1)),
            1 => Some(self.clock()),
            _ => None,
        };
        Made { shape, guard }
    }
}

fn joined(all: bool, [one, other]: [String; 2]) -> String {
    format!("({one} {} {other})", if all { "AND" } else { "OR" })
}

impl Fact {
    fn text(&self) -> String {
        match self {
            Self::Word(device, open) => {
                format!("{device}:{}", if *open { "open" } else { "closed" })
            }
            Self::Above(name, number) => format!("({name} > {number})"),
            Self::Exceeds(left, right, by) => format!("({left} > {right} + {by})"),
            Self::Until(begin, end) => format!("({begin} UNTIL {end})"),
            Self::Hours(start, end) => format!("(DURING {start:02}:00-{end:02}:00)"),
            Self::Sunday => "(ON sun)".to_owned(),
            Self::Not(inner) => format!("(NOT {})", inner.text()),
            Self::Both(all, both) => joined(*all, both.each_ref().map(Self::text)),
        }
    }
}

impl Span {
    fn text(self) -> String {
        match self {
            Self::Minutes(minutes) => format!(" WITHIN {minutes}m"),
            Self::Day => " TODAY".to_owned(),
            Self::Week => " THIS WEEK".to_owned(),
            Self::Month => " THIS MONTH".to_owned(),
            Self::Since(name) => format!(" SINCE {name}"),
            Self::Period => String::new(),
        }
    }
}

impl Claim {
    fn text(&self) -> String {
        match self {
            Self::Now(fact) => format!("({} NOW)", fact.text()),
            Self::For(fact, minutes) => format!("({} FOR {minutes}m)", fact.text()),
            Self::Of(minutes, fact, span) => {
                format!("({minutes}m OF {}{})", fact.text(), span.text())
            }
            Self::Count(count, name, span) => format!("({count}x {name}{})", span.text()),
            Self::Days(days, name, span) => format!("({name} ON {days} DAYS{})", span.text()),
            Self::Measure(kind, name, number, span) => {
                format!("({kind} {name} > {number}{})", span.text())
            }
            Self::Not(inner) => format!("(NOT {})", inner.text()),
            Self::Both(all, both) => joined(*all, both.each_ref().map(Self::text)),
        }
    }
}

impl Made {
    pub fn text(&self) -> String {
        let body = match &self.shape {
            Shape::Never(claim) => format!("NEVER {}", claim.text()),
            Shape::After(trigger, claim) => format!("{trigger} AFTER {}", claim.text()),
            Shape::Hourly(claim) => claim.text(),
            Shape::Expect(trigger, goal, minutes) => {
                format!("{trigger} EXPECT {goal} WITHIN {minutes}m")
            }
        };
        body + &self
            .guard
            .as_ref()
            .map(|guard| format!(" WHILE {}", guard.text()))
            .unwrap_or_default()
    }
}

struct Step {
    time: i64,
    local: DateTime,
    /// How many happenings it has counted.
    seen: usize,
    is_event: bool,
}

pub struct Walker<'a> {
    log: &'a [Happening],
    steps: Vec<Step>,
    zone: TimeZone,
}

/// One rule for one device.
struct Walk<'a> {
    of: &'a Walker<'a>,
    device: &'a str,
    made: &'a Made,
}

impl<'a> Walker<'a> {
    pub fn new(log: &'a [Happening], start: i64, end: i64, zone: &TimeZone) -> Self {
        let (mut steps, mut seen) = (Vec::new(), 0);
        for time in (start..=end)
            .step_by(MINUTE as usize)
            .flat_map(|time| [time, time + 1])
            .filter(|time| *time <= end)
        {
            let local = zone.to_datetime(Timestamp::from_millisecond(time).unwrap());
            steps.push(Step { time, local, seen, is_event: false });
            while log.get(seen).is_some_and(|next| next.time == time) {
                seen += 1;
                steps.push(Step { time, local, seen, is_event: true });
            }
        }
        Self { log, steps, zone: zone.clone() }
    }

    /// When each verdict is given, and whether it is kept. The rule is judged from the step that
    /// has counted `joined` happenings; `saved` tells that from the start of a log.
    pub fn verdicts(
        &self,
        made: &Made,
        device: &str,
        joined: usize,
        saved: bool,
    ) -> Vec<(i64, bool)> {
        let first = self.steps.iter().position(|step| step.seen == joined).unwrap();
        let walk = Walk { of: self, device, made };
        let guard = made
            .guard
            .as_ref()
            .map(|guard| walk.course(guard, !matches!(made.shape, Shape::Expect(..))));
        let guard = guard.unwrap_or(vec![true; self.steps.len()]);
        let steps = self.steps.iter().enumerate().skip(first);
        match &made.shape {
            Shape::Never(claim) => {
                let (holds, mut violated, mut verdicts) =
                    (walk.claim(claim, Some(&guard)), false, Vec::new());
                for (place, step) in steps {
                    let was =
                        std::mem::replace(&mut violated, guard[place] && holds(place, step.time));
                    verdicts.extend((guard[place] && was != violated).then_some((step.time, was)));
                }
                verdicts
            }
            Shape::After(trigger, claim) => {
                let holds = walk.claim(claim, None);
                let triggers =
                    steps.filter(|(place, _)| walk.is(*place, trigger) && guard[place - 1]);
                triggers.map(|(place, step)| (step.time, holds(place - 1, step.time))).collect()
            }
            Shape::Hourly(claim) => {
                let holds = walk.claim(claim, None);
                let checks = steps.skip(1).filter(|(place, step)| {
                    !step.is_event && step.time % (60 * MINUTE) == 0 && guard[place - 1]
                });
                checks.map(|(place, step)| (step.time, holds(place - 1, step.time))).collect()
            }
            Shape::Expect(trigger, goal, minutes) => {
                let (mut deadline, mut verdicts) = (None, Vec::new());
                let open = walk.course(&Fact::Word("it", true), false);
                for (place, step) in steps {
                    if !guard[place] {
                        deadline = None;
                        continue;
                    }
                    if deadline
                        .is_some_and(|deadline| deadline == step.time || walk.is(place, goal))
                    {
                        verdicts.push((step.time, deadline.take() != Some(step.time)));
                    }
                    let comes_on = if place == first { saved } else { !guard[place - 1] };
                    let is_owed = || {
                        trigger == goal
                            || (open[place]
                                && (0..=place)
                                    .rev()
                                    .take_while(|at| open[*at])
                                    .all(|at| !walk.is(at, goal)))
                    };
                    if walk.is(place, trigger) || (comes_on && is_owed()) {
                        deadline = deadline.or(Some(step.time + minutes * MINUTE));
                    }
                }
                verdicts
            }
        }
    }
}

type Holds<'a> = Box<dyn Fn(usize, i64) -> bool + 'a>;

impl<'a> Walk<'a> {
    fn own(&self, name: &str) -> String {
        name.replace("it:", &format!("{}:", self.device))
    }

    fn is(&self, place: usize, name: &str) -> bool {
        let step = &self.of.steps[place];
        step.is_event && self.of.log[step.seen - 1].name == self.own(name)
    }

    /// Whether it holds at each step.
    fn course(&self, fact: &Fact, needs_history: bool) -> Vec<bool> {
        let needs_history = needs_history && !matches!(fact, Fact::Hours(..) | Fact::Sunday);
        self.of
            .steps
            .iter()
            .map(|step| (step.seen > 0 || !needs_history) && self.holds(fact, step))
            .collect()
    }

    fn holds(&self, fact: &Fact, step: &Step) -> bool {
        let latest_first = || self.of.log[..step.seen].iter().rev();
        let value = |name: &str| {
            let name = self.own(name);
            latest_first().filter(|one| one.name == name).find_map(|one| one.value)
        };
        match fact {
            Fact::Word(device, open) => {
                let stem = self.own(&format!("{device}:"));
                let mut words = latest_first().filter_map(|one| one.name.strip_prefix(&stem));
                words
                    .find(|word| !matches!(*word, "t" | "ping"))
                    .map(|word| word.starts_with("open"))
                    == Some(*open)
            }
            Fact::Above(name, number) => value(name) > Some(*number),
            Fact::Exceeds(left, right, by) => {
                value(left).zip(value(right)).is_some_and(|(left, right)| left > right + by)
            }
            Fact::Until(begin, end) => {
                let (begin, end) = (self.own(begin), self.own(end));
                latest_first()
                    .find(|one| one.name == begin || one.name == end)
                    .is_some_and(|one| one.name == begin)
            }
            Fact::Hours(start, end) => {
                (step.local.hour() + 24 - start) % 24 < (end + 24 - start) % 24
            }
            Fact::Sunday => step.local.weekday() == jiff::civil::Weekday::Sunday,
            Fact::Not(inner) => !self.holds(inner, step),
            Fact::Both(true, both) => both.iter().all(|one| self.holds(one, step)),
            Fact::Both(false, both) => both.iter().any(|one| self.holds(one, step)),
        }
    }

    /// When the window begins, and the first happening in it.
    fn window(&self, span: Span, place: usize, now: i64) -> (i64, usize) {
        let step = &self.of.steps[place];
        let midnight = |days_back: i8| {
            let date = step.local.date() - jiff::Span::new().days(days_back);
            self.of.zone.to_timestamp(date.into()).unwrap().as_millisecond()
        };
        let start = match span {
            Span::Minutes(minutes) => now - minutes * MINUTE,
            Span::Period => now - 60 * MINUTE,
            Span::Day => midnight(0),
            Span::Week => midnight(step.local.weekday().to_monday_zero_offset()),
            Span::Month => midnight(step.local.day() - 1),
            Span::Since(name) => {
                let name = self.own(name);
                let marker = self.of.log[..step.seen].iter().rposition(|one| one.name == name);
                return marker.map_or((0, 0), |marker| (self.of.log[marker].time, marker + 1));
            }
        };
        (start, self.of.log[..step.seen].iter().take_while(|one| one.time < start).count())
    }

    fn named(&self, name: &str, among: std::ops::Range<usize>) -> Vec<&'a Happening> {
        let name = self.own(name);
        self.of.log[among].iter().filter(|one| one.name == name).collect()
    }

    /// Whether it holds on what a step has seen, with time measured up to a moment.
    fn claim<'s>(&'s self, claim: &'s Claim, guard: Option<&[bool]>) -> Holds<'s> {
        let steps = &self.of.steps;
        match claim {
            Claim::Now(fact) => {
                let course = self.course(fact, true);
                Box::new(move |place, _| course[place])
            }
            Claim::For(fact, minutes) => {
                let mut course = self.course(fact, true);
                course
                    .iter_mut()
                    .zip(guard.into_iter().flatten())
                    .for_each(|(holds, on)| *holds &= on);
                Box::new(move |place, now| {
                    (0..=place)
                        .rev()
                        .take_while(|at| course[*at])
                        .any(|at| steps[at].time <= now - minutes * MINUTE)
                })
            }
            Claim::Of(minutes, fact, span) => {
                let course = self.course(fact, true);
                Box::new(move |place, now| {
                    let (start, mut until, mut held) = (self.window(*span, place, now).0, now, 0);
                    for at in (0..=place).rev() {
                        let from = steps[at].time.max(start);
                        held += if course[at] { until - from } else { 0 };
                        until = from;
                        if from == start {
                            break;
                        }
                    }
                    held >= minutes * MINUTE
                })
            }
            Claim::Count(count, name, span) => Box::new(move |place, now| {
                self.named(name, self.window(*span, place, now).1..steps[place].seen).len()
                    >= *count
            }),
            Claim::Days(days, name, span) => Box::new(move |place, now| {
                let found = self.named(name, self.window(*span, place, now).1..steps[place].seen);
                let date = |one: &&Happening| {
                    self.of.zone.to_datetime(Timestamp::from_millisecond(one.time).unwrap()).date()
                };
                found.iter().map(date).collect::<std::collections::BTreeSet<_>>().len() >= *days
            }),
            Claim::Measure(kind, name, number, span) => Box::new(move |place, now| {
                let in_steps = *kind == "AVERAGE" && matches!(self.made.shape, Shape::Never(_));
                let now = if in_steps { now - now % MINUTE } else { now };
                let (start, first) = self.window(*span, place, now);
                let values = |among| {
                    self.named(name, among)
                        .into_iter()
                        .filter_map(|one| Some((one.time, one.value?)))
                };
                let (before, inside) = (
                    values(0..first).next_back(),
                    values(first..steps[place].seen).collect::<Vec<_>>(),
                );
                let all: Vec<_> = before.into_iter().chain(inside.clone()).collect();
                match *kind {
                    "TOTAL" => inside.iter().map(|(_, value)| value).sum::<i64>() > *number,
                    "CHANGE IN" => all.last().is_some_and(|last| last.1 - all[0].1 > *number),
                    _ => {
                        let ends = all.iter().skip(1).map(|(time, _)| *time).chain([now]);
                        all.iter()
                            .zip(ends)
                            .map(|((time, value), end)| (value - number) * (end - start.max(*time)))
                            .sum::<i64>()
                            > 0
                    }
                }
            }),
            Claim::Not(inner) => {
                let inner = self.claim(inner, None);
                Box::new(move |place, now| !inner(place, now))
            }
            Claim::Both(all, both) => {
                let [one, other] = both.each_ref().map(|one| self.claim(one, guard));
                Box::new(
                    move |place, now| {
                        if one(place, now) == *all { other(place, now) } else { !all }
                    },
                )
            }
        }
    }
}
