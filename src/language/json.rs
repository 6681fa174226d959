//! The parse tree as JSON.

use serde::Serialize;

use super::print::pattern_name;
use super::tree::{Condition, Count, Days, Goal, Rule, Window, WrittenDuration};
use crate::model::{ClockRange, Pattern, Selector};

pub fn tree_json(rule: &Rule) -> impl Serialize + use<> {
    let (conditions, deadline) = match rule {
        Rule::After { condition, .. } => (condition_node(condition), None),
        Rule::Expect { goal, within, .. } => (goal_node(goal), Some(Length::from(*within))),
    };
    let trigger = rule.trigger().map(Events::from);
    Tree {
        name: "Generated Contract",
        trigger: trigger.as_ref().map(|events| events.event.clone()),
        trigger_match: trigger.as_ref().and_then(|events| events.r#match),
        trigger_comparison: trigger.and_then(|events| events.comparison),
        conditions,
        deadline,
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
                Pattern::Type(_) | Pattern::ViolationOf(_) => None,
            },
            comparison: selector
                .comparison
                .map(|test| Test { operator: test.operator.symbol(), value: test.number }),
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
    match condition {
        Condition::Group(junction, parts) => Node::Group {
            operator: junction.to_string(),
            terms: parts.iter().map(condition_node).collect(),
        },
        Condition::Not(inner) => {
            Node::Group { operator: "NOT".to_owned(), terms: vec![condition_node(inner)] }
        }
        Condition::Count(count, window) => count_node(count, window.as_ref()),
        Condition::During(range) => Node::During {
            start: ClockRange::clock(range.start),
            end: ClockRange::clock(range.end),
        },
        Condition::On(days) => Node::On { days: days.places().map(Days::short_name).collect() },
        Condition::Kept(name) => Node::Kept { contract: name.clone() },
    }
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
    let window = window.map(|window| match window {
        Window::Within(duration) => WindowNode::Within((*duration).into()),
        Window::Today => WindowNode::Today,
        Window::Since(selector) => WindowNode::Since { since: selector.into() },
    });
    Node::EventCount { events: (&count.selector).into(), min_count: count.at_least, window }
}
