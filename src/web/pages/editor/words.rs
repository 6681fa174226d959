//! The editor's choices, as values and the words for them.

type Choices = &'static [(&'static str, &'static str)];

/// Value, icon, and the two halves of the label.
pub const SHAPES: [(&str, &str, &str, &str); 4] = [
    ("never", "warn", "Never", "let this be so"),
    ("when", "bolt", "When this,", "require that"),
    ("every", "calendar", "Every day,", "require that"),
    ("expect", "busy", "After this,", "expect that"),
];

pub const NEEDS: Choices = &[("least", "at least"), ("none", "no"), ("fewer", "fewer than")];

pub const WINDOWS: Choices = &[
    ("within", "in the last"),
    ("today", "that day"),
    ("week", "that week"),
    ("month", "that month"),
    ("now", "is so just then"),
    ("since", "since the last"),
    ("ever", "at any time before"),
];

pub const JOINS: Choices = &[("AND", "and also"), ("OR", "or else")];

pub const HOURS: Choices =
    &[("any", "at any time of day"), ("only", "and only between"), ("never", "and never between")];

pub const PERIODS: Choices =
    &[("hourly", "hour"), ("daily", "day"), ("weekly", "week"), ("monthly", "month")];

pub const FREQUENCIES: Choices = &[
    ("", "None: judged on its trigger"),
    ("hourly", "Hourly"),
    ("daily", "Daily"),
    ("weekly", "Weekly"),
    ("monthly", "Monthly"),
];

pub const PRIORITIES: Choices = &[
    ("low", "Low"),
    ("normal", "Normal"),
    ("high", "High"),
    ("critical", "Critical: even in quiet hours"),
];

pub const BACKTEST_DAYS: Choices = &[("7", "7 days"), ("30", "30 days"), ("90", "90 days")];

pub const GRAMMAR: Choices = &[
    ("NEVER door:open FOR 5m", "One alarm while it lasts, and an all-clear"),
    ("NEVER 2h OF tv:on TODAY", "For how long in all"),
    ("FOR EACH #door, … it:open", "Each device by itself"),
    ("… WHILE away:on", "Watch only in that state"),
    ("a AFTER b WITHIN 2h", "Each a needs a b in the 2 hours before it"),
    ("a EXPECT b WITHIN 5m", "Each a must be followed by a b in time"),
    ("3x b", "At least three"),
    ("NOT b TODAY", "None since midnight"),
    ("b SINCE c", "After the latest c"),
    ("(b TODAY) AND c", "Both; OR asks for either"),
    ("DURING 22:00-06:00", "The time of day"),
    ("ON mon-fri", "The day of the week"),
    ("KEPT \"Daily walk\"", "Another contract is not violated"),
    ("door:*  #health", "By the start of the name, or by tag"),
    ("temp > -15", "By value"),
    ("stove:on NOW", "A state, just then"),
    ("TOTAL water > 500 THIS WEEK", "Also AVERAGE and CHANGE IN"),
    ("gym ON 4 DAYS", "On so many different days"),
];
pub const LASTING: Choices = &[
    ("for", "for"),
    ("day", "in all in one day for"),
    ("often", "as often as"),
    ("moment", "even for a moment"),
];
pub const WATCH: Choices =
    &[("always", "at any time"), ("hours", "between"), ("dark", "after dark")];
pub const EACH: Choices = &[
    ("one", "Judge it once"),
    ("device", "Judge each device"),
    ("tag", "Judge each device tagged"),
];
