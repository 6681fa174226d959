//! The API's description of itself.

use std::sync::LazyLock;

use axum::body::Bytes;
use serde_json::Value;
use utoipa::openapi::path::Operation;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Content, OpenApi, Ref, ResponseBuilder};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::model::Invalid;
use crate::web::extract::JsonText;
use crate::web::{ApiError, App};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default().routes(routes!(describe))
}

#[derive(utoipa::OpenApi)]
#[openapi(
    info(title = "Sentinel", description = "Events in, contracts judged, violations out."),
    components(schemas(Invalid))
)]
struct Frame;

/// This document.
#[utoipa::path(
    get, path = "/openapi.json", tag = "status", operation_id = "get_openapi", security(()),
    responses((status = 200, description = "An OpenAPI document.", body = Object))
)]
async fn describe() -> Result<JsonText, ApiError> {
    // Written when first asked for, which on most appliances is never.
    static WRITTEN: LazyLock<serde_json::Result<Vec<u8>>> = LazyLock::new(|| {
        let mut document = serde_json::to_value(document())?;
        let generated = document.clone();
        mend_flattened_parts(&mut document, &generated);
        serde_json::to_vec(&document)
    });
    Ok(JsonText(Bytes::from_static(WRITTEN.as_ref().map_err(ApiError::internal)?)))
}

fn document() -> OpenApi {
    let mut document = <Frame as utoipa::OpenApi>::openapi();
    document.merge(super::described_routes().into_openapi());
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("token", bearer);
    document.security = Some(vec![SecurityRequirement::new("token", [""; 0])]);
    for path in document.paths.paths.values_mut() {
        let operations =
            [&mut path.get, &mut path.post, &mut path.put, &mut path.patch, &mut path.delete];
        operations.into_iter().flatten().for_each(add_refusal);
    }
    document
}

fn add_refusal(operation: &mut Operation) {
    let refusal = ResponseBuilder::new()
        .description("A refusal, with its cause and cure.")
        .content("application/json", Content::new(Some(Ref::from_schema_name("Invalid"))));
    operation.responses.responses.insert("default".to_owned(), refusal.build().into());
}

/// utoipa describes flattened fields as the parts of an `allOf`, which a validator then applies
/// each to the whole object.
fn mend_flattened_parts(node: &mut Value, document: &Value) {
    for part in node.get_mut("allOf").and_then(Value::as_array_mut).into_iter().flatten() {
        if let Some(mended) = mended_part(part, document) {
            *part = mended;
        }
    }
    match node {
        Value::Object(all) => all.values_mut().for_each(|one| mend_flattened_parts(one, document)),
        Value::Array(all) => all.iter_mut().for_each(|one| mend_flattened_parts(one, document)),
        _ => {}
    }
}

/// A part must allow the other parts' fields, and an optional one is absent rather than null.
fn mended_part(part: &Value, document: &Value) -> Option<Value> {
    let (reference, too_strict) = match part["oneOf"].as_array().map(Vec::as_slice) {
        Some([some, none]) if none["type"] == "null" => (some, "required"),
        _ => (part, "additionalProperties"),
    };
    let mut schema = document.pointer(reference["$ref"].as_str()?.strip_prefix('#')?)?.clone();
    schema.as_object_mut()?.remove(too_strict)?;
    Some(schema)
}
