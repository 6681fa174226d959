//! Turns a contact's raw edges into the levels at which it settles.

use std::time::Duration;

use super::types::{Edge, Level};

pub struct Debounce {
    period: Duration,
    reported: Option<Level>,
    latest: Level,
    /// The stamp of the edge that led to `latest`; none when that level was read instead.
    since: Option<Duration>,
}

impl Debounce {
    /// The level at the start is reported too, once it has lasted.
    pub fn new(period: Duration, level: Level) -> Self {
        Self { period, reported: None, latest: level, since: None }
    }

    /// Takes an edge. Its stamp may show that the level before it had settled, which keeps a press
    /// whose edges were all read late.
    pub fn edge(&mut self, edge: Edge) -> Option<Level> {
        let lasted = self.since.is_some_and(|since| edge.at.saturating_sub(since) >= self.period);
        let settled = if lasted { self.settle() } else { None };
        (self.latest, self.since) = (edge.level, Some(edge.at));
        settled
    }

    /// Takes the pin's level after a period with no edge. A surprise means that an edge was lost,
    /// and must last a period of its own.
    pub fn quiet(&mut self, level: Level) -> Option<Level> {
        if level == self.latest {
            return self.settle();
        }
        (self.latest, self.since) = (level, None);
        None
    }

    pub fn is_settled(&self) -> bool {
        self.reported == Some(self.latest)
    }

    fn settle(&mut self) -> Option<Level> {
        (self.reported.replace(self.latest) != Some(self.latest)).then_some(self.latest)
    }
}

#[cfg(test)]
mod tests {
    use super::Level::{High, Low};
    use super::*;

    const PERIOD: u64 = 50;
    /// A press and a release that both bounce, then a lone spike.
    const BOUNCY: [(u64, Level); 8] = [
        (0, Low),
        (2, High),
        (5, Low),
        (300, High),
        (302, Low),
        (304, High),
        (900, Low),
        (903, High),
    ];

    fn idle_high() -> Debounce {
        let mut debounce = Debounce::new(Duration::from_millis(PERIOD), High);
        assert_eq!(debounce.quiet(High), Some(High), "the level at the start");
        debounce
    }

    fn edge((millis, level): (u64, Level)) -> Edge {
        Edge { level, at: Duration::from_millis(millis) }
    }

    /// What a reader that is never late reports, and when.
    fn replay(edges: &[(u64, Level)]) -> Vec<(u64, Level)> {
        let mut debounce = idle_high();
        let mut reports = Vec::new();
        for (index, &(at, level)) in edges.iter().enumerate() {
            reports.extend(debounce.edge(edge((at, level))).map(|settled| (at, settled)));
            if edges.get(index + 1).is_none_or(|next| next.0 >= at + PERIOD) {
                reports.extend(debounce.quiet(level).map(|settled| (at + PERIOD, settled)));
            }
        }
        reports
    }

    #[test]
    fn bounce_gives_one_press_and_one_release_and_a_spike_nothing() {
        assert_eq!(replay(&BOUNCY), [(55, Low), (354, High)]);
    }

    #[test]
    fn a_level_must_last_the_whole_period() {
        assert_eq!(replay(&[(0, Low), (49, High)]), []);
        assert_eq!(replay(&[(0, Low), (50, High)]), [(50, Low), (100, High)]);
    }

    #[test]
    fn edges_that_are_read_late_give_the_same_levels() {
        let mut debounce = idle_high();
        let levels: Vec<_> = BOUNCY.into_iter().filter_map(|e| debounce.edge(edge(e))).collect();
        assert_eq!(levels, [Low, High]);
        assert!(debounce.is_settled());
    }

    #[test]
    fn a_lost_edge_is_made_good_by_reading_the_pin() {
        let mut debounce = idle_high();
        debounce.edge(edge((0, Low)));
        debounce.edge(edge((2, High)));
        assert_eq!([debounce.quiet(Low), debounce.quiet(Low)], [None, Some(Low)]);
    }

    #[test]
    fn a_pin_that_is_still_rising_at_the_start_reports_only_where_it_ends() {
        let mut debounce = Debounce::new(Duration::from_millis(PERIOD), Low);
        assert_eq!(debounce.edge(edge((7_000, High))), None);
        assert_eq!(debounce.quiet(High), Some(High));
    }
}
