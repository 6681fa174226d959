//! What a chunk, or a group of chunks, may hold, so that a scan can pass over it unread.

use std::ops::Range;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use crate::model::{Comparison, ContractId, Operator, Position, Time};

/// Beyond this many marks a summary tells fewer of them apart, and so stays small.
const MOST_MARKS: usize = 512;

/// Something that a scan can ask for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Mark<'a> {
    Type(&'a str),
    Tag(&'a str),
    ViolationOf(ContractId),
    /// A verdict that was kept or not, of one contract or of any.
    Verdict(Option<ContractId>, bool),
    /// A verdict on this device.
    Device(&'a str),
}

impl Mark<'_> {
    /// Part of the format on disk.
    pub fn hash(self) -> u32 {
        let hash = |kind: u8, bytes: &[u8]| {
            let mut hasher = crc32fast::Hasher::new();
            hasher.update(&[kind]);
            hasher.update(bytes);
            hasher.finalize()
        };
        match self {
            Self::Type(name) => hash(0, name.as_bytes()),
            Self::Tag(name) => hash(1, name.as_bytes()),
            Self::ViolationOf(id) => hash(2, &id.to_le_bytes()),
            Self::Verdict(None, kept) => hash(3, &[kept.into()]),
            Self::Verdict(Some(id), kept) => hash(4 + u8::from(kept), &id.to_le_bytes()),
            Self::Device(name) => hash(6, name.as_bytes()),
        }
    }
}

/// The least and the greatest value, where there is any.
type Values = Option<(f64, f64)>;

fn widen(one: Values, other: Values) -> Values {
    one.zip(other).map(|(a, b)| (a.0.min(b.0), a.1.max(b.1))).or(one).or(other)
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Summary {
    /// The ids that it was made for. Pruning leaves these as they are.
    pub first: u64,
    pub last: u64,
    pub chunks: u32,
    pub count: u64,
    /// The stored length of its chunks and their summaries.
    pub bytes: u64,
    earliest: (i64, u64),
    latest: (i64, u64),
    /// How many low bits are dropped from each mark's hash.
    shift: u32,
    /// Sorted by hash.
    marks: Vec<(u32, Values)>,
}

#[derive(Default)]
pub struct SummaryBuilder<'a> {
    count: u64,
    ends: Option<(Position, Position)>,
    marks: HashMap<Mark<'a>, Values>,
}

impl<'a> SummaryBuilder<'a> {
    pub fn place(&mut self, position: Position) {
        let (earliest, latest) = self.ends.unwrap_or((position, position));
        self.ends = Some((earliest.min(position), latest.max(position)));
        self.count += 1;
    }

    pub fn mark(&mut self, mark: Mark<'a>, value: Option<f64>) {
        let values = self.marks.entry(mark).or_default();
        *values = widen(*values, value.map(|value| (value, value)));
    }

    pub fn finish(self, first: u64, last: u64, bytes: u64) -> Summary {
        let (earliest, latest) = self.ends.unwrap_or((Position::LAST, Position::FIRST));
        let mut summary = Summary {
            first,
            last,
            chunks: 1,
            count: self.count,
            bytes,
            earliest: (earliest.time.0, earliest.id),
            latest: (latest.time.0, latest.id),
            shift: 0,
            marks: self.marks.into_iter().map(|(mark, values)| (mark.hash(), values)).collect(),
        };
        summary.tidy_marks();
        summary.bytes += postcard::to_stdvec(&summary).map_or(0, |own| own.len() as u64);
        summary
    }
}

impl Summary {
    pub fn earliest(&self) -> Position {
        Position { time: Time(self.earliest.0), id: self.earliest.1 }
    }

    pub fn latest(&self) -> Position {
        Position { time: Time(self.latest.0), id: self.latest.1 }
    }

    /// Takes in the summary of a later chunk.
    pub fn merge(&mut self, later: &Self) {
        self.last = later.last;
        self.chunks += later.chunks;
        self.count += later.count;
        self.bytes += later.bytes;
        self.earliest = self.earliest.min(later.earliest);
        self.latest = self.latest.max(later.latest);
        self.coarsen(later.shift.saturating_sub(self.shift));
        let bits = self.shift - later.shift;
        self.marks.extend(later.marks.iter().map(|&(hash, values)| (hash >> bits, values)));
        self.tidy_marks();
    }

    fn coarsen(&mut self, bits: u32) {
        self.shift += bits;
        self.marks.iter_mut().for_each(|mark| mark.0 >>= bits);
    }

    fn tidy_marks(&mut self) {
        self.marks.sort_by_key(|mark| mark.0);
        loop {
            self.marks.dedup_by(|next, kept| {
                let same = next.0 == kept.0;
                if same {
                    kept.1 = widen(kept.1, next.1);
                }
                same
            });
            if self.marks.len() <= MOST_MARKS {
                return self.marks.shrink_to_fit();
            }
            self.coarsen(1);
        }
    }

    /// The least and the greatest value under a mark, if they can be told from those of others.
    pub fn values_of(&self, hash: u32) -> Values {
        let found = self.marks.binary_search_by_key(&hash, |mark| mark.0).ok();
        self.marks[found.filter(|_| self.shift == 0)?].1
    }

    fn may_hold(&self, hash: u32, test: Option<Comparison>) -> bool {
        let found = self.marks.binary_search_by_key(&(hash >> self.shift), |mark| mark.0);
        found.is_ok_and(|index| test.is_none_or(|test| may_pass(test, self.marks[index].1)))
    }
}

fn may_pass(test: Comparison, values: Values) -> bool {
    values.is_some_and(|(least, greatest)| match test.operator {
        Operator::Equal => (least..=greatest).contains(&test.number),
        _ => test.holds(Some(least)) || test.holds(Some(greatest)),
    })
}

/// A query, in the terms of summaries.
pub struct Filter {
    pub range: Range<Position>,
    /// The hashes of the marks of which one is needed. `None` takes anything.
    pub any_of: Option<Vec<(u32, Option<Comparison>)>>,
}

impl Filter {
    pub const ALL: Self = Self { range: Position::FIRST..Position::LAST, any_of: None };

    /// Whether something is certain to match: no marks were merged, and the ends of a range of
    /// values settle every comparison but `=`.
    pub fn is_sure_of(&self, summary: &Summary) -> bool {
        let is_equality =
            |test: Option<Comparison>| test.is_some_and(|test| test.operator == Operator::Equal);
        summary.shift == 0
            && self.range.contains(&summary.earliest())
            && self.range.contains(&summary.latest())
            && !self.any_of.iter().flatten().any(|(_, test)| is_equality(*test))
            && self.passes(summary)
    }

    pub fn passes(&self, summary: &Summary) -> bool {
        let held = |&(hash, test): &(u32, Option<Comparison>)| summary.may_hold(hash, test);
        summary.earliest() < self.range.end
            && summary.latest() >= self.range.start
            && self.any_of.as_ref().is_none_or(|marks| marks.iter().any(held))
    }
}
