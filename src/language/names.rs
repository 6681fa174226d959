//! The events that a rule names and reads, and what `it` stands for.

use smol_str::{SmolStr, format_smolstr};

use super::state::{NamedState, State};
use super::tree::{Body, Condition, Count, Goal, Rule, Scope, Window, without_repeats};
use crate::model::{Pattern, Selector};

impl Rule {
    /// Every event that the rule reads, once each: also the ends of its states, and what makes a
    /// device join. `open` leaves out the label.
    pub fn selectors(&self, open: bool) -> Vec<Selector> {
        let mut all = self.named_selectors(open);
        if let Body::Expect { trigger, .. } = &self.body {
            let state = State::of(trigger).map(|state| state.selectors()).unwrap_or_default();
            all.extend(state.into_iter().map(|selector| self.for_any_device(selector)));
        }
        without_repeats(all.into_iter().chain(self.joining_selectors()))
    }

    /// The events that a reader of the rule would list, once each, in the order written.
    pub fn named_selectors(&self, open: bool) -> Vec<Selector> {
        without_repeats(self.as_written(open).into_iter().map(|one| self.for_any_device(one)))
    }

    /// Each comparison that it makes of an event's own value.
    pub fn comparisons(&self) -> Vec<Selector> {
        let readings = self.states().into_iter().filter_map(|state| match state {
            State::Reading(name, test) => {
                Some(Selector { pattern: Pattern::Type(name.clone()), comparison: Some(*test) })
            }
            _ => None,
        });
        let compared = self.as_written(false).into_iter().filter(|one| one.comparison.is_some());
        compared.chain(readings).map(|one| self.for_any_device(one)).collect()
    }

    /// The events of which each one matters, and not only the latest value: those that it counts,
    /// adds up, or compares with another reading.
    pub fn counted_selectors(&self) -> Vec<Selector> {
        let mut all = Vec::new();
        if let Body::Expect { goal, .. } = &self.body
            && !matches!(goal, Goal::Count(Count { at_least: 1, .. }))
        {
            all.extend(goal.counts().into_iter().map(|count| count.selector.clone()));
        }
        self.terms().into_iter().for_each(|term| all.extend(term.counted()));
        let states = self.states().into_iter().filter(|state| !matches!(state, State::Reading(..)));
        all.extend(states.flat_map(State::selectors));
        all.into_iter().map(|one| self.for_any_device(one)).collect()
    }

    /// A device joins with its first event that matches one of these. Empty without `FOR EACH`.
    pub fn joining_selectors(&self) -> Vec<Selector> {
        match &self.scope {
            None => Vec::new(),
            Some(Scope::Tag(tag)) => vec![Pattern::Tag(tag.clone()).into()],
            Some(Scope::Prefix(prefix)) => vec![Pattern::Prefix(prefix.clone()).into()],
            Some(Scope::Device) => {
                let own = self.as_written(false).into_iter().filter(|one| one.pattern.names_it());
                without_repeats(own.map(|one| self.for_any_device(one.pattern.into())))
            }
        }
    }

    /// The rule for one device: `it` replaced, and no `FOR EACH`.
    pub fn for_device(&self, device: &str) -> Self {
        let own = |name: &str| Some(format_smolstr!("{device}:{}", name.strip_prefix("it:")?));
        let rule = self.with_patterns(|pattern| match pattern {
            Pattern::Type(name) => own(name).map(Pattern::Type),
            Pattern::Prefix(prefix) => own(prefix).map(Pattern::Prefix),
            _ => None,
        });
        Self { scope: None, ..rule }
    }

    pub(super) fn for_any_device(&self, mut selector: Selector) -> Selector {
        if self.scope.is_some() && selector.pattern.names_it() {
            selector.pattern = Pattern::AnyDevice(Box::new(selector.pattern));
        }
        selector
    }

    /// With `it:` left as it is.
    pub(super) fn as_written(&self, open: bool) -> Vec<Selector> {
        let mut all: Vec<Selector> =
            self.trigger().filter(|_| !open).into_iter().cloned().collect();
        if let Body::Expect { goal, .. } = &self.body {
            all.extend(goal.counts().into_iter().map(|count| count.selector.clone()));
        }
        for term in self.terms() {
            all.extend(term.state().into_iter().flat_map(State::selectors));
            all.extend(term.counted());
        }
        all.extend(self.guard.iter().flat_map(State::selectors));
        all
    }

    /// A copy in which each name, prefix and tag is what `replace` gives, if anything, and if its
    /// place can take that.
    pub(super) fn with_patterns(&self, replace: impl Fn(&Pattern) -> Option<Pattern>) -> Self {
        let replace = Replacement(&replace);
        let mut rule = self.with_terms(|term| replace.in_term(term));
        match &mut rule.body {
            Body::After { trigger: Some(trigger), .. } | Body::NeverEvent(trigger) => {
                replace.in_selector(trigger);
            }
            Body::Expect { trigger, goal, .. } => {
                replace.in_selector(trigger);
                goal.change_counts(&mut |count| replace.in_selector(&mut count.selector));
            }
            Body::After { trigger: None, .. } | Body::Never(_) => {}
        }
        rule.guard.iter_mut().for_each(|guard| replace.in_state(guard));
        rule
    }
}

impl Condition {
    /// What a term counts or adds up, and what starts its window.
    fn counted(&self) -> impl Iterator<Item = Selector> {
        let own = match self {
            Self::Count(Count { selector, .. }, _) | Self::OnDays(selector, ..) => {
                Some(selector.clone())
            }
            Self::Measure(measure, _) => Some(Pattern::Type(measure.name.clone()).into()),
            _ => None,
        };
        let since = if let Some(Window::Since(selector)) = self.window() {
            Some(selector.clone())
        } else {
            None
        };
        own.into_iter().chain(since)
    }
}

struct Replacement<'a>(&'a dyn Fn(&Pattern) -> Option<Pattern>);

impl Replacement<'_> {
    fn in_selector(&self, selector: &mut Selector) {
        if let Some(pattern) = self.0(&selector.pattern) {
            selector.pattern = pattern;
        }
    }

    fn in_name(&self, name: &mut SmolStr) {
        if let Some(Pattern::Type(new)) = self.0(&Pattern::Type(name.clone())) {
            *name = new;
        }
    }

    fn in_term(&self, term: &mut Condition) {
        if let Some(Some(Window::Since(selector))) = term.window_mut() {
            self.in_selector(selector);
        }
        match term {
            Condition::Count(count, _) => self.in_selector(&mut count.selector),
            Condition::OnDays(selector, ..) => self.in_selector(selector),
            Condition::Measure(measure, _) => self.in_name(&mut measure.name),
            Condition::Now(state) | Condition::For(state, _) | Condition::Of(_, state, _) => {
                self.in_state(state);
            }
            _ => {}
        }
    }

    fn in_state(&self, state: &mut State) {
        match state {
            State::Named(named) => {
                let mut name = named.name();
                self.in_name(&mut name);
                if let Some(new) = NamedState::new(&name) {
                    *named = new;
                }
            }
            State::Reading(name, _) => self.in_name(name),
            State::TwoReadings { left, right, .. } => {
                self.in_name(left);
                self.in_name(right);
            }
            State::Until { begin, end } => {
                self.in_selector(begin);
                self.in_selector(end);
            }
            State::During(_) | State::On(_) => {}
            State::Not(inner) => self.in_state(inner),
            State::Group(_, parts) => parts.iter_mut().for_each(|part| self.in_state(part)),
        }
    }
}
