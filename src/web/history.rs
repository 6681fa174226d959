//! Filtered pages of the stored events and verdicts.

use std::ops::{ControlFlow, Range};

use serde::Deserialize;
use utoipa::IntoParams;

use super::{ApiError, App, Page, Paging};
use crate::model::{
    ContractId, Event, EventQuery, History, Invalid, Order, Pattern, Position, Scan, Selector,
    Time, Verdict, VerdictQuery, text,
};

/// A page ends early once it holds this much text, so that long descriptions take little memory.
const PAGE_TEXT_BYTES: usize = 1024 * 1024;

#[derive(Debug, Clone, Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct EventFilter {
    /// An event type, or the start of one followed by `*`.
    #[serde(rename = "type", alias = "event_type")]
    pub event_type: Option<String>,
    pub tag: Option<String>,
    /// From this time on.
    pub since: Option<Time>,
    /// Before this time.
    pub until: Option<Time>,
}

#[derive(Debug, Clone, Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct VerdictFilter {
    /// A contract's id or name.
    pub contract: Option<String>,
    pub kept: Option<bool>,
    /// From this time on.
    pub since: Option<Time>,
    /// Before this time.
    pub until: Option<Time>,
}

/// Newest first.
pub async fn events(
    app: &App,
    filter: EventFilter,
    paging: Paging,
) -> Result<Page<Event>, ApiError> {
    events_up_to(paging.limit()?, Order::NewestFirst, app, filter, paging).await
}

pub async fn events_up_to(
    limit: usize,
    order: Order,
    app: &App,
    filter: EventFilter,
    paging: Paging,
) -> Result<Page<Event>, ApiError> {
    let range = range(filter.since, filter.until, &paging, order)?;
    let mut page = PageBuilder::new(limit);
    let by_type =
        text::optional(filter.event_type.as_deref()).map(|name| match name.strip_suffix('*') {
            Some(prefix) => Pattern::Prefix(prefix.into()),
            None => Pattern::named(&name),
        });
    let by_tag = text::optional(filter.tag.as_deref()).map(|tag| Pattern::Tag(tag.into()));
    app.read(move |store| {
        // The store can skip by one pattern; the tag is then checked here.
        let selector = by_type.or(by_tag.clone()).map(Selector::from);
        let any_of = selector.as_ref().map(std::slice::from_ref);
        store.scan_events(&EventQuery { any_of, range, order }, &mut |event| {
            if by_tag.as_ref().is_some_and(|tag| !tag.matches(event)) {
                return ControlFlow::Continue(());
            }
            let tags: usize = event.tags.iter().map(|tag| tag.len()).sum();
            page.add(
                event,
                event.position(),
                tags + event.description.as_ref().map_or(0, String::len),
            )
        })?;
        Ok(page.page)
    })
    .await
}

pub async fn verdicts(
    app: &App,
    filter: VerdictFilter,
    paging: Paging,
) -> Result<Page<Verdict>, ApiError> {
    let query = VerdictQuery {
        contract: filter.contract.map(|wanted| contract_id(app, &wanted)).transpose()?,
        device: None,
        kept: filter.kept,
        range: range(filter.since, filter.until, &paging, Order::NewestFirst)?,
        order: Order::NewestFirst,
    };
    let mut page = PageBuilder::new(paging.limit()?);
    app.read(move |store| {
        store.scan_verdicts(&query, &mut |verdict| {
            page.add(verdict, verdict.position(), verdict.because.len())
        })?;
        Ok(page.page)
    })
    .await
}

/// An id need not be a present contract's, because verdicts outlive their contract.
fn contract_id(app: &App, wanted: &str) -> Result<ContractId, Invalid> {
    let wanted = text::normalise(wanted);
    let definitions = app.pipeline.definitions().borrow().clone();
    let number = wanted.parse().ok();
    let by_id = definitions.iter().find(|one| Some(one.id) == number);
    let present = by_id.or_else(|| definitions.iter().find(|one| one.spec.name == wanted));
    present.map(|one| one.id).or(number).ok_or_else(|| {
        let cure =
            match text::closest(&wanted, definitions.iter().map(|one| one.spec.name.as_str())) {
                Some(likely) => format!("Did you mean \"{likely}\"?"),
                None => "Give a contract's name or id.".to_owned(),
            };
        Invalid::field(
            "contract",
            format!("No contract is called \"{}\". {cure}", text::shorten(&wanted, 60)),
        )
    })
}

/// A cursor is a whole position, so that it holds among equal timestamps and new arrivals.
pub fn cursor(position: Position) -> String {
    format!("{}_{}", position.time.0, position.id)
}

fn range(
    since: Option<Time>,
    until: Option<Time>,
    paging: &Paging,
    order: Order,
) -> Result<Range<Position>, Invalid> {
    let start = since.map_or(Position::FIRST, Position::start_of);
    let end = until.map_or(Position::LAST, Position::start_of);
    if end < start {
        return Err(Invalid::field("until", "`until` is before `since`. Swap them."));
    }
    let cursor = paging.cursor(|cursor| {
        let (time, id) = cursor.split_once('_')?;
        Some(Position { time: Time(time.parse().ok()?), id: id.parse().ok()? })
    })?;
    Ok(match (cursor, order) {
        (None, _) => start..end,
        (Some(last), Order::NewestFirst) => start..last.clamp(start, end),
        (Some(last), Order::OldestFirst) => last.next().clamp(start, end)..end,
    })
}

struct PageBuilder<T> {
    page: Page<T>,
    limit: usize,
    text_bytes: usize,
    last: Position,
}

impl<T: Clone> PageBuilder<T> {
    fn new(limit: usize) -> Self {
        Self { page: Page::whole(Vec::new()), limit, text_bytes: 0, last: Position::LAST }
    }

    fn add(&mut self, item: &T, position: Position, text_bytes: usize) -> Scan {
        if self.page.items.len() == self.limit || self.text_bytes >= PAGE_TEXT_BYTES {
            self.page.next = Some(cursor(self.last));
            return ControlFlow::Break(());
        }
        self.page.items.push(item.clone());
        self.text_bytes += text_bytes;
        self.last = position;
        ControlFlow::Continue(())
    }
}
