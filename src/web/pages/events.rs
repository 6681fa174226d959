//! The log of events, the messages that could not be read, and logging an event by hand.

use askama::Template;
use axum::response::{IntoResponse, Response};
use jiff::civil::Date;
use smol_str::SmolStr;

use super::charts::{Span, Subject, Timeline};
use super::kit::{Clock, Form, Icon, Layout, Notice, Prose, Visit, counted};
use super::live::Topic;
use crate::by_hand;
use crate::model::{Event, EventId, EventInput, Pattern, Selector, Time, text};
use crate::pipeline::{Submission, UnreadableMessage};
use crate::web::history::{self, EventFilter};
use crate::web::{ApiError, Paging, Path, api};

const PAGE_SIZE: usize = 50;
const MOST_BUTTONS: usize = 6;
const SHOWN_BYTES: usize = 600;

#[derive(Template)]
#[template(path = "events/list.html")]
struct EventsPage<'a> {
    visit: &'a Visit,
    clock: &'a Clock,
    filter: Form,
    form: Form,
    events: Vec<Event>,
    older: Option<String>,
    /// When the list is of one type.
    timeline: Option<Timeline>,
    unreadable: u64,
}

impl EventsPage<'_> {
    /// The date of the event at `place`, when that is the first one listed for its day.
    fn day_begun_by(&self, place: usize) -> Option<Date> {
        let date = |place: usize| Some(self.clock.date(self.events.get(place)?.timestamp));
        date(place).filter(|own| place.checked_sub(1).and_then(date) != Some(*own))
    }
}

#[derive(Template)]
#[template(path = "events/unreadable.html")]
struct UnreadablePage<'a> {
    clock: &'a Clock,
    messages: Vec<UnreadableMessage>,
    unreadable: u64,
}

/// A button for each of some event types, which logs it with one tap.
#[derive(Template)]
#[template(path = "events/quick_log.html")]
pub struct QuickLog {
    types: Vec<SmolStr>,
    back: String,
}

impl askama::filters::HtmlSafe for QuickLog {}

impl QuickLog {
    /// Offers the first few selectors that a bare event would match, and that no sensor reports.
    pub fn of(visit: &Visit, selectors: impl IntoIterator<Item = Selector>) -> Self {
        let mut types = Vec::new();
        for selector in selectors {
            let name = match selector {
                Selector { pattern: Pattern::Type(name), comparison: None } => name,
                Selector { pattern: Pattern::Side(stem, side), .. } => {
                    format!("{stem}:{}", side.words()[0]).into()
                }
                _ => continue,
            };
            if Event::check_live_type(&name).is_ok()
                && !types.contains(&name)
                && !visit.app.by_hand.is_sensed(&name)
            {
                types.push(name);
            }
            if types.len() == MOST_BUTTONS {
                break;
            }
        }
        types.sort();
        Self { types, back: visit.here() }
    }

    pub fn is_empty(&self) -> bool {
        self.types.is_empty()
    }
}

fn time_in(form: &Form, name: &str, clock: &Clock) -> Result<Option<Time>, ApiError> {
    let time = form.filled(name).map(|written| Time::parse(written, &clock.zone)).transpose();
    Ok(time.map_err(|refusal| refusal.in_field(name))?)
}

pub async fn list(visit: Visit) -> Result<Layout, ApiError> {
    show(&visit, Form::default()).await
}

async fn show(visit: &Visit, form: Form) -> Result<Layout, ApiError> {
    let (query, clock) = (&visit.query, &visit.clock);
    let owned = |name| query.filled(name).map(str::to_owned);
    let filter = EventFilter {
        event_type: owned("type"),
        tag: owned("tag"),
        since: time_in(query, "since", clock)?,
        until: time_in(query, "until", clock)?,
    };
    let paging = Paging { limit: Some(PAGE_SIZE), cursor: owned("cursor") };
    let found = history::events(&visit.app, filter, paging).await?;
    let timeline = match found.items.first().filter(|latest| query.has("type", &latest.event_type))
    {
        None => None,
        Some(latest) => {
            let (subjects, range, clock) =
                (vec![Subject::of_type(latest)], Span::of(visit).up_to(clock.now), clock.clone());
            Some(visit.app.read(move |store| Timeline::read(store, subjects, range, &clock)).await?)
        }
    };
    let page = EventsPage {
        timeline,
        visit,
        clock,
        filter: query.clone(),
        form,
        events: found.items,
        older: found.next.map(|cursor| visit.link("cursor", &cursor)),
        unreadable: visit.app.pipeline.unreadable().total(),
    };
    Ok(visit.live_page(Topic::Events, "Events", &page).status(page.form.status))
}

pub async fn unreadable(visit: Visit) -> Layout {
    let list = visit.app.pipeline.unreadable();
    let page =
        UnreadablePage { clock: &visit.clock, messages: list.list(), unreadable: list.total() };
    visit.live_page(Topic::Events, "Unreadable messages", &page)
}

pub async fn log(visit: Visit, form: Form) -> Result<Response, ApiError> {
    match submit(&visit, &form).await {
        Ok(()) => {
            let notice = if form.filled("timestamp").is_some() {
                Notice::LOGGED_LATE
            } else {
                Notice::LOGGED
            };
            Ok(notice.redirect(form.filled("back").unwrap_or("/events")))
        }
        Err(error) => Ok(show(&visit, form.refused(error)).await?.into_response()),
    }
}

pub async fn take_back(
    visit: Visit,
    Path(id): Path<EventId>,
    form: Form,
) -> Result<Response, ApiError> {
    api::events::take_back(&visit.app, id).await?;
    Ok(Notice::TAKEN_BACK.redirect(form.get("back")))
}

async fn submit(visit: &Visit, form: &Form) -> Result<(), ApiError> {
    let input = EventInput {
        timestamp: time_in(form, "timestamp", &visit.clock)?,
        description: form.filled("description").map(str::to_owned),
        tags: EventInput::split_tags(form.get("tags")),
        value: form.number("value")?,
        ..EventInput::of_type(form.get("event_type"))
    };
    visit.app.pipeline.submit(Submission::live(vec![input.live(&by_hand::PAGE)?])).await?;
    // The page that follows offers to acknowledge what this caused. The event is stored either way.
    let _ = visit.app.notifier.catch_up().await;
    Ok(())
}
