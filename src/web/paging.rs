//! Lists, a page at a time and newest first.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::model::Invalid;

const USUAL_LIMIT: usize = 100;
const LARGEST_LIMIT: usize = 1000;

#[derive(Debug, Clone, Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// The most items to give: up to 1000, and 100 when absent.
    pub limit: Option<usize>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
}

impl Paging {
    pub fn limit(&self) -> Result<usize, Invalid> {
        match self.limit.unwrap_or(USUAL_LIMIT) {
            0 => {
                Err(Invalid::field("limit", format!("`limit` must be from 1 to {LARGEST_LIMIT}.")))
            }
            limit => Ok(limit.min(LARGEST_LIMIT)),
        }
    }

    pub fn cursor<T>(&self, read: impl FnOnce(&str) -> Option<T>) -> Result<Option<T>, Invalid> {
        let unreadable = || {
            Invalid::field(
                "cursor",
                "`cursor` is not one of this list's. Pass the `next` of the page before, unchanged.",
            )
        };
        self.cursor.as_deref().map(|cursor| read(cursor).ok_or_else(unreadable)).transpose()
    }
}

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The `cursor` for the next page, or null on the last.
    pub next: Option<String>,
}

impl<T> Page<T> {
    pub fn whole(items: Vec<T>) -> Self {
        Self { items, next: None }
    }

    /// Pages a list that is held in memory.
    pub fn by_id(
        mut items: Vec<T>,
        paging: &Paging,
        id: impl Fn(&T) -> u64,
    ) -> Result<Self, Invalid> {
        let limit = paging.limit()?;
        if let Some(before) = paging.cursor(|cursor| cursor.parse::<u64>().ok())? {
            items.retain(|item| id(item) < before);
        }
        items.sort_by_key(|item| std::cmp::Reverse(id(item)));
        // Items with one id, such as a contract's alerts for each device, stay on one page.
        let last = items.get(limit - 1).map(&id);
        let end = items.partition_point(|item| Some(id(item)) >= last);
        let more = items.len() > end;
        items.truncate(end);
        let next = items.last().filter(|_| more).map(|last| id(last).to_string());
        Ok(Self { items, next })
    }
}
