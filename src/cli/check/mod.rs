//! `sentinel check`.

pub mod input;
mod report;

use std::path::PathBuf;
use std::process::ExitCode;

use foldhash::HashSet;

use self::report::Report;
use super::{Failure, Format};
use crate::engine;
use crate::files::{self, ReadOptions};
use crate::language::{self, Rule};
use crate::model::{ContractSpec, Event, Pattern, Time, TimeZone, find_zone};

const MOST_MISSING_NAMES: usize = 10;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A JSON array of contracts, or one; - is standard input
    #[arg(long, value_name = "FILE")]
    contracts: PathBuf,
    /// JSON Lines, a JSON array or CSV; - is standard input
    #[arg(long, value_name = "FILE")]
    events: PathBuf,
    /// Judge what falls due up to and including this time [default: that of the last event]
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// Violations and totals for people, or every verdict as a line of JSON
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    reading: ReadOptions,
}

pub fn run(args: Args) -> Result<ExitCode, Failure> {
    if input::is_standard_stream(&args.contracts) && input::is_standard_stream(&args.events) {
        let message =
            "Only one of --contracts and --events can be standard input. Put the other in a file.";
        return Err(Failure::BadInput(message.to_owned()));
    }
    let zone = args.zone()?;
    let until = args.until.as_deref().map(|time| files::read_lone_time(time, &args.reading, &zone));
    let until: Option<Time> = until.transpose().map_err(|refusal| refusal.at("--until"))?;
    let contracts = files::read_contracts(&mut input::open(&args.contracts)?, &args.reading, &zone)
        .map_err(input::refusal_of(&args.contracts))?;
    let events = args.read_events(&contracts, &zone)?;
    input::print_notes(doubts(&contracts, &events));

    let specs: Vec<ContractSpec> = contracts.into_iter().map(|(spec, _)| spec).collect();
    let mut report = Report::new(args.format, &specs, zone.clone(), events.len());
    engine::check(specs, events, zone, until, &mut |verdict| report.add(verdict))
        .map_err(input::refusal_of(&args.contracts))?;
    report.finish()
}

impl Args {
    fn zone(&self) -> Result<TimeZone, Failure> {
        let variable =
            std::env::var("SENTINEL_TIME_ZONE").ok().filter(|name| !name.trim().is_empty());
        let name = self.reading.time_zone.as_ref().or(variable.as_ref());
        Ok(name.map_or_else(
            || Ok(TimeZone::try_system().unwrap_or(TimeZone::UTC)),
            |name| find_zone(name),
        )?)
    }

    /// Keeps only what the rules can see, as the whole log must fit in memory.
    fn read_events(
        &self,
        contracts: &[(ContractSpec, Rule)],
        zone: &TimeZone,
    ) -> Result<Vec<Event>, Failure> {
        let mut selectors = contracts.iter().flat_map(|(_, rule)| rule.selectors(false));
        let selects_tags = selectors.any(|one| matches!(one.pattern, Pattern::Tag(_)));
        let lighten = |event: &mut Event| {
            (event.description, event.key) = (None, None);
            if !selects_tags && !event.has_tag(Event::DELAYED_TAG) {
                event.tags = Vec::new();
            }
        };
        let (events, notes) =
            files::read_whole(&input::open(&self.events)?, &self.reading, zone, lighten)
                .map_err(input::refusal_of(&self.events))?;
        input::print_notes(notes);
        Ok(events)
    }
}

/// Why a clean result may mean nothing: a rule can hardly be broken by events that it never sees.
fn doubts(contracts: &[(ContractSpec, Rule)], events: &[Event]) -> Vec<String> {
    if contracts.is_empty() || events.is_empty() {
        let lacking = if events.is_empty() { "events" } else { "contracts" };
        return vec![format!("There are no {lacking}, so nothing is judged.")];
    }
    let mut types = HashSet::default();
    for event in events {
        types.insert(event.event_type.as_str());
    }
    let mut types: Vec<&str> = types.into_iter().collect();
    types.sort_unstable();
    let missing = contracts.iter().flat_map(|(spec, rule)| {
        let names = language::unseen_names(rule, spec.frequency, &types).into_iter();
        names.map(|(name, likely)| {
            let cure =
                likely.map(|likely| format!(" Did you mean `{likely}`?")).unwrap_or_default();
            format!("\"{}\" names `{name}`, which is not in the log.{cure}", spec.name)
        })
    });
    missing.take(MOST_MISSING_NAMES).collect()
}
