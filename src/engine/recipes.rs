//! Ready-made contracts to start from. `tests/scenarios/recipes.txt` tries each one.

use jiff::ToSpan;

use crate::model::{ContractSpec, Frequency, Time, TimeZone};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Recipe {
    /// Stable, and safe in a URL.
    pub key: &'static str,
    pub title: &'static str,
    /// What it is for, in a sentence.
    pub purpose: &'static str,
    /// The contract's name.
    pub name: &'static str,
    pub rule: &'static str,
    pub frequency: Option<Frequency>,
    /// The local hour of a daily check that is not at midnight.
    check_hour: Option<i8>,
    pub message: &'static str,
}

impl Recipe {
    /// The contract as it would be saved at `now`.
    pub fn spec(&self, now: Time, zone: &TimeZone) -> ContractSpec {
        let first_check = self.check_hour.and_then(|hour| {
            let days = now.local(zone).date().series(1.day()).take(2);
            days.map(|day| Time::from_local(day.at(hour, 0, 0, 0), zone)).find(|time| now < *time)
        });
        ContractSpec {
            next_run_date: first_check,
            frequency: self.frequency,
            violation_message: Some(self.message.to_owned()),
            ..ContractSpec::new(self.name, self.rule)
        }
    }
}

pub const RECIPES: &[Recipe] = &[
    Recipe {
        key: "games-after-exercise",
        title: "Games after exercise",
        purpose: "Any game needs a workout in the six hours before it.",
        name: "Games after exercise",
        rule: "gaming:* AFTER exercise WITHIN 6h",
        frequency: None,
        check_hour: None,
        message: "No games before a workout",
    },
    Recipe {
        key: "daily-habit",
        title: "A daily habit",
        purpose: "Checks at midnight that you did it that day.",
        name: "Daily exercise",
        rule: "exercise",
        frequency: Some(Frequency::Daily),
        check_hour: None,
        message: "A day went by without exercise",
    },
    Recipe {
        key: "weekly-goal",
        title: "Three times a week",
        purpose: "Counts everything tagged as a workout, from Monday to Sunday.",
        name: "Three workouts a week",
        rule: "3x #workout",
        frequency: Some(Frequency::Weekly),
        check_hour: None,
        message: "Fewer than three workouts last week",
    },
    Recipe {
        key: "no-screens-at-night",
        title: "No screens at night",
        purpose: "Tells you when a screen is on between 22:00 and 06:00.",
        name: "No screens at night",
        rule: "NEVER screen:on DURING 22:00-06:00",
        frequency: None,
        check_hour: None,
        message: "A screen is on at {time}",
    },
    Recipe {
        key: "screen-time",
        title: "Two hours of television a day",
        purpose: "Adds up the time for which it is on, and starts again at midnight.",
        name: "Television time",
        rule: "NEVER 2h OF tv:on TODAY",
        frequency: None,
        check_hour: None,
        message: "That was two hours of television today",
    },
    Recipe {
        key: "missed-dose",
        title: "A missed dose",
        purpose: "Tells you once when the pillbox has stayed shut for 26 hours.",
        name: "Missed dose",
        rule: "pillbox:open EXPECT pillbox:open WITHIN 26h",
        frequency: None,
        check_hour: None,
        message: "The pillbox has not been opened for over a day",
    },
    Recipe {
        key: "doubled-dose",
        title: "A doubled dose",
        purpose: "Tells you when the pillbox is opened again within four hours.",
        name: "Doubled dose",
        rule: "pillbox:open AFTER NOT pillbox:open WITHIN 4h",
        frequency: None,
        check_hour: None,
        message: "The pillbox was opened again at {time}",
    },
    Recipe {
        key: "door-left-open",
        title: "A door left open",
        purpose: "A door that opens must close within five minutes.",
        name: "Door left open",
        rule: "NEVER door:open FOR 5m",
        frequency: None,
        check_hour: None,
        message: "The door has been open for five minutes",
    },
    Recipe {
        key: "any-window-open",
        title: "Any window, with the heating on",
        purpose: "One contract for every window, which names the one that is open.",
        name: "Window open while heating",
        rule: "FOR EACH #window, NEVER it:open FOR 15m WHILE heating:on",
        frequency: None,
        check_hour: None,
        message: "{device} is open with the heating on",
    },
    Recipe {
        key: "low-battery",
        title: "Any battery running low",
        purpose: "Covers each device that reports a battery, also those that you add later.",
        name: "Low battery",
        rule: "FOR EACH device, NEVER it:battery < 15",
        frequency: None,
        check_hour: None,
        message: "The battery of {device} is at {value}%",
    },
    Recipe {
        key: "stove-left-on",
        title: "Leaving with the stove on",
        purpose: "Tells you as you lock the door that the stove is still on.",
        name: "Stove off before leaving",
        rule: "door:locked AFTER NOT stove:on NOW",
        frequency: None,
        check_hour: None,
        message: "The stove is still on",
    },
    Recipe {
        key: "warm-freezer",
        title: "A warm freezer",
        purpose: "Allows for an open lid, but not for 20 minutes above -15 degrees.",
        name: "Warm freezer",
        rule: "NEVER freezer:temp > -15 FOR 20m",
        frequency: None,
        check_hour: None,
        message: "The freezer is at {value} degrees and has not cooled down",
    },
    Recipe {
        key: "laundry-left",
        title: "Laundry left in the washer",
        purpose: "A finished load must come out within two hours.",
        name: "Laundry left in the washer",
        rule: "washer:done EXPECT washer:emptied WITHIN 2h",
        frequency: None,
        check_hour: None,
        message: "The laundry is still in the washer",
    },
    Recipe {
        key: "missed-backup",
        title: "A backup that did not run",
        purpose: "Expects a backup every 25 hours, starting from when you save it.",
        name: "Nightly backup",
        rule: "backup:done EXPECT backup:done WITHIN 25h",
        frequency: None,
        check_hour: None,
        message: "The backup has not run",
    },
    Recipe {
        key: "pump-cycling",
        title: "A pump cycling too often",
        purpose: "A sixth start within an hour points to a leak or a failed pressure tank.",
        name: "Pump cycling too often",
        rule: "NEVER 6x pump:start WITHIN 1h",
        frequency: None,
        check_hour: None,
        message: "The pump has started more than five times in an hour",
    },
    Recipe {
        key: "no-movement",
        title: "No movement all morning",
        purpose: "Checks at 11:00 that someone has moved about since 06:00.",
        name: "Up and about",
        rule: "motion:* WITHIN 5h",
        frequency: Some(Frequency::Daily),
        check_hour: Some(11),
        message: "Nobody has moved about this morning",
    },
];
