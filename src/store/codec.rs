//! Events and verdicts as rows of postcard. The field order here is the format on disk.
//!
//! The rows are apart from the model's types so that a change to those cannot change the format.
//! Each event, verdict and piece of evidence has a number of flags that says which optional fields
//! follow. A new field takes a free bit, so older rows are read where they lie.

use serde::{Deserialize, Serialize};

use crate::model::{
    Event, Evidence, Millis, Position, Priority, Time, Trigger, Verdict, VerdictKind, Violation,
};

const PRIORITIES: [Priority; 4] =
    [Priority::Low, Priority::Normal, Priority::High, Priority::Critical];
pub const KINDS: [VerdictKind; 4] =
    [VerdictKind::Triggered, VerdictKind::Open, VerdictKind::Deadline, VerdictKind::Standing];

pub trait Row: Sized {
    fn position(&self) -> Position;
    /// Writes all but the position.
    fn write(&self, bytes: &mut Vec<u8>);
    fn read(position: Position, bytes: &mut &[u8]) -> Option<Self>;
}

/// Rows one after another, each led by its distance in id and time from the one before.
#[derive(Default)]
pub struct Rows {
    pub bytes: Vec<u8>,
    id: u64,
    time: i64,
}

impl Rows {
    pub fn of<'a, T: Row + 'a>(items: impl IntoIterator<Item = &'a T>) -> Vec<u8> {
        let mut rows = Self::default();
        items.into_iter().for_each(|item| rows.push(item));
        rows.bytes
    }

    pub fn push(&mut self, item: &impl Row) {
        let Position { time: Time(time), id } = item.position();
        append(&mut self.bytes, &(id.wrapping_sub(self.id), time.wrapping_sub(self.time)));
        (self.id, self.time) = (id, time);
        item.write(&mut self.bytes);
    }

    pub fn read<T: Row>(mut bytes: &[u8]) -> Option<Vec<T>> {
        let (mut items, mut id, mut time) = (Vec::new(), 0_u64, 0_i64);
        while !bytes.is_empty() {
            let (ids, millis): (u64, i64) = take(&mut bytes)?;
            (id, time) = (id.wrapping_add(ids), time.wrapping_add(millis));
            items.push(T::read(Position { time: Time(time), id }, &mut bytes)?);
        }
        Some(items)
    }
}

pub fn append(bytes: &mut Vec<u8>, value: &impl Serialize) {
    postcard::to_io(value, bytes).expect("stored types have a postcard form, and a Vec has room");
}

fn take<'a, T: Deserialize<'a>>(bytes: &mut &'a [u8]) -> Option<T> {
    let (value, rest) = postcard::take_from_bytes(bytes).ok()?;
    *bytes = rest;
    Some(value)
}

fn code<T: PartialEq>(all: &[T], one: &T) -> usize {
    all.iter().take_while(|other| *other != one).count()
}

fn flag(bit: u32, is_set: bool) -> u32 {
    if is_set { bit } else { 0 }
}

/// A bit that is not `known` stands for a field that could not be passed over.
fn take_flags(bytes: &mut &[u8], known: u32) -> Option<u32> {
    take(bytes).filter(|flags| flags & !known == 0)
}

fn take_if<'a, T: Deserialize<'a>>(flag: u32, bytes: &mut &'a [u8]) -> Option<Option<T>> {
    if flag == 0 { Some(None) } else { take(bytes).map(Some) }
}

mod event {
    pub const VALUE: u32 = 1;
    pub const DESCRIPTION: u32 = 2;
    pub const TAGS: u32 = 4;
    pub const KEY: u32 = 8;
    pub const VIOLATION: u32 = 16;
    /// No field follows for this one.
    pub const IMPORTED: u32 = 32;
    /// The violation's.
    pub const DEVICE: u32 = 64;
    pub const KNOWN: u32 = 127;
}

mod verdict {
    /// These bits are a place in [`super::KINDS`].
    pub const KIND: u32 = 7;
    pub const DEVICE: u32 = 8;
    pub const KNOWN: u32 = 15;
}

mod evidence {
    /// No field follows for this one.
    pub const HOLDS: u32 = 1;
    pub const KNOWN: u32 = 1;
}

impl Row for Event {
    fn position(&self) -> Position {
        self.position()
    }

    fn write(&self, bytes: &mut Vec<u8>) {
        let device = self.violation.as_ref().and_then(|violation| violation.device.as_ref());
        let flags = flag(event::VALUE, self.value.is_some())
            | flag(event::DESCRIPTION, self.description.is_some())
            | flag(event::TAGS, !self.tags.is_empty())
            | flag(event::KEY, self.key.is_some())
            | flag(event::VIOLATION, self.violation.is_some())
            | flag(event::IMPORTED, self.imported)
            | flag(event::DEVICE, device.is_some());
        append(bytes, &(flags, &self.event_type, &self.source));
        self.value.iter().for_each(|value| append(bytes, value));
        self.description.iter().for_each(|description| append(bytes, description));
        if !self.tags.is_empty() {
            append(bytes, &self.tags);
        }
        self.key.iter().for_each(|key| append(bytes, key));
        if let Some(v) = &self.violation {
            let priority = code(&PRIORITIES, &v.priority);
            append(bytes, &(&v.contract, v.contract_id, v.verdict_id, priority));
            append(bytes, &(&v.message, &v.because, v.uncertain, v.chained));
        }
        device.iter().for_each(|device| append(bytes, device));
    }

    fn read(position: Position, bytes: &mut &[u8]) -> Option<Self> {
        let flags = take_flags(bytes, event::KNOWN)?;
        Some(Self {
            id: position.id,
            timestamp: position.time,
            imported: flags & event::IMPORTED != 0,
            event_type: take(bytes)?,
            source: take(bytes)?,
            value: take_if(flags & event::VALUE, bytes)?,
            description: take_if(flags & event::DESCRIPTION, bytes)?,
            tags: take_if(flags & event::TAGS, bytes)?.unwrap_or_default(),
            key: take_if(flags & event::KEY, bytes)?,
            violation: match flags & event::VIOLATION {
                0 => None,
                _ => Some(read_violation(flags, bytes)?),
            },
        })
    }
}

fn read_violation(flags: u32, bytes: &mut &[u8]) -> Option<Box<Violation>> {
    Some(Box::new(Violation {
        contract: take(bytes)?,
        contract_id: take(bytes)?,
        verdict_id: take(bytes)?,
        priority: *PRIORITIES.get(take::<usize>(bytes)?)?,
        message: take(bytes)?,
        because: take(bytes)?,
        uncertain: take(bytes)?,
        chained: take(bytes)?,
        device: take_if(flags & event::DEVICE, bytes)?,
    }))
}

/// A verdict's other times are written as their distance before it, which is short and repeats.
impl Row for Verdict {
    fn position(&self) -> Position {
        self.position()
    }

    fn write(&self, bytes: &mut Vec<u8>) {
        let before = |time: &Time| self.at.0.wrapping_sub(time.0);
        let flags = code(&KINDS, &self.kind) as u32 | flag(verdict::DEVICE, self.device.is_some());
        let priority = code(&PRIORITIES, &self.priority);
        let trigger =
            self.trigger.as_ref().map(|t| (t.id, &t.event_type, before(&t.timestamp), t.value));
        append(bytes, &(self.contract_id, &self.contract, flags, self.kept, &self.because));
        append(bytes, &(priority, &self.message, self.downtime.map(|d| d.0), self.uncertain));
        append(bytes, &(self.event_id, trigger, self.evidence.len()));
        for e in &self.evidence {
            append(bytes, &(&e.term, flag(evidence::HOLDS, e.holds), &e.needed, &e.found));
            append(bytes, &(e.from.as_ref().map(before), e.times.len()));
            e.times.iter().for_each(|time| append(bytes, &before(time)));
        }
        self.device.iter().for_each(|device| append(bytes, device));
    }

    fn read(position: Position, bytes: &mut &[u8]) -> Option<Self> {
        let time = |before: i64| Time(position.time.0.wrapping_sub(before));
        let read_evidence = |bytes: &mut &[u8]| {
            Some(Evidence {
                term: take(bytes)?,
                holds: take_flags(bytes, evidence::KNOWN)? & evidence::HOLDS != 0,
                needed: take(bytes)?,
                found: take(bytes)?,
                from: take::<Option<i64>>(bytes)?.map(time),
                times: take::<Vec<i64>>(bytes)?.into_iter().map(time).collect(),
            })
        };
        let (contract_id, contract) = take(bytes)?;
        let flags = take_flags(bytes, verdict::KNOWN)?;
        Some(Self {
            id: position.id,
            at: position.time,
            contract_id,
            contract,
            kind: *KINDS.get((flags & verdict::KIND) as usize)?,
            kept: take(bytes)?,
            because: take(bytes)?,
            priority: *PRIORITIES.get(take::<usize>(bytes)?)?,
            message: take(bytes)?,
            downtime: take::<Option<i64>>(bytes)?.map(Millis),
            uncertain: take(bytes)?,
            event_id: take(bytes)?,
            trigger: take::<Option<_>>(bytes)?.map(|(id, event_type, before, value)| Trigger {
                id,
                event_type,
                timestamp: time(before),
                value,
            }),
            evidence: (0..take::<usize>(bytes)?)
                .map(|_| read_evidence(bytes))
                .collect::<Option<_>>()?,
            device: take_if(flags & verdict::DEVICE, bytes)?,
        })
    }
}
