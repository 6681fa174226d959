//! Rules in the grammar of the first release keep their trees, whatever their events are called.
//!
//! The text is written here and not by the printer, which would quote what is now a keyword.

use fastrand::Rng;

use super::*;
use crate::model::{ClockRange, Comparison, Millis, Operator, Pattern, Selector};

const NAMES: &str = "never NEVER now NOW for FOR each EACH of OF while WHILE until UNTIL total TOTAL average \
    AVERAGE change CHANGE in IN days DAYS this THIS week month sunrise sunset sunset-sunrise device it it:open \
    door:open door:closed t:v";

struct Writer(Rng);

impl Writer {
    fn name(&mut self) -> &'static str {
        self.0.choice(NAMES.split(' ').collect::<Vec<_>>()).unwrap()
    }

    fn keyword(&mut self, word: &str) -> String {
        if self.0.bool() { word.to_lowercase() } else { word.to_owned() }
    }

    fn selector(&mut self) -> (String, Selector) {
        let name = self.name();
        match self.0.u8(..8) {
            0 => (format!("#{name}"), Pattern::Tag(name.into()).into()),
            1 => (format!("{name}*"), Pattern::Prefix(name.into()).into()),
            2 | 3 => {
                let comparison = Some(Comparison { operator: Operator::Above, number: -3.0 });
                (
                    format!("{name} > -3"),
                    Selector { pattern: Pattern::Type(name.into()), comparison },
                )
            }
            _ => (name.to_owned(), Pattern::Type(name.into()).into()),
        }
    }

    fn count(&mut self) -> (String, Count) {
        let (text, selector) = self.selector();
        match self.0.u32(..6) {
            at_least @ (1 | 2) => (format!("{at_least}x {text}"), Count { at_least, selector }),
            _ => (text, Count { at_least: 1, selector }),
        }
    }

    fn junction(&mut self) -> (String, Junction) {
        let (word, junction) =
            if self.0.bool() { ("AND", Junction::And) } else { ("OR", Junction::Or) };
        (format!(" {} ", self.keyword(word)), junction)
    }

    /// One that needs no brackets beside `AND` and `OR`.
    fn operand(&mut self, depth: u8) -> (String, Condition) {
        match self.0.u8(..9) {
            0 => (
                format!("{} 22:00-06:00", self.keyword("DURING")),
                Condition::During(ClockRange { start: 1320, end: 360 }.into()),
            ),
            1 => (format!("{} mon,wed", self.keyword("ON")), Condition::On(Days(0b101))),
            2 => {
                (format!("{} \"never\"", self.keyword("KEPT")), Condition::Kept("never".to_owned()))
            }
            3 => {
                let (text, count) = self.count();
                (
                    format!("{} {text}", self.keyword("NOT")),
                    Condition::Not(Box::new(Condition::Count(count, None))),
                )
            }
            4 | 5 if depth > 0 => {
                let (text, condition) = self.condition(depth - 1);
                (format!("({text})"), condition)
            }
            _ => {
                let (text, count) = self.count();
                (text, Condition::Count(count, None))
            }
        }
    }

    fn condition(&mut self, depth: u8) -> (String, Condition) {
        let ((counted, count), (marker_text, marker)) = (self.count(), self.selector());
        let (window_text, window) = match self.0.u8(..7) {
            0 => (self.keyword("TODAY"), Window::Today),
            1 => (format!("{} 2h", self.keyword("WITHIN")), Window::Within(TWO_HOURS)),
            2 => (format!("{} {marker_text}", self.keyword("SINCE")), Window::Since(marker)),
            3 => return self.operand(depth),
            _ => {
                let (joint, junction) = self.junction();
                let (texts, parts): (Vec<_>, _) =
                    (0..self.0.u8(2..4)).map(|_| self.operand(depth)).unzip();
                return (texts.join(&joint), Condition::Group(junction, parts));
            }
        };
        (format!("{counted} {window_text}"), Condition::Count(count, Some(window)))
    }

    fn rule(&mut self) -> (String, Body) {
        let ((first, trigger), (text, condition)) = (self.selector(), self.condition(2));
        match self.0.u8(..3) {
            0 => (text, Body::After { trigger: None, condition }),
            1 => (
                format!("{first} {} {text}", self.keyword("AFTER")),
                Body::After { trigger: Some(trigger), condition },
            ),
            _ => {
                let (joint, junction) = self.junction();
                let (texts, counts): (Vec<_>, Vec<_>) =
                    (0..self.0.u8(1..3)).map(|_| self.count()).unzip();
                let mut goals: Vec<Goal> = counts.into_iter().map(Goal::Count).collect();
                let goal =
                    if goals.len() == 1 { goals.remove(0) } else { Goal::Group(junction, goals) };
                let text = format!(
                    "{first} {} ({}) WITHIN 2h",
                    self.keyword("EXPECT"),
                    texts.join(&joint)
                );
                (text, Body::Expect { trigger, goal, within: TWO_HOURS })
            }
        }
    }
}

const TWO_HOURS: WrittenDuration =
    WrittenDuration { length: Millis::HOUR.times(2), unit: Millis::HOUR };

#[test]
fn a_rule_of_the_released_grammar_has_the_tree_that_it_had() {
    for seed in 0..20_000 {
        let (text, body) = Writer(Rng::with_seed(seed)).rule();
        assert_eq!(parse(&text), Ok(body.into()), "{text}");
    }
}
