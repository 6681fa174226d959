//! The waits between attempts at something that keeps failing.

use std::time::Duration;

/// Each wait is twice the last, up to a limit.
#[derive(Debug, Clone, Copy)]
pub struct Backoff {
    first: Duration,
    longest: Duration,
    failures: u32,
}

impl Backoff {
    pub const fn new(first: Duration, longest: Duration) -> Self {
        Self { first, longest, failures: 0 }
    }

    /// Counts a failure, and gives the wait that follows it.
    pub fn next_wait(&mut self) -> Duration {
        self.failures = self.failures.saturating_add(1);
        self.wait_after(self.failures)
    }

    /// For a caller that counts the failures itself.
    pub fn wait_after(&self, failures: u32) -> Duration {
        let factor = failures.checked_sub(1).map_or(0, |doublings| 2_u32.saturating_pow(doublings));
        self.first.saturating_mul(factor).min(self.longest)
    }

    pub fn reset(&mut self) {
        self.failures = 0;
    }
}

/// Takes off up to a quarter, so that clients who failed together do not return together.
pub fn jittered(wait: Duration) -> Duration {
    wait.mul_f64(1.0 - fastrand::f64() / 4.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_up_to_the_limit_and_start_again_after_a_reset() {
        let mut backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(5));
        assert_eq!([(); 5].map(|()| backoff.next_wait().as_secs()), [1, 2, 4, 5, 5]);
        backoff.reset();
        assert_eq!(backoff.next_wait().as_secs(), 1);
        assert_eq!([0, u32::MAX].map(|failures| backoff.wait_after(failures).as_secs()), [0, 5]);
        assert!((750..=1000).contains(&jittered(Duration::from_secs(1)).as_millis()));
    }
}
