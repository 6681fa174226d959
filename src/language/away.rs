//! The guard that keeps a contract quiet while nobody is at home.

use super::state::{Junction, NamedState, State};
use super::tree::Rule;

/// What the Away switch logs, on and then off.
pub const AWAY: [&str; 2] = ["away:on", "away:off"];

fn is_the_guard(state: &State) -> bool {
    matches!(state, State::Not(inner) if matches!(&**inner, State::Named(named) if named.name() == AWAY[0]))
}

impl Rule {
    fn guards(&self) -> &[State] {
        match &self.guard {
            Some(State::Group(Junction::And, parts)) => parts,
            guard => guard.as_slice(),
        }
    }

    pub fn rests_while_away(&self) -> bool {
        self.guards().iter().any(is_the_guard)
    }

    /// A copy with the guard, or without it.
    pub fn resting_while_away(&self, rests: bool) -> Self {
        let mut guards: Vec<State> =
            self.guards().iter().filter(|one| !is_the_guard(one)).cloned().collect();
        let away = NamedState::new(AWAY[0]).filter(|_| rests);
        guards.extend(away.map(|away| State::Not(Box::new(State::Named(away)))));
        let guard =
            if guards.len() > 1 { Some(State::Group(Junction::And, guards)) } else { guards.pop() };
        Self { guard, ..self.clone() }
    }
}

#[cfg(test)]
mod tests {
    use crate::language::parse;

    #[test]
    fn the_guard_joins_any_other_and_comes_off_again() {
        for text in [
            "exercise",
            "a AFTER b OR c",
            "NEVER door:open FOR 5m DURING 22:00-06:00 ON sat WHILE heating:on",
            "FOR EACH device, it:seen EXPECT it:seen WITHIN 1d WHILE (a:on OR b:on)",
        ] {
            let rule = parse(text).unwrap();
            let resting = parse(&rule.resting_while_away(true).to_string()).unwrap();
            assert!(resting.rests_while_away() && !rule.rests_while_away(), "{text}");
            assert_eq!(resting.resting_while_away(false), rule);
        }
    }
}
