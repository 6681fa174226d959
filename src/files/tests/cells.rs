//! Dates and numbers, and how a file's rows settle those with two readings.

use super::*;

fn column(cells: &[&str], row: impl Fn(&str) -> String) -> String {
    cells.iter().fold("time;event;value\n".to_owned(), |file, cell| file + &row(cell) + "\n")
}

fn times(cells: &[&str], flags: &str) -> Result<Vec<String>, Invalid> {
    let (events, _) = read(column(cells, |cell| format!("{cell};a")), flags)?;
    Ok(events.iter().map(|event| event.timestamp.local(&berlin()).to_string()).collect())
}

fn values(cells: &[&str], flags: &str) -> Result<Vec<Option<f64>>, Invalid> {
    let (events, _) = read(column(cells, |cell| format!("2025-01-15;a;{cell}")), flags)?;
    Ok(events.iter().map(|event| event.value).collect())
}

#[test]
fn reads_each_way_of_writing_a_time() {
    for written in [
        "2025-01-15T12:00:00Z",
        "2025-01-15 13:00:00 +0100",
        "2025-01-15 12:00:00 UTC",
        "2025-01-15 1:00 PM",
        "2025/1/15 13:00",
        "15.01.2025, 13:00:00,000",
        "15-01-2025 13:00",
        "1/15/25 1:00:00\u{202f}p.m.",
        "15 Jan 2025 1pm",
        "January 15, 2025 at 01:00PM",
        "Wed, 15 Jan 2025 12:00:00 GMT",
        "1736942400",
        "1736942400000",
    ] {
        assert_eq!(times(&[written], "").unwrap(), ["2025-01-15T13:00:00"], "{written}");
    }
    assert_eq!(
        times(&["5/5/2025 12:30 AM", "5/5/2025 12:30 PM"], "").unwrap(),
        ["2025-05-05T00:30:00", "2025-05-05T12:30:00"]
    );
    assert_eq!(times(&["2025-01-15 12:00"], "--time-zone UTC").unwrap(), ["2025-01-15T13:00:00"]);
    for bad in [
        "30.02.2025",
        "1/15/2025 13:00 PM",
        "2025-01-15 25:00",
        "2025-01-15 13:00 EST",
        "13:00",
        "NaN",
    ] {
        assert!(times(&[bad], "").unwrap_err().message.starts_with("Line 2: "), "{bad}");
    }
}

#[test]
fn a_later_row_or_a_flag_settles_day_against_month() {
    let (february, january) = ("2025-02-01T00:00:00", "2025-01-02T00:00:00");
    assert_eq!(
        times(&["2024-12-31", "01/02/2025", "13/02/2025"], "").unwrap()[..2],
        ["2024-12-31T00:00:00", february]
    );
    assert_eq!(times(&["01/02/2025", "02/13/2025"], "").unwrap()[0], january);
    assert_eq!(times(&["01/02/2025"], "--date-order dmy").unwrap(), [february]);
    assert_eq!(times(&["25/01/02"], "--date-order ymd").unwrap(), [january]);
    assert_eq!(
        times(&["05/05/2025", "01/02/2025"], "--skip-bad-rows").unwrap_err(),
        Invalid::field(
            "date_order",
            "Line 3: \"01/02/2025\" could be 1 February or 2 January, and no row settles it. Say which with --date-order dmy or --date-order mdy."
        )
    );
    let clash = times(&["13/02/2025", "02/14/2025"], "").unwrap_err().message;
    assert!(clash.starts_with("Line 3: \"02/14/2025\" has the month first"), "{clash}");
}

#[test]
fn a_number_that_may_be_a_date_is_not_taken_for_1970() {
    for (written, kind) in [("45672.541667", "spreadsheet"), ("202501151300", "date")] {
        let flag = format!("--numeric-times {kind}");
        assert!(times(&[written], "").unwrap_err().message.contains(&flag));
        assert_eq!(times(&[written], &flag).unwrap(), ["2025-01-15T13:00:00"]);
    }
    assert_eq!(times(&["43200", "0"], "").unwrap(), ["1970-01-01T13:00:00", "1970-01-01T01:00:00"]);
}

#[test]
fn reads_each_way_of_writing_a_number() {
    for written in [
        "-1234.5",
        "-1234,5",
        "-1,234.5",
        "-1.234,5",
        "−1\u{a0}234,5",
        "(1234.5)",
        "1'234.5-",
        "-1,2345E+03",
        "-１２３４.５",
    ] {
        assert_eq!(values(&[written], ""), Ok(vec![Some(-1234.5)]), "{written}");
    }
    assert_eq!(values(&["", "n/a", "0,125"], ""), Ok(vec![None, None, Some(0.125)]));
    assert_eq!(values(&["warm"], "--value-column none"), Ok(vec![None]));
    for bad in ["inf", "1,2,3", "1.2.3", "12 5", "#DIV/0!", "about 5", "1e999"] {
        assert!(values(&[bad], "").unwrap_err().message.contains("is not a number"), "{bad}");
    }
}

#[test]
fn a_later_row_or_a_flag_settles_the_decimal_mark() {
    assert_eq!(values(&["1.234", "2,5"], ""), Ok(vec![Some(1234.0), Some(2.5)]));
    assert_eq!(values(&["1.234", "2.5"], ""), Ok(vec![Some(1.234), Some(2.5)]));
    assert_eq!(values(&["1,234"], "--decimal comma"), Ok(vec![Some(1.234)]));
    for doubtful in ["1.234", "1,234"] {
        assert_eq!(values(&["7", doubtful], "").unwrap_err().field.unwrap(), "decimal");
    }
    assert_eq!(events("time,event,value\n1,a,1.234", "")[0].value, Some(1.234));
}

#[test]
fn two_doubts_in_one_file_are_both_settled() {
    let file = "time;event;value\n01.02.2025;a;1.234\n02.02.2025;b;0,5\n13.02.2025;c;";
    let events = events(file, "");
    assert_eq!((lines(&events), events[0].value), (vec![2, 3, 4], Some(1234.0)));
}

#[test]
fn a_short_iso_date_is_not_taken_for_another_year() {
    let doubt = times(&["25-01-15 13:00"], "").unwrap_err().message;
    assert!(doubt.contains("could start or end with its year"), "{doubt}");
    for (written, flags) in
        [("25-01-15", "--date-order ymd"), ("15-01-25", "--date-order dmy"), ("15.01.25", "")]
    {
        assert_eq!(times(&[written], flags).unwrap(), ["2025-01-15T00:00:00"], "{written}");
    }
}

#[test]
fn a_day_is_the_date_unless_there_is_one() {
    for file in
        ["Day,Date,Time,Event\nWed,2025-01-15,13:00,a", "Day,Time,Event\n2025-01-15,13:00,a"]
    {
        assert_eq!(events(file, "")[0].timestamp.unix_seconds(), 1_736_942_400, "{file}");
    }
}
