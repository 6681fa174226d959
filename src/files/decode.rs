//! Turns a file's bytes into text, whichever common encoding it was saved in.

use std::io::{self, Cursor, Read, Seek};

use encoding_rs::{Decoder, DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::model::{Invalid, text};

const CHUNK_BYTES: usize = 64 * 1024;
/// Far above the largest event or contract, so that a file with no line ends cannot fill memory.
const MOST_UNREAD_BYTES: usize = 1024 * 1024;
/// Western words hardly ever have this many accented letters in a row; other scripts always do.
const FOREIGN_RUN: usize = 4;
const NOT_TEXT: [(&[u8], &str); 5] = [
    (b"PK\x03\x04", "a workbook or a zip archive. Save the sheet as CSV, or unpack it"),
    (b"\xD0\xCF\x11\xE0", "an Excel workbook. Save the sheet as CSV"),
    (b"\x1F\x8B", "compressed. Unpack it first, or use `sentinel restore` if it is a backup"),
    (b"SQLite format", "a database. Export its rows as CSV"),
    (b"%PDF-", "a PDF. Use CSV or JSON"),
];

/// Reads UTF-8 and UTF-16, with or without a byte-order mark, and Windows-1252.
pub fn decode_text(bytes: &[u8]) -> Result<String, Invalid> {
    let mut source = Cursor::new(bytes);
    let encoding = detect(&mut source, "")?;
    let mut text = Text::new(&mut source, encoding)?;
    let mut whole = String::new();
    while text.read_more()? {
        whole.push_str(text.unread());
        text.consume(text.unread().len());
    }
    Ok(whole)
}

pub fn encoding_of(
    source: &mut (impl Read + Seek),
    given: Option<&str>,
) -> Result<&'static Encoding, Invalid> {
    let Some(label) = given else {
        return detect(source, ", or name its encoding with --encoding, such as windows-1251");
    };
    Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
        let label = text::shorten(label, 60);
        let cure = "Use a name such as utf-8, windows-1251 or shift_jis";
        Invalid::field("encoding", format!("\"{label}\" is not an encoding. {cure}."))
    })
}

fn detect(source: &mut (impl Read + Seek), other_cure: &str) -> Result<&'static Encoding, Invalid> {
    source.rewind().map_err(unreadable)?;
    let mut chunk = Vec::new();
    read_chunk(source, &mut chunk)?;
    if let Some((_, what)) = NOT_TEXT.iter().find(|(magic, _)| chunk.starts_with(magic)) {
        return Err(Invalid::new(format!("This file is {what}.")));
    }
    match (Encoding::for_bom(&chunk), &chunk[..]) {
        (Some((marked, _)), _) => return Ok(marked),
        (None, [0, 1..=255, ..]) => return Ok(UTF_16BE),
        (None, [1..=255, 0, ..]) => return Ok(UTF_16LE),
        (None, _) => {}
    }
    let mut evidence = Evidence::default();
    loop {
        // A chunk may end within a character, which then starts the next one.
        let unfinished = chunk.iter().rev().take(4).position(|byte| byte & 0xC0 == 0xC0);
        let whole = chunk.len() - unfinished.map_or(0, |from_end| from_end + 1);
        evidence.take(&chunk[..whole]);
        chunk.drain(..whole);
        if read_chunk(source, &mut chunk)? == 0 {
            evidence.take(&chunk);
            return evidence.conclusion(other_cure);
        }
    }
}

/// Evidence for and against UTF-8 and Windows-1252.
#[derive(Default)]
struct Evidence {
    lines_passed: usize,
    first_line_not_utf8: Option<usize>,
    /// It has letters in UTF-8, or in a code page for another script.
    not_western: bool,
}

impl Evidence {
    fn take(&mut self, bytes: &[u8]) {
        let line_ends = |bytes: &[u8]| memchr::memchr_iter(b'\n', bytes).count();
        if !bytes.is_ascii() {
            let sound = Encoding::utf8_valid_up_to(bytes);
            if sound < bytes.len() {
                let line = self.lines_passed + line_ends(&bytes[..sound]) + 1;
                self.first_line_not_utf8.get_or_insert(line);
            }
            self.not_western = self.not_western
                || bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii())
                || bytes.split(u8::is_ascii).any(|run| run.len() >= FOREIGN_RUN);
        }
        self.lines_passed += line_ends(bytes);
    }

    fn conclusion(self, other_cure: &str) -> Result<&'static Encoding, Invalid> {
        match self.first_line_not_utf8 {
            None => Ok(UTF_8),
            Some(_) if !self.not_western => Ok(WINDOWS_1252),
            Some(line) => Err(Invalid::field(
                "encoding",
                format!(
                    "Line {line}: This is not UTF-8, and the file does not look like Windows-1252 either. Save it as UTF-8{other_cure}."
                ),
            )),
        }
    }
}

fn read_chunk(source: &mut dyn Read, onto: &mut Vec<u8>) -> Result<usize, Invalid> {
    onto.reserve(CHUNK_BYTES);
    source.take(CHUNK_BYTES as u64).read_to_end(onto).map_err(unreadable)
}

fn unreadable(error: io::Error) -> Invalid {
    Invalid::new(format!("The file cannot be read: {error}."))
}

/// A moving window on a file's text, which knows its line number.
pub struct Text<'a> {
    source: &'a mut dyn Read,
    decoder: Decoder,
    bytes: Vec<u8>,
    window: String,
    consumed: usize,
    ended: bool,
    line: u64,
    after_return: bool,
}

impl<'a> Text<'a> {
    pub fn new(
        source: &'a mut (impl Read + Seek),
        encoding: &'static Encoding,
    ) -> Result<Self, Invalid> {
        source.rewind().map_err(unreadable)?;
        Ok(Self {
            source,
            decoder: encoding.new_decoder(),
            bytes: Vec::new(),
            window: String::new(),
            consumed: 0,
            ended: false,
            line: 1,
            after_return: false,
        })
    }

    pub fn unread(&self) -> &str {
        &self.window[self.consumed..]
    }

    /// The line on which the unread text starts.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Whether the unread text is all that is left of the file.
    pub fn is_last(&self) -> bool {
        self.ended
    }

    pub fn consume(&mut self, bytes: usize) {
        let passed = &self.window.as_bytes()[self.consumed..][..bytes];
        for at in memchr::memchr2_iter(b'\n', b'\r', passed) {
            let after_return =
                at.checked_sub(1).map_or(self.after_return, |at| passed[at] == b'\r');
            self.line += u64::from(passed[at] == b'\r' || !after_return);
        }
        self.after_return = passed.last().map_or(self.after_return, |last| *last == b'\r');
        self.consumed += bytes;
    }

    /// Lengthens the unread text, unless the file has ended.
    pub fn read_more(&mut self) -> Result<bool, Invalid> {
        if self.ended {
            return Ok(false);
        }
        if self.unread().len() > MOST_UNREAD_BYTES {
            let cure = "Look for a quote or bracket that is never closed";
            return Err(self.refusal(format!("This row runs on for over 1 MB. {cure}.")));
        }
        self.window.drain(..std::mem::take(&mut self.consumed));
        self.bytes.clear();
        self.ended = read_chunk(self.source, &mut self.bytes)? < CHUNK_BYTES;
        let room = self.decoder.max_utf8_buffer_length_without_replacement(self.bytes.len());
        self.window.reserve(room.unwrap_or_default());
        let (outcome, _) = self.decoder.decode_to_string_without_replacement(
            &self.bytes,
            &mut self.window,
            self.ended,
        );
        if outcome != DecoderResult::InputEmpty {
            self.consume(self.window.len());
            let encoding = self.decoder.encoding().name();
            return Err(
                self.refusal(format!("This is not {encoding} text. Save the file as UTF-8."))
            );
        }
        Ok(true)
    }

    /// The length of the next line with its end; 0 when the file is at its end.
    pub fn line_length(&mut self) -> Result<usize, Invalid> {
        loop {
            match memchr::memchr2(b'\n', b'\r', self.unread().as_bytes()) {
                Some(end) => return Ok(end + 1),
                None if self.read_more()? => {}
                None => return Ok(self.unread().len()),
            }
        }
    }

    pub fn refusal(&self, message: impl Into<String>) -> Invalid {
        at_line(self.line, Invalid::new(message))
    }
}

pub fn at_line(line: u64, refusal: Invalid) -> Invalid {
    Invalid { message: printable(&refusal.message), ..refusal }.at(format_args!("Line {line}"))
}

/// A message that quotes a file must not carry that file's control codes to a terminal.
pub fn printable(message: &str) -> String {
    message.replace(char::is_control, "\u{FFFD}")
}
