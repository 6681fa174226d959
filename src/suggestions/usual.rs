//! Limits that are a round figure beyond all that history has shown.

use super::Suggestion;
use super::survey::{Survey, TypeSeen};
use crate::language::selector_text;
use crate::model::{
    ContractSpec, Event, Frequency, Millis, Pattern, Side, adjective, stem_and_word, text,
};

/// With less than this, nothing is known to be usual.
const FEWEST_DAYS: usize = 6;
const FEWEST_TIMES: usize = 10;
const FEWEST_VALUES: usize = 50;
/// More often than this in a day, it is not something that one does daily.
const MOST_A_DAY: usize = 3;
const ROUND_LENGTHS: [(i64, &str); 17] = [
    (1, "1m"),
    (2, "2m"),
    (5, "5m"),
    (10, "10m"),
    (15, "15m"),
    (30, "30m"),
    (60, "1h"),
    (120, "2h"),
    (180, "3h"),
    (240, "4h"),
    (360, "6h"),
    (480, "8h"),
    (720, "12h"),
    (1080, "18h"),
    (1440, "1d"),
    (2160, "36h"),
    (2880, "2d"),
];

/// Each with an event that it reads, and the best founded first.
pub fn suggest(survey: &Survey) -> Vec<(Suggestion, &Event)> {
    let mut types: Vec<_> = survey.types.iter().map(|seen| Usual::new(survey, seen)).collect();
    types.retain(|usual| usual.days >= FEWEST_DAYS);
    types.sort_by_key(|usual| std::cmp::Reverse(usual.seen.count));
    let mut suggestions = Vec::new();
    for usual in types {
        let found = match Side::of(usual.seen.word()) {
            Some(_) => [usual.state(), None],
            None => [usual.band(), usual.daily().or_else(|| usual.heartbeat())],
        };
        suggestions.extend(found.into_iter().flatten().map(|one| (one, &usual.seen.example)));
    }
    suggestions
}

struct Usual<'a> {
    survey: &'a Survey,
    seen: &'a TypeSeen,
    /// As a rule writes it.
    name: String,
    /// The whole days since it first came.
    days: usize,
}

/// Half as long again, and then up to a round length.
fn beyond(longest: Millis) -> Option<&'static str> {
    let is_beyond = |minutes: i64| Millis::MINUTE.times(minutes).0 >= longest.0 + longest.0 / 2;
    ROUND_LENGTHS.into_iter().find(|(minutes, _)| is_beyond(*minutes)).map(|(_, written)| written)
}

impl<'a> Usual<'a> {
    fn new(survey: &'a Survey, seen: &'a TypeSeen) -> Self {
        let days = ((survey.end - seen.example.timestamp).0 / Millis::DAY.0) as usize;
        Self {
            survey,
            seen,
            name: selector_text(&Pattern::named(&seen.example.event_type).into()),
            days,
        }
    }

    fn suggestion(
        &self,
        sort: &str,
        title: String,
        rule: String,
        why: String,
    ) -> Option<Suggestion> {
        Some(Suggestion {
            key: format!("{sort}/{}", self.seen.example.event_type),
            contract: ContractSpec::new(title, rule),
            why,
        })
    }

    fn how_often(&self, count: usize) -> String {
        format!("{} in {}", text::counted(count, "time"), text::counted(self.days, "day"))
    }

    fn state(&self) -> Option<Suggestion> {
        let (spells, (stem, word)) =
            (self.seen.spells, stem_and_word(&self.seen.example.event_type)?);
        // Of two opposites, the one that holds for most of the time is no trouble.
        let is_rarer = spells.total.0 < Millis::DAY.0 * self.days as i64 / 2;
        let limit = beyond(spells.longest).filter(|_| is_rarer && spells.count >= FEWEST_TIMES)?;
        let why = format!(
            "{stem} was {} {}, for {} at most.",
            adjective(word),
            self.how_often(spells.count),
            spells.longest.roughly()
        );
        self.suggestion(
            "state",
            format!("{stem} {} for too long", adjective(word)),
            format!("NEVER {} FOR {limit}", self.name),
            why,
        )
    }

    fn heartbeat(&self) -> Option<Suggestion> {
        let (name, own) = (&self.name, &self.seen.example.event_type);
        let longest = self.seen.longest_gap.max(self.survey.end - self.seen.last);
        let limit = beyond(longest).filter(|_| self.seen.count >= FEWEST_TIMES)?;
        let why = format!(
            "It came {}, with {} in between at most.",
            self.how_often(self.seen.count),
            longest.roughly()
        );
        self.suggestion(
            "regular",
            format!("{own} is overdue"),
            format!("{name} EXPECT {name} WITHIN {limit}"),
            why,
        )
    }

    fn daily(&self) -> Option<Suggestion> {
        // The last day is not over, so it counts only if it has been done.
        let (done, first, last) =
            (self.seen.days.len(), *self.seen.days.first()?, *self.seen.days.last()?);
        let days = (last + 1).max(self.survey.days) - first;
        if done * 10 < days * 9 || self.seen.count > done * MOST_A_DAY {
            return None;
        }
        let title = format!("{} every day", self.seen.example.event_type);
        let mut suggestion = self.suggestion(
            "daily",
            title,
            self.name.clone(),
            format!("It came on {done} of {days} days."),
        )?;
        suggestion.contract.frequency = Some(Frequency::Daily);
        Some(suggestion)
    }

    fn band(&self) -> Option<Suggestion> {
        // A meter only rises, and a battery only falls.
        let values = self.seen.values.filter(|values| {
            values.count >= FEWEST_VALUES && values.has_risen && values.has_fallen
        })?;
        let (lowest, highest, name) = (values.lowest, values.highest, &self.name);
        let margin = (highest - lowest) / 2.0;
        let digits = -margin.log10().floor() as i32;
        let (scale, decimals) = (10_f64.powi(digits), digits.max(0) as usize);
        let (low, high) = (
            ((lowest - margin) * scale).floor() / scale,
            ((highest + margin) * scale).ceil() / scale,
        );
        let why = format!(
            "Its {} values in {} were all from {lowest} to {highest}.",
            values.count,
            text::counted(self.days, "day")
        );
        let title = format!("{} is unusual", self.seen.example.event_type);
        self.suggestion(
            "band",
            title,
            format!("NEVER {name} < {low:.decimals$} OR {name} > {high:.decimals$}"),
            why,
        )
    }
}
