//! What the engine alone costs an event: `cargo bench --features internals --bench engine`.

use std::hint::black_box;
use std::time::{Duration, Instant};

use sentinel::internals::engine::{Engine, Progress, Start};
use sentinel::internals::model::{
    ContractSpec, Event, EventQuery, Frequency, History, Millis, Scan, StoreResult, Time, Verdict,
    VerdictQuery, Visitor, find_zone,
};
use smol_str::{SmolStr, format_smolstr};

const EVENTS: usize = 400_000;
/// As many as the pipeline commits together when it is busy.
const BATCH: usize = 1_000;
/// Each batch's time is its best of this many runs, which leaves out what else the machine did.
const RUNS: usize = 7;
const START: Time = Time(1_736_899_200_000);

type Arrival = (SmolStr, Time);

/// The engine reads history only when a selector is first used, and there is none before that.
struct NoHistory;

impl History for NoHistory {
    fn scan_events(&self, _: &EventQuery<'_>, _: Visitor<'_, Event>) -> StoreResult<()> {
        Ok(())
    }
}

/// Triggered, deadline and open contracts in turn, each about event types of its own.
fn contract(number: usize, window: &str) -> ContractSpec {
    let (trigger, counted) = (format!("trigger:{number}"), format!("counted:{number}"));
    let rule = match number % 5 {
        0 | 1 => format!("{trigger} AFTER 2x {counted} WITHIN {window}"),
        2 => format!("{trigger} AFTER ({counted} WITHIN {window}) AND NOT other:{number}:*"),
        3 => format!("{trigger} EXPECT {counted} WITHIN {window}"),
        _ => format!("3x {counted} WITHIN {window}"),
    };
    let frequency = (number % 5 == 4).then_some(Frequency::Daily);
    ContractSpec { frequency, ..ContractSpec::new(format!("Contract {number}"), rule) }
}

#[derive(Clone, Copy)]
struct Load {
    contracts: usize,
    /// The events are about the first so many.
    concerned: usize,
    window: &'static str,
    /// One event in this many is a trigger.
    trigger_every: usize,
}

impl Load {
    fn arrivals(self) -> Vec<Arrival> {
        let mut rng = fastrand::Rng::with_seed(1);
        let arrivals = (0..EVENTS).zip(0..).map(|(place, tick)| {
            let role = if (place + 1) % self.trigger_every == 0 { "trigger" } else { "counted" };
            let event_type = format_smolstr!("{role}:{}", rng.usize(..self.concerned));
            (event_type, START + Millis(20).times(tick))
        });
        arrivals.collect()
    }

    fn engine(self) -> Engine {
        let zone = find_zone("Europe/Berlin").expect("the time zone database is installed");
        let start = Start {
            zone,
            contracts: Vec::new(),
            progress: Progress::default(),
            last_event: 0,
            last_verdict: 0,
        };
        let mut engine = Engine::start(start, START);
        for number in 0..self.contracts {
            let saved = engine
                .save_contract(None, contract(number, self.window), START, &NoHistory)
                .expect("history is empty");
            saved.expect("the contract is valid");
        }
        engine.take_changes();
        engine
    }

    /// Nanoseconds an event, from its arrival to dropping the changes, and the share of verdicts.
    fn measure(self) -> (f64, f64) {
        let arrivals = self.arrivals();
        let (mut best, mut verdicts) = (vec![Duration::MAX; EVENTS / BATCH], 0);
        for _ in 0..RUNS {
            let mut engine = self.engine();
            for (batch, best) in arrivals.chunks(BATCH).zip(&mut best) {
                let began = Instant::now();
                verdicts += commit(&mut engine, batch);
                *best = began.elapsed().min(*best);
            }
        }
        let nanoseconds = best.iter().sum::<Duration>().as_nanos() as f64;
        (nanoseconds / EVENTS as f64, verdicts as f64 / (RUNS * EVENTS) as f64)
    }

    fn report(self, what: &str, baseline: Option<f64>) -> f64 {
        let (cost, verdicts) = self.measure();
        let ratio =
            baseline.map(|baseline| format!("  {:.2}×", cost / baseline)).unwrap_or_default();
        println!("{what:<48} {cost:>5.0} ns an event, {verdicts:.2} verdicts{ratio}");
        cost
    }
}

fn commit(engine: &mut Engine, batch: &[Arrival]) -> usize {
    for (event_type, now) in batch {
        engine.advance(*now, &NoHistory).expect("history is empty");
        engine
            .events(vec![Event::new(event_type.clone(), *now)], (*now, false), &NoHistory)
            .expect("history is empty");
    }
    black_box(engine.take_changes()).verdicts.len()
}

fn main() {
    let usual = Load { contracts: 100, concerned: 100, window: "1m", trigger_every: 10 };
    let minute = usual.report("100 contracts, a minute's window", None);
    Load { window: "365d", ..usual }.report("100 contracts, a year's window", Some(minute));
    Load { trigger_every: usize::MAX, ..usual }
        .report("100 contracts, no event is a trigger", None);
    Load { trigger_every: 2, ..usual }
        .report("100 contracts, every other event is a trigger", None);
    let few = Load { contracts: 10, concerned: 10, ..usual };
    let ten = few.report("10 contracts", None);
    Load { contracts: 10_010, ..few }.report("and 10,000 that no event concerns", Some(ten));
}
