//! What every request passes on its way to a handler, and its answer on the way back.

use std::panic::AssertUnwindSafe;

use axum::Router;
use axum::extract::Request;
use axum::http::Method;
use axum::http::header::CONTENT_LENGTH;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use futures_util::FutureExt;
use hyper::service::Service;
use hyper_util::service::TowerToHyperService;

use super::body::BodyMeter;
use super::extract::ZONE;
use super::server::{Answer, Peer};
use super::{ApiError, App, Visitor, api, headers, origin, pages};
use crate::pipeline::Intake;
use crate::tasks::Tasks;

pub struct Dispatcher {
    pub app: App,
    pub tasks: Tasks,
    pub router: TowerToHyperService<Router>,
}

impl Dispatcher {
    fn admit(&self, parts: &Parts, peer: &Peer) -> Result<Visitor, ApiError> {
        let app = &self.app;
        let visitor = Visitor::identify(&app.access, &parts.headers, peer.address());
        // No other site can make a browser send a token, so whoever has one needs no more checks.
        let has_token = visitor.caller.as_ref().is_some_and(|caller| !caller.is_session());
        if !has_token && !api::has_token_in_path(parts.uri.path()) {
            let public_url = app.pipeline.preferences().borrow().public_url.clone();
            origin::check_host(&parts.headers, &app.settings.allowed_hosts, public_url.as_deref())?;
            if !parts.method.is_safe() {
                origin::check_same_origin(&parts.headers, public_url.as_deref())?;
            }
        }
        if visitor.caller.is_some() && !parts.method.is_safe() {
            self.check_not_moving(parts.uri.path())?;
        }
        Ok(visitor)
    }

    /// A change that is made during a move's pause would be left behind.
    fn check_not_moving(&self, path: &str) -> Result<(), ApiError> {
        match &*self.app.pipeline.intake().borrow() {
            Intake::Paused(reason) if !path.starts_with("/api/v1/switchover") => {
                Err(ApiError::busy(reason))
            }
            _ => Ok(()),
        }
    }

    async fn route(&self, request: Request, peer: &Peer) -> Result<Response, ApiError> {
        let (mut parts, body) = request.into_parts();
        let visitor = self.admit(&parts, peer)?;
        if visitor.caller.is_some() {
            peer.trust();
        }
        let (meter, body) = BodyMeter::wrap(body, visitor.caller.is_some());
        // For the extractors.
        parts.extensions.insert(visitor);
        parts.extensions.insert(meter.clone());
        parts.extensions.insert(self.tasks.clone());
        let handled = self.router.call(Request::from_parts(parts, body));
        let Ok(Ok(response)) = AssertUnwindSafe(handled).catch_unwind().await else {
            return Err(ApiError::internal("a fault while answering"));
        };
        // A handler knows only that its body broke off, and the meter knows why.
        match meter.refusal() {
            Some(refusal) => Err(refusal),
            None => Ok(ApiError::reshape(response).await),
        }
    }
}

impl Answer for Dispatcher {
    async fn answer(&self, request: Request, peer: &Peer) -> Response {
        let wants_page =
            headers::wants_html(request.headers()) && !request.uri().path().starts_with("/api/");
        let answered = async {
            let mut response = self.route(request, peer).await.into_response();
            if let Some(refusal) =
                response.extensions_mut().remove::<ApiError>().filter(|_| wants_page)
            {
                response = as_page(&refusal, response);
            }
            response
        };
        ZONE.scope(self.app.pipeline.zone(), answered).await
    }

    /// Small devices often send an event and hang up without waiting.
    fn outlives_client(&self, request: &Request) -> bool {
        let path = request.uri().path();
        api::has_token_in_path(path)
            || (path == "/api/v1/events" && request.method() == Method::POST)
    }
}

/// Keeps the status, and headers such as `Retry-After`.
fn as_page(refusal: &ApiError, json: Response) -> Response {
    let (mut parts, _) = json.into_parts();
    let (page, body) = pages::error_page(refusal).into_parts();
    parts.headers.remove(CONTENT_LENGTH);
    parts.headers.extend(page.headers);
    Response::from_parts(parts, body)
}
