//! `sentinel check`.

mod report;
mod warnings;

use std::convert::Infallible;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use foldhash::HashSet;

use self::report::Report;
use super::failure::Failure;
use super::input;
use super::options::Format;
use super::output::print_notes;
use crate::engine;
use crate::files::{self, Log, ReadOptions, Stop};
use crate::language::Rule;
use crate::model::{
    ContractSpec, Event, Invalid, Locality, Pattern, Time, TimeZone, find_zone, text,
};
use crate::mqtt::{EventTopics, Topics};
use crate::sensors::{self, SensorSpec};

const MOST_SENSOR_BYTES: u64 = 16 << 20;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// A JSON array of contracts, or one; - is standard input
    #[arg(long, value_name = "FILE")]
    contracts: PathBuf,
    /// JSON Lines, a JSON array, CSV, or a log from mosquitto_sub; - is standard input
    #[arg(long, value_name = "FILE")]
    events: PathBuf,
    /// The sensors that make events of a log from mosquitto_sub, as JSON or a settings file
    #[arg(long, value_name = "FILE")]
    sensors: Option<PathBuf>,
    /// Judge what falls due up to and including this time [default: that of the last event]
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// Latitude and longitude, such as 52.5,13.4, for sunrise and sunset
    #[arg(long, value_name = "DEGREES", allow_hyphen_values = true)]
    location: Option<String>,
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
    let location = args.location.clone().or_else(|| variable("SENTINEL_LOCATION"));
    let location = location
        .map(|written| written.parse())
        .transpose()
        .map_err(|refusal: Invalid| refusal.at("--location"))?;
    let until = args.until.as_deref().map(|time| files::read_lone_time(time, &args.reading, &zone));
    let until: Option<Time> = until.transpose().map_err(|refusal| refusal.at("--until"))?;
    let contracts = files::read_contracts(&mut input::open(&args.contracts)?, &args.reading, &zone)
        .map_err(input::refusal_of(&args.contracts))?;
    let mut events = args.read_events(&contracts, &zone)?;
    print_notes(leave_out_own_violations(&contracts, &mut events));
    print_notes(warnings::notes(&contracts, &events));

    let specs: Vec<ContractSpec> = contracts.into_iter().map(|(spec, _)| spec).collect();
    let mut report = Report::new(args.format, &specs, zone.clone(), events.len());
    let notes = engine::check(specs, events, Locality { zone, location }, until, &mut |verdict| {
        report.add(verdict)
    });
    print_notes(notes.map_err(input::refusal_of(&args.contracts))?);
    report.finish()
}

fn read_sensors(path: &Path) -> Result<Vec<SensorSpec>, Failure> {
    let mut bytes = Vec::new();
    input::open(path)?.take(MOST_SENSOR_BYTES).read_to_end(&mut bytes).map_err(Failure::failed)?;
    files::decode_text(&bytes)
        .and_then(|text| sensors::read_sensors(&text))
        .map_err(input::refusal_of(path))
}

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.trim().is_empty())
}

impl Args {
    fn zone(&self) -> Result<TimeZone, Failure> {
        let variable = variable("SENTINEL_TIME_ZONE");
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
        let (refusal, mut events) = (input::refusal_of(&self.events), Vec::new());
        let sensors = self.sensors.as_deref().map(read_sensors).transpose()?.unwrap_or_default();
        let tested: Vec<_> = contracts.iter().flat_map(|(_, rule)| rule.comparisons()).collect();
        let topics =
            Topics::new(&variable("SENTINEL_MQTT_PREFIX").unwrap_or("sentinel".to_owned()))?;
        let readers = || {
            let mut readers = sensors::message_readers(&sensors, &tested);
            readers.extend(sensors.is_empty().then(|| crate::devices::announced_in_log(&tested)));
            readers.push(Box::new(EventTopics(topics.clone())));
            readers
        };
        let log = Log::open(input::open(&self.events)?, &self.reading, zone).map_err(&refusal)?;
        let mut log = log.through(&readers);
        let notes = log.read::<Infallible>(&mut |mut event| {
            (event.description, event.key) = (None, None);
            if !selects_tags && !event.has_tag(Event::DELAYED_TAG) {
                event.tags = Vec::new();
            }
            events.push(event);
            Ok(())
        });
        print_notes(notes.map_err(|Stop::Refused(invalid)| refusal(invalid))?);
        Ok(events)
    }
}

/// An export holds the violations that are about to be found again, and a rule would count both.
fn leave_out_own_violations(
    contracts: &[(ContractSpec, Rule)],
    events: &mut Vec<Event>,
) -> Option<String> {
    let names: HashSet<&str> = contracts.iter().map(|(spec, _)| spec.name.as_str()).collect();
    let selectors: Vec<_> = contracts.iter().flat_map(|(_, rule)| rule.selectors(false)).collect();
    let before = events.len();
    events.retain(|event| {
        !(event.violation.as_ref().is_some_and(|violation| names.contains(&*violation.contract))
            && selectors.iter().any(|selector| selector.matches(event)))
    });
    (events.len() < before).then(|| {
        let left_out = text::counted(before - events.len(), "violation");
        format!(
            "Left out {left_out} that the log has of these contracts, as they are judged afresh."
        )
    })
}
