//! Recognises a message that was stored, but whose acknowledgement never reached the broker.
//!
//! The packet id and a hash of the latest messages are committed with their events, in a ring of
//! small pages, so that a commit rewrites little more than what is new.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::message::Message;
use super::wire::RECEIVE_MAXIMUM;
use crate::store::{RecordWrite, Store, StoreError, Table};

const TABLE: Table = Table("mqtt_received");
const PAGE_LENGTH: usize = 32;
/// The ring reaches back twice as far as the broker may run ahead.
const PAGES: u64 = 64;
const _: () = assert!(PAGES as usize * PAGE_LENGTH >= 2 * RECEIVE_MAXIMUM as usize);

/// A packet id in two bytes, then a CRC-32 of the topic and the payload.
type Fingerprint = [u8; 6];

struct Page {
    number: u64,
    prints: Vec<Fingerprint>,
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct StoredPage {
    number: u64,
    /// In hexadecimal.
    prints: String,
}

#[derive(Default)]
pub struct Dedup {
    pages: VecDeque<Page>,
    /// The first page that has changed since the last [`Dedup::save`].
    unsaved: Option<u64>,
}

impl Dedup {
    pub fn load(store: &Store) -> Result<Self, StoreError> {
        Ok(Self::from_pages(store.records(TABLE)?.into_iter().map(|(_, page)| page).collect()))
    }

    fn from_pages(mut stored: Vec<StoredPage>) -> Self {
        stored.sort_by_key(|page| page.number);
        let pages = stored.into_iter().map(|page| {
            let bytes = hex::decode(page.prints).unwrap_or_default();
            Page { number: page.number, prints: bytes.as_chunks().0.to_vec() }
        });
        Self { pages: pages.collect(), unsaved: None }
    }

    /// Notes a message, and says whether it is new. Only one that the broker flags can be a repeat.
    pub fn admit(&mut self, pkid: u16, duplicate: bool, message: &Message) -> bool {
        let fingerprint = fingerprint(pkid, message);
        let mut latest_first = self.pages.iter().rev().flat_map(|page| page.prints.iter().rev());
        if duplicate
            && latest_first.find(|seen| seen[..2] == fingerprint[..2]) == Some(&fingerprint)
        {
            return false;
        }
        let number = match self.pages.back_mut() {
            Some(page) if page.prints.len() < PAGE_LENGTH => {
                page.prints.push(fingerprint);
                page.number
            }
            last => {
                let number = last.map_or(0, |page| page.number + 1);
                self.pages.push_back(Page { number, prints: vec![fingerprint] });
                number
            }
        };
        if self.pages.len() > PAGES as usize {
            self.pages.pop_front();
        }
        self.unsaved.get_or_insert(number);
        true
    }

    /// Adds what has been noted since the last call. That includes messages which caused no commit
    /// of their own: read again after a later one, an unchanged state would look like a change.
    pub fn save(&mut self, records: &mut Vec<RecordWrite>) {
        records.extend(
            self.take_unsaved().map(|page| RecordWrite::put(TABLE, key(page.number), &page)),
        );
    }

    fn take_unsaved(&mut self) -> impl Iterator<Item = StoredPage> {
        let first = self.unsaved.take().unwrap_or(u64::MAX);
        self.pages.iter().filter(move |page| page.number >= first).map(|page| StoredPage {
            number: page.number,
            prints: hex::encode(page.prints.as_flattened()),
        })
    }

    /// Forgets everything, for a new session, whose packet ids start again.
    pub fn clear(&mut self, records: &mut Vec<RecordWrite>) {
        self.unsaved = None;
        records
            .extend(self.pages.drain(..).map(|page| RecordWrite::delete(TABLE, key(page.number))));
    }
}

fn key(page: u64) -> String {
    format!("{:02}", page % PAGES)
}

fn fingerprint(pkid: u16, message: &Message) -> Fingerprint {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(message.topic.as_bytes());
    hasher.update(&[0]);
    hasher.update(&message.payload);
    let ([a, b], [c, d, e, f]) = (pkid.to_be_bytes(), hasher.finalize().to_be_bytes());
    [a, b, c, d, e, f]
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    fn message(payload: &'static str) -> Message {
        Message { topic: "t".into(), payload: payload.into(), ..Message::default() }
    }

    #[test]
    fn only_a_flagged_copy_of_the_latest_use_of_an_id_is_a_repeat() {
        let mut dedup = Dedup::default();
        assert!(dedup.admit(1, false, &message("a")));
        assert!(!dedup.admit(1, true, &message("a")));
        assert!(dedup.admit(1, false, &message("a")));
        assert!(dedup.admit(2, true, &message("a")));
        assert!(dedup.admit(1, true, &message("b")));
        assert!(dedup.admit(1, true, &message("a")));
        dedup.clear(&mut Vec::new());
        assert!(dedup.admit(1, true, &message("a")));
    }

    #[test]
    fn a_full_window_survives_a_restart_in_bounded_space() {
        let (mut dedup, mut disk) = (Dedup::default(), HashMap::new());
        for pkid in 1..=7000 {
            dedup.admit(pkid, false, &message("a"));
            if pkid % 7 == 0 {
                disk.extend(dedup.take_unsaved().map(|page| (key(page.number), page)));
            }
        }
        assert_eq!(disk.len() as u64, PAGES);
        let mut dedup = Dedup::from_pages(disk.into_values().collect());
        assert!((7000 - RECEIVE_MAXIMUM..=7000).all(|pkid| !dedup.admit(
            pkid,
            true,
            &message("a")
        )));
        assert!(dedup.admit(7001, true, &message("a")));
    }
}
