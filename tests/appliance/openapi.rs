//! The API's description of itself, against what the API really takes and gives.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Answer, Appliance};

/// Each operation of the OpenAPI document, with its method and path.
pub fn operations(document: &Value) -> Vec<(Method, String, Value)> {
    let mut all = Vec::new();
    for (path, methods) in document["paths"].as_object().unwrap() {
        for (method, operation) in methods.as_object().unwrap() {
            all.push((method.to_uppercase().parse().unwrap(), path.clone(), operation.clone()));
        }
    }
    all
}

#[test]
fn the_openapi_document_is_whole_and_the_manual_names_its_routes() {
    let appliance = Appliance::start();
    let answer = Answer::of(appliance.http.get(appliance.url("openapi.json")));
    for reference in answer.text.split("\"$ref\":\"#").skip(1) {
        let pointer = reference.split('"').next().unwrap();
        assert!(answer.json.pointer(pointer).is_some(), "{pointer} is missing");
    }
    let manual = include_str!("../../docs/api.md");
    let mut names = std::collections::HashSet::new();
    for (method, path, operation) in operations(&answer.json) {
        assert!(
            names.insert(operation["operationId"].to_string()),
            "{method} {path} repeats an id"
        );
        assert!(operation["summary"].is_string(), "{method} {path} has no summary");
        let parameters = operation["parameters"].as_array().cloned().unwrap_or_default();
        let in_path = parameters.iter().filter(|parameter| parameter["in"] == "path").count();
        assert_eq!(in_path, path.matches('{').count(), "{method} {path}");
        let first = path.trim_start_matches("/api/v1").split('/').nth(1).unwrap();
        assert!(manual.contains(first), "docs/api.md leaves out {path}");
    }
    assert!(names.len() > 30);
}

/// The part of JSON Schema that the document uses.
fn fits(value: &Value, schema: &Value, document: &Value) -> bool {
    let fits = |value: &Value, schema: &Value| fits(value, schema, document);
    let is_a = |kind: &Value| match value {
        Value::Null => kind == "null",
        Value::Bool(_) => kind == "boolean",
        Value::Number(number) => kind == "number" || (kind == "integer" && !number.is_f64()),
        Value::String(_) => kind == "string",
        Value::Array(_) => kind == "array",
        Value::Object(_) => kind == "object",
    };
    let fields = || value.as_object().into_iter().flatten();
    schema.as_object().unwrap().iter().all(|(keyword, rule)| {
        let mut listed = rule.as_array().into_iter().flatten();
        match keyword.as_str() {
            "$ref" => fits(value, document.pointer(&rule.as_str().unwrap()[1..]).unwrap()),
            "type" => is_a(rule) || listed.any(is_a),
            "enum" => listed.any(|allowed| allowed == value),
            "allOf" => listed.all(|part| fits(value, part)),
            "oneOf" => listed.filter(|choice| fits(value, choice)).count() == 1,
            "required" => !value.is_object() || listed.all(|name| fields().any(|f| f.0 == name)),
            "items" => value.as_array().into_iter().flatten().all(|item| fits(item, rule)),
            "properties" => {
                fields().all(|(name, field)| rule.get(name).is_none_or(|own| fits(field, own)))
            }
            "additionalProperties" if rule == false => {
                fields().all(|(name, _)| schema["properties"].get(name).is_some())
            }
            _ => true,
        }
    })
}

#[test]
fn real_requests_and_answers_fit_their_schemas() {
    let appliance = Appliance::start();
    let document = appliance.get("openapi.json").expect(200);
    let check = |what: &str, value: &Value, described: &Value| {
        let schema = &described["content"]["application/json"]["schema"];
        assert!(fits(value, schema, &document), "{what}: {value} does not fit {schema}");
    };
    let nowhere = Appliance::setup().stopped().url("");
    let contract = json!({"name": "Games", "conditions": "game AFTER run"});
    for (path, body) in [
        ("contracts", contract.clone()),
        ("sensors", json!({"name": "Door", "kind": "mqtt", "topic": "door", "event": "door"})),
        ("channels", json!({"name": "Phone", "kind": "ntfy", "url": nowhere, "topic": "home"})),
        ("channels", json!({"name": "Hook", "kind": "webhook", "url": nowhere})),
        ("tokens", json!({"name": "Tablet", "scope": "read"})),
        ("events", json!({"event_type": "game", "key": "once"})),
        ("events", json!({"event_type": "game", "key": "once"})),
        ("events", json!([{"event_type": "run", "value": 5.5, "tags": ["sport"]}])),
        ("backtest", json!({"contract": contract})),
    ] {
        let operation = &document["paths"][format!("/api/v1/{path}")]["post"];
        check(path, &body, &operation["requestBody"]);
        let answer = appliance.post(path, body);
        check(path, &answer.json, &operation["responses"][answer.status.to_string()]);
    }
    for (method, path, operation) in operations(&document) {
        let described = &operation["responses"]["200"];
        let gives_json = described["content"].get("application/json").is_some();
        if method == Method::GET
            && gives_json
            && !path.contains("/export/")
            && !path.contains("{token}")
        {
            check(&path, &appliance.get(&path.replace("{id}", "1")).expect(200), described);
        }
    }
}
