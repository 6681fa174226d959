//! Reading requests and writing replies, with times in the appliance's zone.

use axum::body::Bytes;
use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::header::CONTENT_TYPE;
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::ApiError;
use super::body::too_large;
use crate::model::{Invalid, TimeZone, from_json, from_json_object, text, with_zone};

/// Parsed JSON can take many times the memory of its text.
const LARGEST_OBJECT: usize = 256 * 1024;

tokio::task_local! {
    /// The appliance's zone, for the length of a request.
    pub static ZONE: TimeZone;
}

pub fn in_local_zone<T>(convert: impl FnOnce() -> T) -> T {
    with_zone(&ZONE.try_with(TimeZone::clone).unwrap_or(TimeZone::UTC), convert)
}

/// A JSON body or reply. The body's Content-Type is not checked, because `curl -d` and small
/// devices get it wrong, and it is the dispatcher that keeps other sites out.
pub struct Json<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for Json<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &S) -> Result<Self, ApiError> {
        let JsonText(json) = JsonText::from_request(request, state).await?;
        if json.len() > LARGEST_OBJECT {
            return Err(too_large(LARGEST_OBJECT as u64));
        }
        Ok(Self(in_local_zone(|| from_json(&json))?))
    }
}

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        match in_local_zone(|| serde_json::to_vec(&self.0)) {
            Ok(json) => JsonText(json.into()).into_response(),
            Err(error) => ApiError::internal(error).into_response(),
        }
    }
}

/// A body in which an unknown field is a typo.
pub struct JsonObject<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned> FromRequest<S> for JsonObject<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &S) -> Result<Self, ApiError> {
        let Json(json) = Json::from_request(request, state).await?;
        Ok(Self(in_local_zone(|| from_json_object(json, "This request", &[], &[]))?))
    }
}

/// JSON that is yet to be parsed, or is already written.
pub struct JsonText(pub Bytes);

impl<S: Send + Sync> FromRequest<S> for JsonText {
    type Rejection = ApiError;

    async fn from_request(request: Request, state: &S) -> Result<Self, ApiError> {
        let json = Bytes::from_request(request, state)
            .await
            .map_err(|_| Invalid::new("The request's body did not arrive whole. Send it again."))?;
        if json.trim_ascii().is_empty() {
            return Err(Invalid::new(
                "The request has no body. Send JSON, as with `curl -d '{…}'`.",
            )
            .into());
        }
        Ok(Self(json))
    }
}

impl IntoResponse for JsonText {
    fn into_response(self) -> Response {
        ([(CONTENT_TYPE, HeaderValue::from_static("application/json"))], self.0).into_response()
    }
}

pub fn created(value: impl Serialize) -> Response {
    (StatusCode::CREATED, Json(value)).into_response()
}

/// The query's parameters. A blank one is absent, as in a form that was left empty.
pub struct Query<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned> FromRequestParts<S> for Query<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        Ok(Self(parse_query(parts.uri.query().unwrap_or_default().as_bytes())?))
    }
}

pub fn parse_query<T: DeserializeOwned>(query: &[u8]) -> Result<T, Invalid> {
    let given = form_urlencoded::parse(query).filter(|(_, value)| !value.trim().is_empty());
    let tidy = form_urlencoded::Serializer::for_suffix(String::from("/?"), 2)
        .extend_pairs(given.map(|(name, value)| (name, with_plus_restored(value.into_owned()))))
        .finish();
    let uri =
        Uri::try_from(tidy).map_err(|_| Invalid::new("The query is too long. Shorten it."))?;
    let parsed = in_local_zone(|| axum::extract::Query::try_from_uri(&uri));
    parsed.map(|query| query.0).map_err(|rejection| {
        let said = rejection.body_text();
        let said = said.split_once(": ").map_or(said.as_str(), |(_, cause)| cause);
        match said.split_once(": ") {
            Some((name, cause)) => wrong_type(&text::shorten(name, 60), cause),
            None => {
                Invalid::new(format!("The query cannot be read: {}.", text::shorten(said, 300)))
            }
        }
    })
}

fn wrong_type(name: &str, cause: &str) -> Invalid {
    let cause = match cause {
        "invalid digit found in string" => "give a whole number, such as 20",
        "invalid float literal" => "give a number, such as 21.5",
        "provided string was not `true` or `false`" => "give true or false",
        other => other.trim_end_matches('.'),
    };
    Invalid::field(name, format!("`{name}`: {}.", text::shorten(cause, 300)))
}

/// In a query a `+` reads as a space, so `18:45+01:00` arrives as `18:45 01:00`.
fn with_plus_restored(value: String) -> String {
    let is_offset = |text: &str| {
        matches!(text.len(), 2 | 4 | 5)
            && text.bytes().all(|byte| byte.is_ascii_digit() || byte == b':')
    };
    match value.rsplit_once(' ') {
        Some((local, offset))
            if is_offset(offset)
                && local.contains(':')
                && local.parse::<jiff::civil::DateTime>().is_ok() =>
        {
            format!("{local}+{offset}")
        }
        _ => value,
    }
}

/// The parts of the path. One that does not fit names nothing, so it is a 404.
pub struct Path<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Path<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        let path = axum::extract::Path::from_request_parts(parts, state).await;
        path.map(|path| Self(path.0)).map_err(|_| {
            let message = "There is nothing at this address. An id is a whole number, and a name is UTF-8 text.";
            ApiError::new(StatusCode::NOT_FOUND, message)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Time;

    #[derive(Debug, Default, PartialEq, serde::Deserialize)]
    struct Sample {
        since: Option<Time>,
        limit: Option<usize>,
        tag: Option<String>,
    }

    #[test]
    fn a_time_may_have_its_plus_unescaped() {
        for written in [
            "2025-01-15T19:45:00+01:00",
            "2025-01-15T19:45:00.000%2B01:00",
            "2025-01-15+19:45+0100",
            "2025-01-15+18:45",
            "1736966700",
        ] {
            let sample: Sample = parse_query(format!("since={written}").as_bytes()).unwrap();
            assert_eq!(sample.since, Some(Time(1_736_966_700_000)), "{written}");
        }
        assert_eq!(parse_query::<Sample>(b"tag=room+12").unwrap().tag.unwrap(), "room 12");
    }

    #[test]
    fn a_blank_is_absent_and_a_wrong_type_is_named() {
        assert_eq!(parse_query::<Sample>(b"since=&limit=+&tag").unwrap(), Sample::default());
        let refusal = parse_query::<Sample>(b"limit=ten").unwrap_err();
        assert_eq!(refusal, Invalid::field("limit", "`limit`: give a whole number, such as 20."));
        assert_eq!(parse_query::<Sample>(b"since=soon").unwrap_err().field.unwrap(), "since");
    }
}
