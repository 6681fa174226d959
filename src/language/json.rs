//! The parse tree as JSON.

use serde::Serialize;

use super::print::pattern_name;
use super::state::State;
use super::times::{Days, TimeRange, WrittenDuration};
use super::tree::{Body, Condition, Count, Goal, Measure, MeasureKind, Rule, Window};
use crate::model::{Comparison, Pattern, Selector};

pub fn tree_json(rule: &Rule) -> impl Serialize + use<> {
    let (conditions, deadline) = match &rule.body {
        Body::After { condition, .. } | Body::Never(condition) => (condition_node(condition), None),
        Body::Expect { goal, within, .. } => (goal_node(goal), Some(Length::from(*within))),
        Body::NeverEvent(event) => {
            (count_node(&Count { at_least: 1, selector: event.clone() }, None), None)
        }
    };
    let trigger = rule.trigger().map(Events::from);
    Tree {
        name: "Generated Contract",
        trigger: trigger.as_ref().map(|events| events.event.clone()),
        trigger_match: trigger.as_ref().and_then(|events| events.r#match),
        trigger_comparison: trigger.and_then(|events| events.comparison),
        conditions,
        deadline,
        never: matches!(rule.body, Body::Never(_) | Body::NeverEvent(_)),
        for_each: rule.scope.as_ref().map(ToString::to_string),
        guard: rule.guard.as_ref().map(state_node),
    }
}

#[derive(Serialize)]
struct Tree {
    name: &'static str,
    trigger: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    trigger_match: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    trigger_comparison: Option<Test>,
    conditions: Node,
    #[serde(skip_serializing_if = "Option::is_none")]
    deadline: Option<Length>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    never: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    for_each: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    guard: Option<Node>,
}

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Node {
    EventCount {
        #[serde(flatten)]
        events: Events,
        min_count: u32,
        #[serde(flatten)]
        window: Option<WindowNode>,
    },
    During {
        start: String,
        end: String,
    },
    On {
        days: Vec<String>,
    },
    Kept {
        contract: String,
    },
    Now {
        state: Box<Node>,
    },
    For {
        state: Box<Node>,
        duration: Length,
    },
    Of {
        state: Box<Node>,
        duration: Length,
        #[serde(flatten)]
        window: Option<WindowNode>,
    },
    Measure {
        measure: &'static str,
        event: String,
        comparison: Test,
        #[serde(flatten)]
        window: Option<WindowNode>,
    },
    DayCount {
        #[serde(flatten)]
        events: Events,
        min_days: u32,
        #[serde(flatten)]
        window: Option<WindowNode>,
    },
    State {
        event: String,
    },
    Reading {
        event: String,
        comparison: Test,
    },
    TwoReadings {
        left: String,
        operator: &'static str,
        right: String,
        offset: f64,
    },
    Until {
        begin: Events,
        end: Events,
    },
    #[serde(untagged)]
    Group {
        operator: String,
        terms: Vec<Node>,
    },
}

#[derive(Serialize)]
struct Events {
    event: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    r#match: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    comparison: Option<Test>,
}

#[derive(Serialize)]
struct Test {
    operator: &'static str,
    value: f64,
}

#[derive(Serialize)]
struct Length {
    time_window: i64,
    unit: &'static str,
}

#[derive(Serialize)]
#[serde(tag = "window", rename_all = "snake_case")]
enum WindowNode {
    Today,
    ThisWeek,
    ThisMonth,
    Since {
        since: Events,
    },
    #[serde(untagged)]
    Within(Length),
}

impl From<&Selector> for Events {
    fn from(selector: &Selector) -> Self {
        Self {
            event: pattern_name(&selector.pattern),
            r#match: match selector.pattern {
                Pattern::Prefix(_) => Some("prefix"),
                Pattern::Tag(_) => Some("tag"),
                _ => None,
            },
            comparison: selector.comparison.map(Test::from),
        }
    }
}

impl From<Comparison> for Test {
    fn from(test: Comparison) -> Self {
        Self { operator: test.operator.symbol(), value: test.number }
    }
}

impl From<&Window> for WindowNode {
    fn from(window: &Window) -> Self {
        match window {
            Window::Within(duration) => Self::Within((*duration).into()),
            Window::Today => Self::Today,
            Window::ThisWeek => Self::ThisWeek,
            Window::ThisMonth => Self::ThisMonth,
            Window::Since(selector) => Self::Since { since: selector.into() },
        }
    }
}

impl From<WrittenDuration> for Length {
    fn from(duration: WrittenDuration) -> Self {
        let (time_window, unit) = duration.in_unit();
        Self { time_window, unit }
    }
}

fn condition_node(condition: &Condition) -> Node {
    let window = condition.window().map(WindowNode::from);
    let boxed = |state| Box::new(state_node(state));
    match condition {
        Condition::Group(junction, parts) => Node::Group {
            operator: junction.to_string(),
            terms: parts.iter().map(condition_node).collect(),
        },
        Condition::Not(inner) => {
            Node::Group { operator: "NOT".to_owned(), terms: vec![condition_node(inner)] }
        }
        Condition::Count(count, window) => count_node(count, window.as_ref()),
        Condition::During(range) => during_node(*range),
        Condition::On(days) => on_node(*days),
        Condition::Kept(name) => Node::Kept { contract: name.clone() },
        Condition::Now(state) => Node::Now { state: boxed(state) },
        Condition::For(state, length) => {
            Node::For { state: boxed(state), duration: (*length).into() }
        }
        Condition::Of(length, state, _) => {
            Node::Of { state: boxed(state), duration: (*length).into(), window }
        }
        Condition::Measure(Measure { kind, name, comparison }, _) => {
            let measure = match kind {
                MeasureKind::Total => "total",
                MeasureKind::Average => "average",
                MeasureKind::Change => "change",
            };
            Node::Measure {
                measure,
                event: name.to_string(),
                comparison: (*comparison).into(),
                window,
            }
        }
        Condition::OnDays(selector, days, _) => {
            Node::DayCount { events: selector.into(), min_days: *days, window }
        }
    }
}

fn state_node(state: &State) -> Node {
    match state {
        State::Named(named) => Node::State { event: named.name().into() },
        State::Reading(name, test) => {
            Node::Reading { event: name.to_string(), comparison: (*test).into() }
        }
        State::TwoReadings { left, operator, right, offset } => Node::TwoReadings {
            left: left.to_string(),
            operator: operator.symbol(),
            right: right.to_string(),
            offset: *offset,
        },
        State::Until { begin, end } => Node::Until { begin: begin.into(), end: end.into() },
        State::During(range) => during_node(*range),
        State::On(days) => on_node(*days),
        State::Not(inner) => {
            Node::Group { operator: "NOT".to_owned(), terms: vec![state_node(inner)] }
        }
        State::Group(junction, parts) => Node::Group {
            operator: junction.to_string(),
            terms: parts.iter().map(state_node).collect(),
        },
    }
}

fn during_node(range: TimeRange) -> Node {
    Node::During { start: range.start.to_string(), end: range.end.to_string() }
}

fn on_node(days: Days) -> Node {
    Node::On { days: days.places().map(Days::short_name).collect() }
}

fn goal_node(goal: &Goal) -> Node {
    match goal {
        Goal::Group(junction, parts) => Node::Group {
            operator: junction.to_string(),
            terms: parts.iter().map(goal_node).collect(),
        },
        Goal::Count(count) => count_node(count, None),
    }
}

fn count_node(count: &Count, window: Option<&Window>) -> Node {
    let window = window.map(WindowNode::from);
    Node::EventCount { events: (&count.selector).into(), min_count: count.at_least, window }
}
