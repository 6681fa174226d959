//! What was typed into a form, and why it was refused.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::rejection::BytesRejection;
use axum::extract::{FromRequest, Request};
use axum::http::StatusCode;
use parking_lot::Mutex;
use serde_json::{Map, Value};

use super::field::label_of;
use crate::model::Invalid;
use crate::web::ApiError;

/// More than any form has, so that a huge body cannot become a huge list.
const MOST_FIELDS: usize = 500;

/// Values stay as text, so that a refused form can be shown again just as it was sent.
#[derive(Debug, Clone, Default)]
pub struct Form {
    values: Vec<(String, String)>,
    labels: Arc<Mutex<BTreeMap<String, String>>>,
    pub refusal: Option<Invalid>,
    pub status: StatusCode,
}

impl Form {
    pub fn parse(encoded: &[u8]) -> Self {
        let pairs = form_urlencoded::parse(encoded).take(MOST_FIELDS);
        // Browsers send each line break in a text area as CR LF.
        let values = pairs.map(|(name, value)| (name.into_owned(), value.replace("\r\n", "\n")));
        Self { values: values.collect(), ..Self::default() }
    }

    /// The fields of a JSON object. A list becomes one value for each item.
    pub fn from_json(json: &Value) -> Self {
        let mut form = Self::default();
        for (name, value) in json.as_object().into_iter().flatten() {
            for item in value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice) {
                match item {
                    Value::Null | Value::Object(_) | Value::Array(_) => {}
                    Value::String(text) => form.values.push((name.clone(), text.clone())),
                    other => form.values.push((name.clone(), other.to_string())),
                }
            }
        }
        form
    }

    /// The named fields that are not blank, as JSON text.
    pub fn to_json(&self, names: &[&str]) -> Map<String, Value> {
        let pair = |name: &&str| Some(((*name).to_owned(), self.filled(name)?.into()));
        names.iter().filter_map(pair).collect()
    }

    /// Empty when the field is absent.
    pub fn get(&self, name: &str) -> &str {
        self.values.iter().rfind(|(own, _)| own == name).map_or("", |(_, value)| value)
    }

    pub fn filled(&self, name: &str) -> Option<&str> {
        Some(self.get(name).trim()).filter(|value| !value.is_empty())
    }

    pub fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.values.iter().filter(move |(own, _)| own == name).map(|(_, value)| value.as_str())
    }

    pub fn has(&self, name: &str, value: &str) -> bool {
        self.all(name).any(|own| own == value)
    }

    pub fn is_on(&self, name: &str) -> bool {
        matches!(self.get(name), "true" | "on" | "1")
    }

    pub fn number<T: std::str::FromStr>(&self, name: &str) -> Result<Option<T>, Invalid> {
        let Some(text) = self.filled(name) else { return Ok(None) };
        let refusal = |cure: &str| Invalid::field(name, format!("`{name}` {cure}."));
        let decimal = text.replace(',', ".");
        if may_group_thousands(text) && decimal.parse::<f64>().is_ok() {
            let whole = text.replace(',', "");
            return Err(refusal(&format!("can be read in two ways. Write {whole} or {decimal}")));
        }
        decimal.parse().map(Some).map_err(|_| match decimal.parse::<f64>() {
            Ok(_) => refusal(&format!("cannot be {text}. Use a whole number, such as 5")),
            Err(_) => refusal("must be a number, such as 5"),
        })
    }

    /// The lines of a field, each split at `between`, whose spaces may be left out.
    pub fn pairs(&self, name: &str, between: &str) -> Result<Vec<(&str, &str)>, Invalid> {
        let lines = self.get(name).lines().filter(|line| !line.trim().is_empty());
        let pairs = lines.map(|line| {
            let (left, right) = line.split_once(between).or(line.split_once(between.trim()))?;
            Some((left.trim(), right.trim()))
        });
        pairs.collect::<Option<_>>().ok_or_else(|| {
            let sign = between.trim();
            Invalid::field(
                name,
                format!("Each line of `{name}` needs two parts with `{sign}` between them."),
            )
        })
    }

    pub fn set(&mut self, name: &str, value: impl Into<String>) {
        self.values.retain(|(own, _)| own != name);
        self.values.push((name.to_owned(), value.into()));
    }

    /// The query string for these values, with `name` changed. Blank values are left out.
    pub fn query_with(&self, name: &str, value: &str) -> String {
        let others = self.values.iter().filter(|(own, _)| own != name && own != "done");
        let pairs = others.map(|(own, value)| (own.as_str(), value.as_str()));
        let pairs = pairs.chain([(name, value)]).filter(|(_, value)| !value.is_empty());
        form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
    }

    pub fn refused(self, error: impl Into<ApiError>) -> Self {
        let error = error.into();
        Self { refusal: Some(error.reason), status: error.status, ..self }
    }

    /// The refusal, when it is about this field.
    pub fn problem(&self, name: &str) -> Option<String> {
        let field = self.refusal.as_ref()?.field.as_deref()?;
        (field.split('.').next() == Some(name)).then(|| self.refusal_in_words()).flatten()
    }

    /// The refusal, with the page's labels in place of the API's keys and the command's flags.
    pub fn refusal_in_words(&self) -> Option<String> {
        let refusal = self.refusal.as_ref()?;
        let mut labels = self.labels.lock().clone();
        if let Some(field) = refusal.field.as_ref().filter(|field| self.all(field).next().is_some())
        {
            labels.entry(field.clone()).or_insert_with(|| label_of(field));
        }
        Some(labels.iter().fold(refusal.message.clone(), |words, (key, label)| {
            let (label, flag) = (format!("“{label}”"), format!("--{}", key.replace('_', "-")));
            words.replace(&format!("`{key}`"), &label).replace(&flag, &label)
        }))
    }

    /// Whether a folded section with these fields has something to show.
    pub fn touches(&self, names: &[&str]) -> bool {
        names.iter().any(|name| self.filled(name).is_some() || self.problem(name).is_some())
    }

    /// Notes that the page shows the field `name` under `label`.
    pub fn label<'a>(&self, name: &str, label: &'a str) -> &'a str {
        self.labels.lock().insert(name.to_owned(), label.to_owned());
        label
    }

    pub fn label_given(&self, name: &str) -> Option<String> {
        self.labels.lock().get(name).cloned()
    }
}

/// Whether a comma could be either a decimal one or that of `1,500`.
fn may_group_thousands(number: &str) -> bool {
    number.trim_start_matches(['-', '+']).split_once(',').is_some_and(|(before, after)| {
        (1..=3).contains(&before.len()) && !before.starts_with('0') && after.len() == 3
    })
}

impl<S: Send + Sync> FromRequest<S> for Form {
    type Rejection = BytesRejection;

    async fn from_request(request: Request, state: &S) -> Result<Self, BytesRejection> {
        Ok(Self::parse(&Bytes::from_request(request, state).await?))
    }
}
