//! Made-up contracts and events that land on edges often: few names, round times and many ties.

use fastrand::Rng;

use crate::model::{ContractSpec, Event, Frequency, Millis, Time, TimeZone, find_zone};

const TICK: Millis = Millis::MINUTE.times(15);

pub struct Dice {
    pub rng: Rng,
    /// Rules may count violations, be triggered by them, and use `KEPT`.
    pub entangled: bool,
}

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self { rng: Rng::with_seed(seed), entangled: true }
    }

    pub fn one_in(&mut self, odds: u32) -> bool {
        self.rng.u32(..odds) == 0
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.rng.usize(..choices.len())]
    }

    /// A Saturday evening before the clocks change.
    pub fn start(&mut self) -> (TimeZone, Time) {
        let zone = find_zone("Europe/Berlin").unwrap();
        let now = Time::parse(self.pick(&["2025-03-29 20:00", "2025-10-25 20:00"]), &zone).unwrap();
        (zone, now)
    }

    fn selector(&mut self) -> &'static str {
        if self.entangled && self.one_in(12) {
            return self.pick(&[
                "contract:invalidation",
                "contract:invalidation:1",
                "#notification",
            ]);
        }
        self.pick(&["a", "a", "b", "b", "c:1", "c:*", "#tag", "a > 1", "b != 2"])
    }

    fn count(&mut self) -> String {
        format!("{}x {}", self.pick(&[1, 1, 1, 1, 2, 2, 3, 5, 7, 9]), self.selector())
    }

    fn length(&mut self) -> &'static str {
        self.pick(&["15m", "30m", "1h", "3h", "9h"])
    }

    fn group(&mut self, mut part: impl FnMut(&mut Self) -> String) -> String {
        let parts: Vec<String> = (0..self.rng.usize(2..=3)).map(|_| part(self)).collect();
        format!("({})", parts.join(self.pick(&[" AND ", " OR "])))
    }

    fn condition(&mut self, depth: u32, nameable: &[usize]) -> String {
        match self.rng.u32(..13) {
            0..=2 if depth > 0 => self.group(|dice| dice.condition(depth - 1, nameable)),
            3 | 4 if depth > 0 => format!("NOT {}", self.condition(depth - 1, nameable)),
            5 => self
                .pick(&["DURING 22:00-03:00", "DURING 02:15-09:00", "ON sun", "ON mon-sat"])
                .to_owned(),
            6 | 7 if self.entangled && !nameable.is_empty() => {
                format!("KEPT \"{}\"", self.pick(nameable))
            }
            8 => format!("({} TODAY)", self.count()),
            9 => format!("({} SINCE {})", self.count(), self.selector()),
            10 => self.count(),
            _ => format!("({} WITHIN {})", self.count(), self.length()),
        }
    }

    fn goal(&mut self, depth: u32) -> String {
        if depth > 0 && self.one_in(3) {
            self.group(|dice| dice.goal(depth - 1))
        } else {
            self.count()
        }
    }

    /// Contracts named "1", "2" and so on, which name only earlier ones.
    pub fn contracts(&mut self, now: Time) -> Vec<ContractSpec> {
        (1..=6).map(|number| self.contract(number, now)).collect()
    }

    pub fn contract(&mut self, number: usize, now: Time) -> ContractSpec {
        let earlier: Vec<usize> = (1..number).collect();
        let mut spec = ContractSpec::new(number.to_string(), "");
        spec.conditions = match self.rng.u32(..6) {
            0 | 1 => format!("{} AFTER {}", self.selector(), self.condition(2, &earlier)),
            2 | 3 => {
                format!("{} EXPECT {} WITHIN {}", self.selector(), self.goal(2), self.length())
            }
            _ => {
                spec.frequency =
                    Some(self.pick(&[Frequency::Hourly, Frequency::Hourly, Frequency::Daily]));
                spec.next_run_date = self.one_in(2).then(|| now + TICK.times(self.rng.i64(1..20)));
                self.condition(2, &earlier)
            }
        };
        spec.start_time = self.one_in(8).then(|| now + TICK.times(self.rng.i64(..).rem_euclid(20)));
        spec.end_time = self.one_in(8).then(|| now + TICK.times(self.rng.i64(20..80)));
        spec
    }

    /// Often no later at all, and otherwise on a tick or a millisecond either side of one.
    pub fn later(&mut self, now: Time) -> Time {
        let ticks = self.pick(&[0, 0, 0, 1, 1, 1, 2, 6]);
        let tick = Time((now.0 + 1) / TICK.0 * TICK.0) + TICK.times(ticks);
        now.max(tick + Millis(self.pick(&[-1, 0, 0, 0, 1])))
    }

    pub fn earlier(&mut self, now: Time) -> Time {
        now - TICK.times(self.pick(&[0, 1, 1, 2, 3, 5, 12, 40]))
    }

    pub fn event(&mut self, time: Time) -> Event {
        let mut event =
            Event::new(self.pick(&["a", "a", "a", "b", "b", "c:1", "c:2", "other"]), time);
        event.value = self.pick(&[None, Some(1.0), Some(2.0)]);
        event.tags.extend(self.one_in(4).then(|| "tag".into()));
        event
    }

    /// One to three events, some of them late if that is allowed.
    pub fn batch(&mut self, now: Time, late: bool) -> Vec<Event> {
        let events = (0..self.pick(&[1, 1, 2, 3])).map(|_| {
            let time = if late && self.one_in(4) { self.earlier(now) } else { now };
            self.event(time)
        });
        events.collect()
    }
}
