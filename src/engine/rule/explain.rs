//! Which terms decide a rule, and how far they have come.

use super::Finding;
use super::plan::{Node, Plan};
use crate::engine::memory::Tracks;
use crate::language::{Condition, Junction};
use crate::model::{Evidence, Selector, text};

/// The reason of a rule with very many terms is cut to this many bytes; its evidence is whole.
const LONGEST_REASON: usize = 2_000;

/// The places of the terms that make the rule come out as it does.
pub fn deciding(root: &Node, findings: &[Finding]) -> Vec<usize> {
    let holds = |node: &Node| node.holds(&|place| findings[place].holds);
    let (outcome, mut nodes, mut places) = (holds(root), vec![root], Vec::new());
    while let Some(node) = nodes.pop() {
        match node {
            Node::Term(place) => places.push(*place),
            Node::Group(junction, parts) => {
                let needed = if *junction == Junction::Or && outcome { 1 } else { parts.len() };
                nodes.extend(parts.iter().filter(|part| holds(part) == outcome).take(needed));
            }
        }
    }
    places
}

pub fn bounded(words: String) -> String {
    if words.len() > LONGEST_REASON {
        text::shorten(&words, LONGEST_REASON).into_owned()
    } else {
        words
    }
}

/// The events that a rule still lacks, as in "1 more exercise is needed", when events can mend it.
pub fn lacking(plan: &Plan, findings: &[Finding], tracks: &Tracks) -> Option<String> {
    let phrase = failing(&plan.root, findings, &|place| {
        let term = &plan.terms[place];
        let counting = term.counting().filter(|_| !term.negated)?;
        let (name, found) = (&tracks[counting.track].text, findings[place].count);
        let missing = counting.at_least.saturating_sub(found);
        Some(match found {
            0 => format!("{missing} × {name}"),
            _ => format!("{missing} more {name}"),
        })
    })?;
    let one = phrase.starts_with("1 ") && !phrase.contains(" and ");
    Some(bounded(format!("{phrase} {} needed", if one { "is" } else { "are" })))
}

/// The events of which just one more would make a rule hold.
pub fn one_short_of(plan: &Plan, findings: &[Finding], tracks: &Tracks) -> Vec<Selector> {
    let holds_with =
        |mended| plan.root.holds(&|place| Some(place) == mended || findings[place].holds);
    let last_needed = |(place, finding): (usize, &Finding)| {
        let counting = plan.terms.get(place).filter(|term| !term.negated)?.counting()?;
        (finding.count + 1 == counting.at_least && !holds_with(None) && holds_with(Some(place)))
            .then(|| tracks[counting.track].selector.clone())
    };
    findings.iter().enumerate().filter_map(last_needed).collect()
}

fn failing(
    node: &Node,
    findings: &[Finding],
    of_term: &impl Fn(usize) -> Option<String>,
) -> Option<String> {
    let (junction, parts) = match node {
        Node::Term(place) => return of_term(*place),
        Node::Group(junction, parts) => (junction, parts),
    };
    let failed = parts.iter().filter(|part| !part.holds(&|place| findings[place].holds));
    let phrases = failed.map(|part| failing(part, findings, of_term));
    match junction {
        Junction::And => Some(phrases.collect::<Option<Vec<_>>>()?.join(" and ")),
        Junction::Or => {
            Some(phrases.flatten().collect::<Vec<_>>().join(" or ")).filter(|all| !all.is_empty())
        }
    }
}

/// How far each deciding term has come, as in "1 of 2 × exercise so far".
pub fn so_far(
    plan: &Plan,
    findings: &[Finding],
    evidence: &[Evidence],
    tracks: &Tracks,
    holds: bool,
) -> String {
    let deciding = plan.terms.iter().zip(findings).zip(evidence);
    let phrases = deciding.filter(|((_, finding), _)| finding.holds == holds).map(
        |((term, finding), piece)| {
            let Some(counting) = term.counting() else {
                return match term.condition {
                    Condition::During(_) | Condition::On(_) | Condition::Kept(_) => {
                        format!("{} {}", if holds { "has" } else { "needs" }, piece.needed)
                    }
                    _ => piece.found.clone(),
                };
            };
            let (name, wanted) = (&tracks[counting.track].text, counting.at_least);
            match (term.negated, finding.count) {
                (false, count) => format!("{} of {wanted} × {name} so far", count.min(wanted)),
                (true, 0) => format!("no {name} so far"),
                (true, count) => {
                    let at_least = if count == counting.limit() { "at least " } else { "" };
                    let allowed =
                        if wanted == 1 { "none".to_owned() } else { (wanted - 1).to_string() };
                    format!("{at_least}{count} × {name} so far, with {allowed} allowed")
                }
            }
        },
    );
    bounded(phrases.collect::<Vec<_>>().join("; "))
}
