//! The contracts and events that the engine is timed on. An event comes every 20 ms.

use fastrand::Rng;
use sentinel::internals::model::{ContractSpec, Event, Frequency, Millis};

use super::START;

pub trait Load {
    fn contracts(&self) -> Vec<ContractSpec>;

    /// The type and value of the event at `place`.
    fn event(&self, place: usize, rng: &mut Rng) -> (String, Option<f64>);

    fn events(&self, count: usize) -> Vec<Event> {
        let mut rng = Rng::with_seed(1);
        let event = |(place, tick)| {
            let (name, value) = self.event(place, &mut rng);
            Event { value, ..Event::new(name, START + Millis(20).times(tick)) }
        };
        (0..count).zip(0..).map(event).collect()
    }
}

fn contract(number: usize, rule: String, is_open: bool) -> ContractSpec {
    ContractSpec {
        frequency: is_open.then_some(Frequency::Daily),
        ..ContractSpec::new(format!("Contract {number}"), rule)
    }
}

/// Triggered, deadline and open contracts in turn, each about event types of its own.
#[derive(Clone, Copy)]
pub struct Counts {
    pub contracts: usize,
    /// The events are about the first so many.
    pub concerned: usize,
    pub window: &'static str,
    /// One event in this many is a trigger.
    pub trigger_every: usize,
}

impl Load for Counts {
    fn contracts(&self) -> Vec<ContractSpec> {
        let (numbers, window) = (0..self.contracts, self.window);
        let rule = |n: usize| match n % 5 {
            0 | 1 => format!("c{n}:trigger AFTER 2x c{n}:counted WITHIN {window}"),
            2 => format!("c{n}:trigger AFTER (c{n}:counted WITHIN {window}) AND NOT other{n}:*"),
            3 => format!("c{n}:trigger EXPECT c{n}:counted WITHIN {window}"),
            _ => format!("3x c{n}:counted WITHIN {window}"),
        };
        numbers.map(|n| contract(n, rule(n), n % 5 == 4)).collect()
    }

    fn event(&self, place: usize, rng: &mut Rng) -> (String, Option<f64>) {
        let role =
            if (place + 1).is_multiple_of(self.trigger_every) { "trigger" } else { "counted" };
        (format!("c{}:{role}", rng.usize(..self.concerned)), None)
    }
}

/// Four contracts for each device, and 96 of eight kinds that have events of their own. Half of the
/// events are the devices', and one in ten of the others is a trigger.
#[derive(Clone, Copy)]
pub struct Home {
    pub devices: usize,
    pub window: &'static str,
}

impl Load for Home {
    fn contracts(&self) -> Vec<ContractSpec> {
        let window = self.window;
        let rule = |n: usize| match (n, n % 8) {
            (96, _) => "FOR EACH device, NEVER it:open FOR 5m".to_owned(),
            (97, _) => "FOR EACH device, NEVER it:battery < 15".to_owned(),
            (98, _) => "FOR EACH device, NEVER it:temp > 30 FOR 20m WHILE NOT summer:on".to_owned(),
            (99, _) => "FOR EACH device, it:seen EXPECT it:seen WITHIN 1d".to_owned(),
            (_, 0) => format!("c{n}:trigger AFTER 2x c{n}:value WITHIN {window}"),
            (_, 1) => format!("c{n}:trigger EXPECT c{n}:value WITHIN {window}"),
            (_, 2) => format!("AVERAGE c{n}:value < 50 WITHIN {window}"),
            (_, 3) => format!("NEVER c{n}:value > 28 FOR 20m"),
            (_, 4) => format!("NEVER TOTAL c{n}:value > 1000000 WITHIN {window}"),
            (_, 5) => format!("NEVER AVERAGE c{n}:value > 50 WITHIN {window}"),
            (_, 6) => format!("NEVER 3h OF c{n}:value > 28 WITHIN {window}"),
            _ => format!("NEVER CHANGE IN c{n}:value < -50 WITHIN {window} DURING 00:00-23:00"),
        };
        (0..100).map(|n| contract(n, rule(n), n < 96 && n % 8 == 2)).collect()
    }

    fn event(&self, _: usize, rng: &mut Rng) -> (String, Option<f64>) {
        let (own, device, value) =
            (rng.usize(..96), rng.usize(..self.devices), f64::from(rng.u8(16..32)));
        match rng.u8(..40) {
            0..2 => (format!("c{own}:trigger"), None),
            2..20 => (format!("c{own}:value"), Some(value)),
            20 => (format!("d{device}:seen"), None),
            21..23 => (format!("d{device}:open"), None),
            23..29 => (format!("d{device}:closed"), None),
            29..32 => (format!("d{device}:battery"), Some(value)),
            _ => (format!("d{device}:temp"), Some(value)),
        }
    }
}
