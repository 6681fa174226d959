//! Reads all history slowly, to find damage before that part is needed.

use std::time::Duration;

use tokio::time::sleep;

use super::blocking;
use crate::store::{Store, StoreError};

const ITEMS: usize = 512;
const REST: Duration = Duration::from_millis(250);
const EVERY: Duration = Duration::from_secs(24 * 3600);

/// A read that meets damage has the store repaired, so reading is all that this need do.
pub async fn scrub(store: Store) {
    type Page = fn(&Store, u64) -> Result<Option<u64>, StoreError>;
    let pages: [Page; 2] = [
        |store, after| Ok(store.events_after(after, None, ITEMS)?.last().map(|event| event.id)),
        |store, after| Ok(store.verdicts_after(after, ITEMS)?.last().map(|verdict| verdict.id)),
    ];
    loop {
        let head = store.head();
        for (page, end) in pages.into_iter().zip([head.last_event, head.last_verdict]) {
            let mut next = Some(0);
            while let Some(after) = next.filter(|after| *after < end) {
                sleep(REST).await;
                let store = store.clone();
                next = blocking(move || Ok(page(&store, after)?)).await.unwrap_or_default();
            }
        }
        sleep(EVERY).await;
    }
}
