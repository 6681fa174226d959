use std::fs::File;
use std::io::Write;

use super::*;
use crate::files::whole::read_in_parts;

fn saved(bytes: &[u8]) -> File {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(bytes).unwrap();
    file
}

fn row(time: &str) -> String {
    format!("{{\"time\": \"{time}\", \"event\": \"küche\"}}\r\n\n")
}

#[test]
fn parts_give_the_same_events_and_lines_as_one_reader() {
    let text: String = (0..20).map(|second| row(&second.to_string())).collect();
    for cores in 2..6 {
        let parts = read_in_parts(&saved(text.as_bytes()), cores, &options(""), &berlin(), &|_| {});
        assert_eq!(parts, Some(events(&text, "")));
    }
}

#[test]
fn whatever_one_part_cannot_know_is_left_to_one_reader() {
    let halves =
        |first, second| [row(first).repeat(4), row(second).repeat(3)].concat().into_bytes();
    let nested = format!(
        "{{\"time\": 1, \"event\": \"a\", \"x\": [\n{}{{}}]}}",
        "{\"time\": 2, \"event\": \"b\"},\n".repeat(6)
    );
    for bytes in [
        halves("13/02/2025", "01/02/2025"),
        halves("13/02/2025", "02/13/2025"),
        halves("2025-02-13", "tomorrow!!"),
        [&halves("1", "2")[..], b"{\"time\": 3, \"event\": \"k\xFCche\"}"].concat(),
        nested.into_bytes(),
    ] {
        let file = saved(&bytes);
        assert_eq!(read_in_parts(&file, 2, &options(""), &berlin(), &|_| {}), None);
        assert_eq!(read_whole(&file, &options(""), &berlin(), |_| {}), read(bytes, ""));
    }
}
