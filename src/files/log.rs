//! Reads a file of events from end to end.

use std::io::{Read, Seek};

use encoding_rs::Encoding;

use super::columns::{Columns, Mismatch};
use super::conventions::{Conventions, Fault, Question};
use super::decode::{Text, at_line, encoding_of, printable};
use super::json::{self, Object};
use super::messages::{self, MessageReaders, Replay};
use super::options::{Decimal, NumericTimes, ReadOptions};
use super::row::Row;
use super::table::Table;
use crate::model::{Event, Invalid, Time, TimeZone, find_zone, text};

/// Further bad rows are only counted.
const MOST_LISTED_ROWS: u64 = 20;
/// How many sets of JSON keys are remembered with their columns.
const MOST_SHAPES: usize = 32;

pub struct Log<'a, R> {
    source: R,
    encoding: &'static Encoding,
    is_json: bool,
    holds_messages: bool,
    readers: &'a dyn Fn() -> MessageReaders,
    options: &'a ReadOptions,
    zone: TimeZone,
    conventions: Conventions,
    latest: Time,
}

/// Why reading ended early.
#[derive(Debug, PartialEq)]
pub enum Stop<E> {
    Refused(Invalid),
    Visitor(E),
}

/// Why one pass over the file ended early.
enum Break<E> {
    Stop(Stop<E>),
    /// An earlier row, which had two readings, can now be read.
    Settled,
}

impl<E> From<Invalid> for Break<E> {
    fn from(refusal: Invalid) -> Self {
        Self::Stop(Stop::Refused(refusal))
    }
}

impl<'a, R: Read + Seek> Log<'a, R> {
    /// Times with no offset are in `zone`, unless the options name another.
    pub fn open(mut source: R, options: &'a ReadOptions, zone: &TimeZone) -> Result<Self, Invalid> {
        let encoding = encoding_of(&mut source, options.encoding.as_deref())?;
        let is_json = json::is_json(&mut Text::new(&mut source, encoding)?)?;
        Ok(Self {
            encoding,
            is_json,
            holds_messages: options.event_column.is_none()
                && messages::is_log(&mut Text::new(&mut source, encoding)?, is_json)?,
            readers: &Vec::new,
            source,
            options,
            zone: options.time_zone.as_deref().map_or(Ok(zone.clone()), find_zone)?,
            conventions: Conventions::given(options),
            latest: Time::MAX,
        })
    }

    /// Makes a row that is dated after `latest` a bad one.
    pub fn up_to(self, latest: Time) -> Self {
        Self { latest, ..self }
    }

    /// For a log of raw messages. Readers remember, so each reading of the file makes new ones.
    pub fn through(self, readers: &'a dyn Fn() -> MessageReaders) -> Self {
        Self { readers, ..self }
    }

    /// Gives each event once, in the file's order and with its line number as its id.
    ///
    /// Returns a note on everything that was passed over. Reading again gives the same events.
    pub fn read<E>(
        &mut self,
        visit: &mut dyn FnMut(Event) -> Result<(), E>,
    ) -> Result<Vec<String>, Stop<E>> {
        let mut pass = Pass {
            options: self.options,
            zone: &self.zone,
            latest: self.latest,
            conventions: &mut self.conventions,
            visit,
            rows_seen: 0,
            rows_done: 0,
            open_question: None,
            bad_rows: 0,
            events: Vec::new(),
            notes: Vec::new(),
        };
        loop {
            pass.rows_seen = 0;
            let mut text = Text::new(&mut self.source, self.encoding).map_err(Stop::Refused)?;
            let outcome = match self.holds_messages {
                true => pass.read_messages(&mut text, self.is_json, (self.readers)()),
                false => pass.read(&mut text, self.is_json),
            };
            match outcome {
                Ok(()) => return Ok(pass.into_notes()),
                Err(Break::Settled) => pass.open_question = None,
                Err(Break::Stop(stop)) => return Err(stop),
            }
        }
    }
}

/// A row with two readings sends the pass ahead in search of one that settles the matter. Then
/// the file is read again from that row on, so that no rows need to be held in memory meanwhile.
struct Pass<'a, E> {
    options: &'a ReadOptions,
    zone: &'a TimeZone,
    latest: Time,
    conventions: &'a mut Conventions,
    visit: &'a mut dyn FnMut(Event) -> Result<(), E>,
    rows_seen: u64,
    rows_done: u64,
    open_question: Option<OpenQuestion>,
    bad_rows: u64,
    /// Those of the current row.
    events: Vec<Event>,
    notes: Vec<String>,
}

struct OpenQuestion {
    question: Question,
    refusal: Invalid,
    /// The ambiguous value has a point, and no comma.
    has_point: bool,
}

impl<E> Pass<'_, E> {
    fn read(&mut self, text: &mut Text<'_>, is_json: bool) -> Result<(), Break<E>> {
        let commas_may_be_decimal = if is_json {
            self.read_json(text)?;
            false
        } else {
            self.read_table(text)? == b';'
        };
        match self.open_question.take() {
            None => Ok(()),
            // Only where semicolons separate cells is 1.234 at all likely to mean a thousand.
            Some(OpenQuestion { question: Question::Decimal, has_point: true, .. })
                if !commas_may_be_decimal =>
            {
                self.conventions.decimal = Some(Decimal::Point);
                Err(Break::Settled)
            }
            Some(open) => Err(open.refusal.into()),
        }
    }

    fn read_messages(
        &mut self,
        text: &mut Text<'_>,
        is_json: bool,
        readers: MessageReaders,
    ) -> Result<(), Break<E>> {
        let note =
            Replay::new(readers, self.zone).read(
                text,
                is_json,
                &mut |line, events| match events {
                    Ok(events) => {
                        self.events = events;
                        self.give_events(line)
                    }
                    Err(refusal) => Ok(self.bad_row(line, refusal)?),
                },
            )?;
        self.notes.extend(note);
        Ok(())
    }

    /// Returns the separator.
    fn read_table(&mut self, text: &mut Text<'_>) -> Result<u8, Break<E>> {
        let table = Table::find(text, self.options)?;
        if self.notes.is_empty() {
            self.notes.clone_from(&table.notes);
        }
        let mut unread: Vec<usize> =
            (0..table.header.len()).filter(|place| !table.columns.reads(*place)).collect();
        let mut dropped = Vec::new();
        table.read_rows(text, &mut |line, cells| match cells {
            Ok(cells) => {
                dropped.extend(unread.extract_if(.., |place| {
                    cells.get(*place).is_some_and(|cell| !cell.is_empty())
                }));
                self.take(line, Ok(Row { cells: &cells, columns: &table.columns, is_json: false }))
            }
            Err(refusal) => self.take(line, Err(refusal)),
        })?;
        // An export's own numbering is given anew.
        dropped.retain(|place| table.header[*place] != "id");
        if !dropped.is_empty() {
            dropped.sort_unstable();
            let names: Vec<&str> =
                dropped.iter().map(|place| table.header[*place].as_str()).collect();
            let note = format!(
                "Passed over `{}`. To read a column, choose it with --event-column or --value-column.",
                text::shorten(&names.join("`, `"), 300)
            );
            self.notes.retain(|earlier| *earlier != note);
            self.notes.push(note);
        }
        Ok(table.separator)
    }

    fn read_json(&mut self, text: &mut Text<'_>) -> Result<(), Break<E>> {
        self.conventions.numeric_times.get_or_insert(NumericTimes::Unix);
        let mut shapes = Shapes::default();
        json::read_objects(text, &mut |line, object| match object
            .and_then(|object| Ok((shapes.columns(&object, self.options)?, object)))
        {
            Ok((columns, Object(members))) => {
                let cells: Vec<_> = members.iter().map(|(_, value)| json::cell(value)).collect();
                self.take(line, Ok(Row { cells: &cells, columns, is_json: true }))
            }
            Err(refusal) => self.take(line, Err(refusal)),
        })
    }

    fn take(&mut self, line: u64, row: Result<Row<'_>, Invalid>) -> Result<(), Break<E>> {
        self.rows_seen += 1;
        if self.rows_seen <= self.rows_done {
            return Ok(());
        }
        self.events.clear();
        let outcome = match &row {
            Ok(row) => row.read(self.zone, self.conventions, &mut self.events),
            Err(refusal) => Err(Fault::Bad(refusal.clone())),
        };
        if let Some(open) = &self.open_question {
            return if self.conventions.settles(open.question) {
                Err(Break::Settled)
            } else {
                Ok(())
            };
        }
        match outcome {
            Ok(()) => self.give_events(line)?,
            Err(Fault::Bad(refusal)) => self.bad_row(line, refusal)?,
            Err(Fault::Unsettled(question, refusal)) => {
                let has_point = row.is_ok_and(|row| row.has_point());
                self.open_question =
                    Some(OpenQuestion { question, refusal: at_line(line, refusal), has_point });
                return Ok(());
            }
        }
        self.rows_done += 1;
        Ok(())
    }

    fn give_events(&mut self, line: u64) -> Result<(), Break<E>> {
        if let Some(event) = self.events.first().filter(|event| event.timestamp > self.latest) {
            return Ok(self.bad_row(line, self.in_future(event))?);
        }
        let mut events = self.events.drain(..).map(|event| Event { id: line, ..event });
        events.try_for_each(&mut *self.visit).map_err(|error| Break::Stop(Stop::Visitor(error)))
    }

    fn in_future(&self, event: &Event) -> Invalid {
        Invalid::new(format!(
            "{} is in the future, so it is not history. Check --time-zone, --date-order and the appliance's clock.",
            event.timestamp.written(self.zone)
        ))
    }

    fn bad_row(&mut self, line: u64, mut refusal: Invalid) -> Result<(), Invalid> {
        if !self.options.skip_bad_rows {
            refusal.message += " To go on without such rows, add --skip-bad-rows.";
            return Err(at_line(line, refusal));
        }
        self.bad_rows += 1;
        if self.bad_rows <= MOST_LISTED_ROWS {
            self.notes.push(format!("Skipped line {line}: {refusal}"));
        }
        Ok(())
    }

    fn into_notes(mut self) -> Vec<String> {
        if self.bad_rows > MOST_LISTED_ROWS {
            self.notes.push(format!("Skipped {} bad rows in all.", self.bad_rows));
        }
        self.notes.iter().map(|note| printable(note)).collect()
    }
}

/// The sets of keys that a file's objects have had. Most files have only a few.
#[derive(Default)]
struct Shapes(Vec<(Vec<String>, Columns)>);

impl Shapes {
    fn columns(&mut self, object: &Object<'_>, options: &ReadOptions) -> Result<&Columns, Invalid> {
        let keys = || object.0.iter().map(|(key, _)| &*key.0);
        let place = match self.0.iter().position(|(known, _)| keys().eq(known)) {
            Some(place) => place,
            None => {
                let columns = Columns::find(&keys().collect::<Vec<_>>(), options)
                    .map_err(Mismatch::into_refusal)?;
                self.0.truncate(MOST_SHAPES - 1);
                self.0.push((keys().map(str::to_owned).collect(), columns));
                self.0.len() - 1
            }
        };
        let columns = &self.0[place].1;
        let is_text = |place: &usize| !object.0[*place].1.get().starts_with(['{', '[', 't', 'f']);
        if !columns.event.iter().all(is_text) {
            return Err(Invalid::new("The event type must be text, such as \"exercise\"."));
        }
        Ok(columns)
    }
}
