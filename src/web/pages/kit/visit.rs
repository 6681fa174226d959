//! One request for a page.

use std::convert::Infallible;

use askama::DynTemplate;
use axum::extract::FromRequestParts;
use axum::http::{header, request::Parts};

use super::banner::{banners, of_repair};
use super::{Clock, Form, Layout, Notice};
use crate::store::Head;
use crate::web::App;
use crate::web::pages::live::Topic;

pub struct Visit {
    pub app: App,
    pub clock: Clock,
    pub query: Form,
    /// The name and port by which the browser reached Sentinel.
    pub host: String,
    path: String,
    /// Taken before the page reads anything, so that no change can fall between the two.
    head: Head,
}

impl FromRequestParts<App> for Visit {
    type Rejection = Infallible;

    async fn from_request_parts(request: &mut Parts, app: &App) -> Result<Self, Infallible> {
        let host = request.headers.get(header::HOST).and_then(|host| host.to_str().ok());
        Ok(Self {
            app: app.clone(),
            clock: Clock { now: app.pipeline.now(), zone: app.pipeline.zone() },
            query: Form::parse(request.uri.query().unwrap_or_default().as_bytes()),
            host: host.map_or_else(|| app.settings.listen.to_string(), str::to_owned),
            path: request.uri.path().to_owned(),
            head: app.pipeline.store().head(),
        })
    }
}

impl Visit {
    pub fn page(&self, title: &str, body: &dyn DynTemplate) -> Layout {
        let mut page = Layout::new(title, body);
        page.path.clone_from(&self.path);
        page.banners = banners(self.app.pipeline.status(), self.app.settings.demo, &self.clock);
        page.notice = Notice::text_of(self.query.get("done"));
        page.with_banner(of_repair(self.app.pipeline.store(), &self.clock))
    }

    /// A page that is fetched again when something on `topic` changes.
    pub fn live_page(&self, topic: Topic, title: &str, body: &dyn DynTemplate) -> Layout {
        let mut page = self.page(title, body);
        page.stream = Some(topic.stream_url(&self.head));
        page
    }

    /// This page's address, for a form to come back to.
    pub fn here(&self) -> String {
        self.link("done", "")
    }

    /// This page's address with one parameter changed.
    pub fn link(&self, name: &str, value: &str) -> String {
        match self.query.query_with(name, value) {
            query if query.is_empty() => self.path.clone(),
            query => format!("{}?{query}", self.path),
        }
    }
}
