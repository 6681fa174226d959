//! What the engine alone costs an event: `cargo bench --features internals --bench engine`.

mod history;
mod loads;

use std::hint::black_box;
use std::time::{Duration, Instant};

use sentinel::internals::engine::{Engine, Progress, Start};
use sentinel::internals::model::{Time, find_zone};

use self::history::Memory;
use self::loads::{Counts, Home, Load};

const EVENTS: usize = 400_000;
/// As many as the pipeline commits together when it is busy.
const BATCH: usize = 1_000;
/// Each batch's time is its best of this many runs, which leaves out what else the machine did.
const RUNS: usize = 7;
const START: Time = Time(1_736_899_200_000);

fn engine(load: &dyn Load, history: &Memory) -> Engine {
    let zone = find_zone("Europe/Berlin").expect("the time zone database is installed");
    let start = Start {
        locality: zone.into(),
        contracts: Vec::new(),
        devices: Vec::new(),
        oldest: None,
        progress: Progress::default(),
        last_event: 0,
        last_verdict: 0,
    };
    let mut engine = Engine::start(start, START);
    for spec in load.contracts() {
        let saved = engine.save_contract(None, spec, START, history).expect("history is in memory");
        saved.expect("the contract is valid");
    }
    engine
}

/// Nanoseconds an event, from its arrival to dropping the changes, and the share of verdicts.
fn measure(load: &dyn Load) -> (f64, f64) {
    let arrivals = load.events(EVENTS);
    let (mut best, mut verdicts) = (vec![Duration::MAX; EVENTS / BATCH], 0);
    for _ in 0..RUNS {
        let mut history = Memory::default();
        let mut engine = engine(load, &history);
        for (batch, best) in arrivals.chunks(BATCH).zip(&mut best) {
            let began = Instant::now();
            for event in batch {
                let now = event.timestamp;
                engine.advance(now, &history).expect("history is in memory");
                engine
                    .events(vec![event.clone()], (now, false), &history)
                    .expect("history is in memory");
            }
            let mut changes = engine.take_changes();
            let events = std::mem::take(&mut changes.events);
            verdicts += black_box(changes).verdicts.len();
            *best = began.elapsed().min(*best);
            history.add(events);
        }
    }
    let nanoseconds = best.iter().sum::<Duration>().as_nanos() as f64;
    (nanoseconds / EVENTS as f64, verdicts as f64 / (RUNS * EVENTS) as f64)
}

fn report(load: impl Load, what: &str, baseline: Option<f64>) -> f64 {
    let (cost, verdicts) = measure(&load);
    let ratio = baseline.map(|baseline| format!("  {:.2}×", cost / baseline)).unwrap_or_default();
    println!("{what:<52} {cost:>5.0} ns an event, {verdicts:.2} verdicts{ratio}");
    cost
}

fn main() {
    let home = Home { devices: 10, window: "1m" };
    let ten = report(home, "100 contracts of all kinds, 10 devices", None);
    let minute = report(
        Home { devices: 1000, ..home },
        "100 contracts of all kinds, 1,000 devices",
        Some(ten),
    );
    report(Home { devices: 1000, window: "365d" }, "the same with windows of a year", Some(minute));

    let usual = Counts { contracts: 100, concerned: 100, window: "1m", trigger_every: 10 };
    let minute = report(usual, "100 contracts that count, a minute's window", None);
    report(Counts { window: "365d", ..usual }, "the same with a year's", Some(minute));
    report(Counts { trigger_every: usize::MAX, ..usual }, "the same with no trigger", None);
    report(Counts { trigger_every: 2, ..usual }, "the same with every other event a trigger", None);
    let few = Counts { contracts: 10, concerned: 10, ..usual };
    let ten = report(few, "10 contracts", None);
    report(Counts { contracts: 10_010, ..few }, "and 10,000 that no event concerns", Some(ten));
}
