//! How a file writes dates and numbers, as its flags say or its own rows show.

use super::options::{DateOrder, Decimal, NumericTimes, ReadOptions};
use crate::model::Invalid;

/// Why a cell could not be read.
#[derive(Debug)]
pub enum Fault {
    Bad(Invalid),
    /// It has two readings, between which a later row may choose.
    Unsettled(Question, Invalid),
}

#[derive(Debug, Clone, Copy)]
pub enum Question {
    DateOrder,
    Decimal,
    NumericTimes,
}

impl From<Invalid> for Fault {
    fn from(refusal: Invalid) -> Self {
        Self::Bad(refusal)
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Conventions {
    pub date_order: Option<DateOrder>,
    pub decimal: Option<Decimal>,
    pub numeric_times: Option<NumericTimes>,
}

impl Conventions {
    pub fn given(options: &ReadOptions) -> Self {
        let ReadOptions { date_order, decimal, numeric_times, .. } = *options;
        Self { date_order, decimal, numeric_times }
    }

    pub fn settles(self, question: Question) -> bool {
        match question {
            Question::DateOrder => self.date_order.is_some(),
            Question::Decimal => self.decimal.is_some(),
            Question::NumericTimes => self.numeric_times.is_some(),
        }
    }
}
