//! Sentences about a whole rule, made from the terms that decide it.

use super::Finding;
use super::plan::{Node, Plan};
use crate::engine::memory::Tracks;
use crate::language::Junction;
use crate::model::{Evidence, text};

/// The reason of a rule with very many terms is cut to this many bytes; its evidence is whole.
const LONGEST_REASON: usize = 2_000;

/// Why the rule came out as `kept`.
pub fn because(plan: &Plan, evidence: &[Evidence], kept: bool) -> String {
    let length = evidence.iter().map(|piece| piece.needed.len() + piece.found.len() + 20).sum();
    let mut reason = Reason { evidence, kept, out: String::with_capacity(length) };
    reason.sentences(&plan.root);
    bounded(reason.out)
}

fn bounded(words: String) -> String {
    if words.len() > LONGEST_REASON {
        text::shorten(&words, LONGEST_REASON).into_owned()
    } else {
        words
    }
}

struct Reason<'a> {
    evidence: &'a [Evidence],
    kept: bool,
    out: String,
}

impl Reason<'_> {
    fn decides(&self, node: &Node) -> bool {
        node.holds(&|place| self.evidence[place].holds) == self.kept
    }

    fn sentences(&mut self, node: &Node) {
        let opening = if self.out.is_empty() { "Needed " } else { " Needed " };
        match node {
            Node::Term(place) => {
                let Evidence { needed, found, .. } = &self.evidence[*place];
                self.out.extend([opening, needed, "; found ", found, "."]);
            }
            Node::Group(Junction::Or, _) if !self.kept => {
                self.out.extend([opening, "either "]);
                self.clause(node);
                self.out.push('.');
            }
            Node::Group(junction, parts) => {
                for part in parts {
                    if self.decides(part) {
                        self.sentences(part);
                        if *junction == Junction::Or {
                            break;
                        }
                    }
                }
            }
        }
    }

    fn clause(&mut self, node: &Node) {
        match node {
            Node::Term(place) => {
                let Evidence { needed, found, .. } = &self.evidence[*place];
                self.out.extend([needed, " (found ", found, ")"]);
            }
            Node::Group(junction, parts) => {
                let mut joint = "";
                for part in parts {
                    if self.decides(part) {
                        self.out.push_str(joint);
                        self.clause(part);
                        joint = if *junction == Junction::And { " and " } else { ", or " };
                    }
                }
            }
        }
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
                return format!("{} {}", if holds { "has" } else { "needs" }, piece.needed);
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
