//! Makes the events of one row of a table, or one JSON object.

use std::borrow::Cow;
use std::str::FromStr;

use smol_str::SmolStr;

use super::columns::{Columns, VIOLATION_COLUMNS};
use super::conventions::{Conventions, Fault};
use super::series::{self, Cell};
use super::{dates, numbers, spreadsheet};
use crate::model::{Event, EventInput, Invalid, Priority, Time, TimeZone, Violation, limits, text};

/// The source of an event whose file names none.
const IMPORT_SOURCE: SmolStr = SmolStr::new_inline("import");

pub struct Row<'a> {
    pub cells: &'a [Cow<'a, str>],
    pub columns: &'a Columns,
    /// JSON needs no guard against formulas, and has only one way to write a number.
    pub is_json: bool,
}

impl Row<'_> {
    /// Adds its events to `events`: usually one, and with series one for each filled cell.
    pub fn read(
        &self,
        zone: &TimeZone,
        conventions: &mut Conventions,
        events: &mut Vec<Event>,
    ) -> Result<(), Fault> {
        // Time and values are read before either can fail, as each may teach something about the file.
        let time = self.time(zone, conventions);
        if !self.columns.series.is_empty() {
            let cells: Vec<_> = self
                .columns
                .series
                .iter()
                .map(|(place, name)| (name, self.series_value(*place, name, conventions)))
                .collect();
            let time = time?;
            for (name, cell) in cells {
                events.extend(cell?.map(|value| self.event(name.into(), time, value)).transpose()?);
            }
        } else if let Some(state) = self.columns.state.map(|place| self.cell(place)) {
            let (time, entity) = (time?, self.event_type()?);
            match state.parse::<f64>().ok().filter(|number| number.is_finite()) {
                Some(number) => events.push(self.event(entity, time, Some(number))?),
                None if series::is_no_state(state) => {}
                None => events.push(self.event(format!("{entity}:{state}").into(), time, None)?),
            }
        } else {
            let value = self.value(conventions);
            let (time, value) = (time?, value?);
            events.push(self.event(self.event_type()?, time, value)?);
        }
        Ok(())
    }

    /// The value of the cell's event, if it has an event.
    fn series_value(
        &self,
        place: usize,
        name: &str,
        conventions: &mut Conventions,
    ) -> Result<Option<Option<f64>>, Fault> {
        match series::cell(self.cell(place), self.columns.has_habit_codes) {
            Cell::Nothing => Ok(None),
            Cell::Done => Ok(Some(None)),
            Cell::Thousandths(amount) => Ok(Some(Some(amount as f64 / 1e3))),
            Cell::Number(written) => {
                numbers::read_value(written, &mut conventions.decimal).map(Some)
            }
            Cell::Text => {
                let (shown, name) = (text::shorten(self.cell(place), 60), text::shorten(name, 60));
                let message = format!(
                    "\"{shown}\" under `{name}` is no number, and no mark such as x. If that column names the events, choose it with --event-column."
                );
                Err(Invalid::field("event_column", message).into())
            }
        }
    }

    fn event(&self, event_type: SmolStr, time: Time, value: Option<f64>) -> Result<Event, Invalid> {
        let input = EventInput {
            timestamp: Some(time),
            value,
            event_type,
            description: self.text(self.columns.description).map(Cow::into_owned),
            tags: self.text(self.columns.tags).map(|tags| read_tags(&tags)).unwrap_or_default(),
            key: self.text(self.columns.key).map(Cow::into_owned),
        };
        let source = match self.text(self.columns.source) {
            Some(source) => text::name("source", &source, limits::EVENT_TYPE_CHARS)?.into(),
            None => IMPORT_SOURCE,
        };
        let mut event = input.checked(&source)?;
        if event.event_type == Event::VIOLATION {
            event.violation = self.violation()?;
        }
        Ok(event)
    }

    fn cell(&self, place: usize) -> &str {
        self.cells.get(place).map_or("", |cell| cell.trim())
    }

    fn text(&self, place: Option<usize>) -> Option<Cow<'_, str>> {
        let cell = Some(self.cell(place?)).filter(|cell| !cell.is_empty())?;
        Some(if self.is_json { Cow::Borrowed(cell) } else { spreadsheet::unescaped(cell) })
    }

    fn time(&self, zone: &TimeZone, conventions: &mut Conventions) -> Result<Time, Fault> {
        let written = match self.columns.time[..] {
            [place] => Cow::Borrowed(self.cell(place)),
            [_, clock] if dates::has_date(self.cell(clock)) => Cow::Borrowed(self.cell(clock)),
            [date, clock] => Cow::Owned(dates::joined(self.cell(date), self.cell(clock))?),
            ref parts => {
                parts.iter().map(|place| self.cell(*place)).collect::<Vec<_>>().join(" ").into()
            }
        };
        if written.trim().is_empty() {
            return Err(Invalid::new("This row has no time. Fill it in.").into());
        }
        let zone = if self.columns.time_is_utc { &TimeZone::UTC } else { zone };
        dates::read_time(written.trim(), zone, conventions)
    }

    /// Whether a value of it is written with a point.
    pub fn has_point(&self) -> bool {
        let mut places =
            self.columns.series.iter().map(|(place, _)| *place).chain(self.columns.value);
        places.any(|place| self.cell(place).contains('.'))
    }

    fn value_text(&self) -> &str {
        self.columns.value.map_or("", |place| self.cell(place))
    }

    fn value(&self, conventions: &mut Conventions) -> Result<Option<f64>, Fault> {
        let written = self.value_text();
        match written.parse() {
            _ if written.is_empty() => Ok(None),
            Ok(number) if self.is_json => Ok(Some(number)),
            _ => numbers::read_value(written, &mut conventions.decimal),
        }
    }

    fn event_type(&self) -> Result<SmolStr, Invalid> {
        let mut parts = self.columns.event.iter().filter_map(|place| self.text(Some(*place)));
        let first =
            parts.next().ok_or_else(|| Invalid::new("This row has no event type. Fill it in."))?;
        Ok(parts.fold(first, |joined, part| Cow::Owned(format!("{joined}:{part}"))).into())
    }

    fn violation(&self) -> Result<Option<Box<Violation>>, Invalid> {
        let cells = self.columns.violation.map(|place| self.text(place));
        for (name, cell) in VIOLATION_COLUMNS.iter().zip(&cells) {
            text::at_most(
                name,
                cell.as_deref().unwrap_or_default(),
                limits::DESCRIPTION_BYTES * 4,
            )?;
        }
        let [
            contract,
            contract_id,
            verdict_id,
            priority,
            message,
            because,
            uncertain,
            chained,
            device,
        ] = cells;
        let Some(contract) = contract else { return Ok(None) };
        let is_named = |one: &Priority| {
            priority.as_ref().is_some_and(|name| name.eq_ignore_ascii_case(one.name()))
        };
        Ok(Some(Box::new(Violation {
            contract: contract.into(),
            contract_id: parsed("contract_id", contract_id, "a whole number")?,
            verdict_id: parsed("verdict_id", verdict_id, "a whole number")?,
            device: device.map(|name| (*name).into()),
            priority: Priority::ALL.into_iter().find(is_named).unwrap_or_default(),
            message: message.map(Cow::into_owned),
            because: because.unwrap_or_default().into_owned(),
            uncertain: parsed("uncertain", uncertain, "true or false")?,
            chained: parsed("chained", chained, "true or false")?,
        })))
    }
}

fn parsed<T: FromStr + Default>(
    name: &str,
    cell: Option<Cow<'_, str>>,
    kind: &str,
) -> Result<T, Invalid> {
    let Some(cell) = cell else { return Ok(T::default()) };
    cell.to_lowercase().parse().map_err(|_| Invalid::new(format!("`{name}` must be {kind}.")))
}

/// A JSON list, or comma-separated text.
fn read_tags(written: &str) -> Vec<String> {
    let listed = written
        .starts_with('[')
        .then(|| serde_json::from_str::<Vec<serde_json::Value>>(written).ok());
    let Some(items) = listed.flatten() else { return EventInput::split_tags(written) };
    let tag = |item| match item {
        serde_json::Value::String(tag) => tag,
        other => other.to_string(),
    };
    items.into_iter().filter(|item| !item.is_null()).map(tag).collect()
}
