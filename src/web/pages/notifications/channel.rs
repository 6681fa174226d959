//! The form that adds or changes a channel.

use askama::Template;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use super::HOME;
use super::subscription::Subscription;
use crate::access::new_secret;
use crate::model::Invalid;
use crate::notify::{ChannelId, ChannelView, Target};
use crate::web::pages::kit::{Form, Icon, Layout, Notice, Prose, Visit};
use crate::web::{ApiError, Path};

pub struct Kind {
    pub key: &'static str,
    pub title: &'static str,
    pub purpose: &'static str,
    /// The fields that are plain text.
    texts: &'static [&'static str],
    secret: Option<&'static str>,
}

pub static KINDS: [Kind; 4] = [
    Kind {
        key: "ntfy",
        title: "Phone, by ntfy",
        purpose: "A push message through the free ntfy app. The quickest to set up.",
        texts: &["url", "topic", "ca", "timeout", "buttons_expire"],
        secret: Some("token"),
    },
    Kind {
        key: "email",
        title: "E-mail",
        purpose: "Through your own mail server or provider.",
        texts: &[
            "host",
            "tls",
            "username",
            "from",
            "to",
            "ca",
            "timeout",
            "greeting_name",
            "buttons_expire",
        ],
        secret: Some("password"),
    },
    Kind {
        key: "webhook",
        title: "Webhook",
        purpose: "Posts each violation as JSON to an address.",
        texts: &["url", "ca", "timeout"],
        secret: Some("secret"),
    },
    Kind {
        key: "gpio",
        title: "Lamp or buzzer",
        purpose: "A pin that is active until you acknowledge.",
        texts: &["chip"],
        secret: None,
    },
];

const PRIORITIES: &[(&str, &str)] = &[
    ("low", "Everything"),
    ("normal", "Normal and above"),
    ("high", "High and above"),
    ("critical", "Critical only"),
];
const ENCRYPTIONS: &[(&str, &str)] = &[("starttls", "STARTTLS"), ("tls", "TLS"), ("none", "None")];

#[derive(Template)]
#[template(path = "notifications/channel.html")]
struct ChannelPage<'a> {
    kind: &'a Kind,
    stored: Option<&'a ChannelView>,
    form: Form,
    /// Where a message's buttons lead.
    site: String,
}

impl ChannelPage<'_> {
    fn subscription(&self) -> Option<Subscription> {
        Subscription::to(self.form.get("url"), self.form.get("topic"))
    }

    fn has_secret(&self) -> bool {
        self.stored.is_some_and(|stored| !stored.secrets.is_empty())
    }

    fn secret_example(&self) -> &'static str {
        if self.has_secret() { "Unchanged" } else { "" }
    }
}

fn kind_named(key: &str) -> &'static Kind {
    KINDS.iter().find(|kind| kind.key == key).unwrap_or(&KINDS[0])
}

fn page(visit: &Visit, stored: Option<&ChannelView>, form: Form) -> Layout {
    let page = ChannelPage {
        kind: kind_named(form.get("kind")),
        stored,
        form,
        site: visit.app.notifier.site(),
    };
    let title = if stored.is_some() { "Edit channel" } else { "New channel" };
    visit.page(title, &page).status(page.form.status)
}

pub async fn new(visit: Visit) -> Layout {
    let kind = kind_named(visit.query.get("kind"));
    let mut form = Form::from_json(&json!({"kind": kind.key, "enabled": true, "buttons": true}));
    if kind.key == "ntfy" {
        form.set("name", "Phone");
        form.set("url", "https://ntfy.sh");
        form.set("topic", format!("sentinel-{}", &new_secret()[..20]));
    }
    page(&visit, None, form)
}

pub async fn edit(visit: Visit, Path(id): Path<ChannelId>) -> Result<Layout, ApiError> {
    let stored = visit.app.notifier.channel(id)?;
    let mut form = Form::from_json(&json!(stored.spec)).with_pin_on_header();
    match &stored.spec.target {
        Target::Email(email) => form.set("to", email.to.join(", ")),
        Target::Webhook(webhook) => {
            let names = webhook.headers.iter().flatten().map(|(name, _)| format!("{name}:\n"));
            form.set("headers", names.collect::<String>());
        }
        Target::Ntfy(_) | Target::Gpio(_) => {}
    }
    Ok(page(&visit, Some(&stored), form))
}

pub async fn create(visit: Visit, form: Form) -> Response {
    save(&visit, None, form).await
}

pub async fn update(
    visit: Visit,
    Path(id): Path<ChannelId>,
    form: Form,
) -> Result<Response, ApiError> {
    Ok(save(&visit, Some(&visit.app.notifier.channel(id)?), form).await)
}

async fn save(visit: &Visit, stored: Option<&ChannelView>, form: Form) -> Response {
    if form.has("step", "preview") {
        return page(visit, stored, form).into_response();
    }
    let id = stored.map(|stored| stored.id);
    let saved =
        async { Ok::<_, ApiError>(visit.app.notifier.save_channel(id, definition(&form)?).await?) };
    match saved.await {
        Ok(_) => Notice::SAVED.redirect(HOME),
        Err(error) => page(visit, stored, form.refused(error)).into_response(),
    }
}

fn definition(form: &Form) -> Result<Value, Invalid> {
    let kind = kind_named(form.get("kind"));
    let mut fields = form.to_json(&["name", "kind", "min_priority"]);
    fields.extend(form.to_json(kind.texts));
    fields.insert("enabled".into(), form.is_on("enabled").into());
    // An absent secret keeps the stored one, and an empty one removes it.
    if let Some(secret) =
        kind.secret.filter(|name| !form.get(name).is_empty() || form.is_on("forget"))
    {
        fields.insert(secret.into(), form.get(secret).into());
    }
    let buttons = ("buttons", form.is_on("buttons").into());
    let others = match kind.key {
        "ntfy" => vec![buttons],
        "email" => vec![("port", form.number::<u16>("port")?.into()), buttons],
        "webhook" => vec![("headers", headers(form)?)],
        "gpio" => {
            vec![("pin", form.pin()?.into()), ("active_low", form.is_on("active_low").into())]
        }
        _ => Vec::new(),
    };
    fields.extend(others.into_iter().map(|(name, value)| (name.to_owned(), value)));
    Ok(fields.into())
}

/// A header with no value keeps its stored one.
fn headers(form: &Form) -> Result<Value, Invalid> {
    let pairs = form.pairs("headers", ": ")?.into_iter();
    Ok(pairs.map(|(name, value)| (name, Some(value).filter(|value| !value.is_empty()))).collect())
}
