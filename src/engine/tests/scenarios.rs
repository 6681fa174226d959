//! Runs the files in `tests/scenarios`, whose README describes them.

use std::path::Path;

use jiff::civil;
use serde_json::{Value, json};

use super::rig::Rig;
use crate::engine::{ContractStatus, RECIPES};
use crate::model::{
    ContractId, ContractSpec, Event, Invalid, Locality, Time, TimeZone, Verdict, find_zone,
    with_zone,
};

struct Step<'a> {
    line: usize,
    command: &'a str,
    expected: Vec<&'a str>,
}

fn read(text: &str) -> Vec<Vec<Step<'_>>> {
    let mut scenarios: Vec<Vec<Step<'_>>> = Vec::new();
    for (place, line) in text.lines().map(str::trim).enumerate() {
        if line.starts_with("= ") {
            scenarios.push(Vec::new());
        } else if let Some(expected) = line.strip_prefix("> ") {
            scenarios.last_mut().unwrap().last_mut().unwrap().expected.push(expected);
        } else if !line.is_empty() && !line.starts_with("# ") {
            let step = Step { line: place + 1, command: line, expected: Vec::new() };
            scenarios.last_mut().unwrap().push(step);
        }
    }
    scenarios
}

struct Player {
    rig: Rig,
    /// The zone in which outcomes tell their times.
    shown_in: Option<TimeZone>,
    verdicts_seen: usize,
}

impl Player {
    fn new() -> Self {
        let zone = find_zone("Europe/Berlin").unwrap();
        let now = Time::parse("2025-01-15", &zone).unwrap();
        Self { rig: Rig::new(zone, now), shown_in: None, verdicts_seen: 0 }
    }

    /// A clock time alone is on the current day.
    fn time(&self, written: &str) -> Time {
        let zone = &self.rig.zone;
        match written.parse::<civil::Time>() {
            Ok(clock) if !written.contains('-') => {
                Time::from_local(self.rig.now.local(zone).date().to_datetime(clock), zone)
            }
            _ => Time::parse(written, zone).unwrap(),
        }
    }

    fn show(&self, time: Time) -> String {
        let zone = self.shown_in.as_ref().unwrap_or(&self.rig.zone);
        let local = time.local(zone);
        let today = self.shown_in.is_none() && local.date() == self.rig.now.local(zone).date();
        let date = if today { String::new() } else { format!("{}T", local.date()) };
        let clock = local.strftime("%H:%M:%S%.f").to_string();
        date + clock.strip_suffix(":00").unwrap_or(&clock)
    }

    fn play(&mut self, line: &str) -> Vec<String> {
        let mut line = line;
        if line.starts_with(|c: char| c.is_ascii_digit()) {
            let (time, rest) = line.split_once(' ').unwrap_or((line, ""));
            self.rig.run_to(self.time(time));
            line = rest;
        }
        let (command, rest) = line.split_once(' ').unwrap_or((line, ""));
        let answers = self.obey(command, rest).unwrap_or_else(|refusal| {
            vec![format!("refused {}: {refusal}", refusal.field.as_deref().unwrap_or("it"))]
        });
        if !self.rig.engine.is_holding() {
            self.rig.settle();
        }
        self.rig.commit();
        let mut outcomes = Vec::new();
        for verdict in &self.rig.verdicts[self.verdicts_seen..] {
            outcomes.push(self.describe(verdict));
            outcomes.extend(verdict.message.iter().map(|message| format!("message: {message}")));
        }
        self.verdicts_seen = self.rig.verdicts.len();
        for warning in std::mem::take(&mut self.rig.warnings) {
            outcomes.push(format!(
                "warning at {}: {}",
                self.show(warning.timestamp),
                warning.description.unwrap()
            ));
        }
        [outcomes, answers].concat()
    }

    fn describe(&self, verdict: &Verdict) -> String {
        let outcome = if verdict.kept { "kept" } else { "violated" };
        let downtime =
            verdict.downtime.map(|length| format!(", down {length}")).unwrap_or_default();
        let uncertain = if verdict.uncertain { ", uncertain" } else { "" };
        let (name, at) = (&verdict.contract, self.show(verdict.at));
        let device =
            verdict.device.as_ref().map(|device| format!(" for {device}")).unwrap_or_default();
        format!("{outcome} {name}{device} at {at}{downtime}{uncertain}: {}", verdict.because)
    }

    fn obey(&mut self, command: &str, rest: &str) -> Result<Vec<String>, Invalid> {
        match command {
            "" => {}
            "send" => self.rig.send(self.events(rest)),
            "device" => self.rig.offer_from(self.events(rest), true),
            "import" => self.rig.import(self.events(rest)),
            "save" | "edit" | "recipe" => self.save(command, rest)?,
            "delete" => self.rig.engine.delete_contract(self.id(rest), self.rig.now)?,
            "restart" => self.rig.restart(),
            "off-until" => self.rig.start_again(self.time(rest)),
            "release" => self.rig.release(),
            "prune" => self.rig.prune(),
            "clock" => self.step_clock(self.time(rest)),
            "zone" => {
                self.rig.zone = find_zone(rest)?;
                self.rig.engine.set_locality(self.rig.locality(), self.rig.now)?;
            }
            "location" => {
                let location = (rest != "none").then(|| rest.parse()).transpose()?;
                self.rig
                    .engine
                    .set_locality(Locality { location, ..self.rig.locality() }, self.rig.now)?;
                self.rig.location = location;
            }
            "acknowledge" => {
                self.rig.engine.acknowledge(Some(&self.id(rest).into()), None, self.rig.now)
            }
            "forget" => {
                let (device, name) = rest.split_once(" of ").unwrap();
                assert!(self.rig.engine.forget_device(self.id(name), device, self.rig.now));
            }
            "show-times-in" => self.shown_in = Some(find_zone(rest)?),
            "count-verdicts" => {
                self.rig.release();
                let all = &self.rig.verdicts
                    [std::mem::replace(&mut self.verdicts_seen, self.rig.verdicts.len())..];
                return Ok(vec![format!("{} from {}", all.len(), self.show(all[0].at))]);
            }
            question => return Ok(self.answer(question, rest)),
        }
        Ok(Vec::new())
    }

    fn step_clock(&mut self, time: Time) {
        let before = std::mem::replace(&mut self.rig.now, time);
        if time < before {
            self.rig.engine.clock_stepped_back(time);
        } else {
            self.rig.engine.hold(before, time);
        }
    }

    fn answer(&mut self, question: &str, name: &str) -> Vec<String> {
        if question == "history" {
            let events = self.rig.history.events.values();
            return events
                .map(|event| {
                    format!("{} {} {}", event.id, self.show(event.timestamp), event.event_type)
                })
                .collect();
        }
        let id = self.id(name);
        let ContractStatus { contract, state, status, .. } =
            self.rig.engine.contract(id, self.rig.now).unwrap();
        let time = |time: Option<Time>| time.map_or("never".to_owned(), |time| self.show(time));
        match question {
            "due" => vec![time(status.due)],
            "last-run" => vec![time(contract.last_run_date)],
            "rule" => vec![contract.spec.conditions],
            "status" => {
                let since =
                    status.since.map(|since| format!(", ongoing since {}", self.show(since)));
                let clear =
                    status.all_clear.map(|clear| format!(", clear at {}", self.show(clear.at)));
                let state = json!(state);
                vec![state.as_str().unwrap().to_owned() + &since.or(clear).unwrap_or_default()]
            }
            "devices" => {
                let devices = self.rig.engine.devices(id, self.rig.now).unwrap().into_iter();
                devices
                    .map(|one| format!("{} {}", one.device, json!(one.state).as_str().unwrap()))
                    .collect()
            }
            "id" => vec![id.to_string()],
            "outlook" => {
                let outlook = self.rig.engine.outlook(id, self.rig.now, &self.rig.history).unwrap();
                let word = |holds| if holds { "would hold" } else { "would fail" };
                outlook
                    .map(|outlook| format!("{}: {}", word(outlook.would_hold), outlook.summary))
                    .into_iter()
                    .collect()
            }
            "evidence" => {
                let verdict =
                    self.rig.verdicts.iter().rfind(|verdict| verdict.contract_id == id).unwrap();
                let pieces = verdict.evidence.iter().map(|piece| {
                    let times: Vec<String> =
                        piece.times.iter().map(|time| self.show(*time)).collect();
                    format!("{} is {} from {} {times:?}", piece.term, piece.holds, time(piece.from))
                });
                pieces.collect()
            }
            _ => panic!("`{question}` is not a command"),
        }
    }

    fn id(&self, name: &str) -> ContractId {
        let definitions = self.rig.engine.definitions();
        definitions.iter().find(|definition| definition.spec.name == name).expect(name).id
    }

    fn events(&self, written: &str) -> Vec<Event> {
        let events = written.split(", ").map(|one| {
            let mut words = one.split(' ');
            let mut event = Event::new(words.next().unwrap(), self.rig.now);
            for word in words {
                match word.split_at(1) {
                    ("@", time) => event.timestamp = self.time(time),
                    ("=", value) => event.value = Some(value.parse().unwrap()),
                    ("#", tag) => event.tags.push(tag.into()),
                    _ => panic!("`{word}` is not a time, a value or a tag"),
                }
            }
            event
        });
        events.collect()
    }

    fn save(&mut self, command: &str, written: &str) -> Result<(), Invalid> {
        let mut parts = written.split(" | ");
        let first = parts.next().unwrap();
        let id = (command == "edit").then(|| self.id(first));
        let mut fields = json!(match (id, first.split_once(": ")) {
            (Some(id), _) => self.rig.engine.contract(id, self.rig.now).unwrap().contract.spec,
            (None, Some((name, rule))) => ContractSpec::new(name, rule),
            (None, None) => RECIPES
                .iter()
                .find(|recipe| recipe.key == first)
                .unwrap()
                .spec(self.rig.now, &self.rig.zone),
        });
        for (field, value) in parts.map(|part| part.split_once(' ').unwrap()) {
            let is_time = field.ends_with("_time") || field.ends_with("_date");
            fields[field] = match value.parse::<Value>() {
                Ok(plain @ (Value::Bool(_) | Value::Null)) => plain,
                _ if is_time => json!(self.time(value)),
                _ => json!(value),
            };
        }
        let spec = with_zone(&self.rig.zone, || ContractSpec::from_json(fields))?;
        self.rig.save(id, spec).map(drop)
    }
}

/// An expectation may leave out the reason after the colon.
fn meets(outcome: &str, expected: &str) -> bool {
    outcome.strip_prefix(expected).is_some_and(|rest| rest.is_empty() || rest.starts_with(": "))
}

fn failures_of(steps: &[Step<'_>], restarting: bool) -> Vec<String> {
    let mut player = Player::new();
    let failures = steps.iter().filter_map(|Step { line, command, expected }| {
        let outcomes = player.play(command);
        if restarting {
            player.rig.restart();
        }
        let met = outcomes.len() == expected.len()
            && outcomes.iter().zip(expected).all(|(outcome, expected)| meets(outcome, expected));
        let how = if restarting { ", with a restart after each line," } else { "" };
        (!met).then(|| format!("{line}: `{command}`{how} gave {outcomes:?}"))
    });
    failures.collect()
}

fn folder() -> std::path::PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scenarios")
}

#[test]
fn every_scenario_goes_as_written_with_and_without_restarts() {
    let (mut failures, mut played) = (Vec::new(), 0);
    for entry in std::fs::read_dir(folder()).unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        if name.ends_with(".txt") {
            for steps in read(&std::fs::read_to_string(entry.path()).unwrap()) {
                let plays =
                    [false, true].into_iter().map(|restarting| failures_of(&steps, restarting));
                failures.extend(
                    plays
                        .filter(|found| !found.is_empty())
                        .take(1)
                        .flatten()
                        .map(|failure| format!("{name}:{failure}")),
                );
                played += 1;
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert!(played > 0);
}

#[test]
fn every_recipe_has_a_scenario_and_is_in_the_manual() {
    let scenarios = std::fs::read_to_string(folder().join("recipes.txt")).unwrap();
    let manual = std::fs::read_to_string(folder().join("../../docs/recipes.md")).unwrap();
    for recipe in RECIPES {
        assert!(scenarios.contains(&format!("recipe {}\n", recipe.key)), "{}", recipe.key);
        assert!(manual.contains(&format!("\n{}\n", recipe.rule)), "{}", recipe.key);
    }
}
