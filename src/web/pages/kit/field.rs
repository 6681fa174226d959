//! A labelled input, with its hint and the reason that it was refused.

use std::borrow::Cow;

use askama::Template;

use super::{Form, Prose};

#[derive(Template)]
#[template(path = "parts/field.html")]
pub struct Field<'a> {
    form: &'a Form,
    name: &'a str,
    label: Cow<'a, str>,
    control: Control,
    hint: &'a str,
    example: &'a str,
    /// Attributes that this program wrote, and never a user.
    attributes: Vec<&'static str>,
}

enum Control {
    Input(&'static str),
    Password,
    Lines,
    Switch,
    /// Values and their labels.
    Select(Vec<(String, String)>),
}

impl askama::filters::HtmlSafe for Field<'_> {}

impl Form {
    pub fn field<'a>(&'a self, name: &'a str, label: &'a str) -> Field<'a> {
        self.unlisted_field(name, self.label(name, label).into())
    }

    /// For a field that has no place of its own on the page, named after its key.
    pub fn spare_field<'a>(&'a self, name: &'a str) -> Field<'a> {
        self.unlisted_field(name, label_of(name).into())
    }

    fn unlisted_field<'a>(&'a self, name: &'a str, label: Cow<'a, str>) -> Field<'a> {
        // A browser drops the line breaks from an input, and saving would join the lines.
        let has_lines = self.get(name).contains('\n');
        let control = if has_lines { Control::Lines } else { Control::Input("text") };
        Field { form: self, name, label, control, hint: "", example: "", attributes: Vec::new() }
    }
}

/// "Warn before", for `warn_before`.
pub fn label_of(name: &str) -> String {
    let (first, rest) = name.split_at_checked(1).unwrap_or_default();
    first.to_uppercase() + &rest.replace('_', " ")
}

impl<'a> Field<'a> {
    pub fn hint(self, hint: &'a str) -> Self {
        Self { hint, ..self }
    }

    pub fn example(self, example: &'a str) -> Self {
        Self { example, ..self }
    }

    /// An input of another `type` than text.
    pub fn input(self, kind: &'static str) -> Self {
        Self { control: Control::Input(kind), ..self }
    }

    /// Never shows its value.
    pub fn password(self) -> Self {
        Self { control: Control::Password, ..self }
    }

    pub fn lines(self) -> Self {
        Self { control: Control::Lines, ..self }
    }

    pub fn switch(self) -> Self {
        Self { control: Control::Switch, ..self }
    }

    pub fn select(self, options: &[(impl AsRef<str>, impl AsRef<str>)]) -> Self {
        let options = options.iter().map(|(a, b)| (a.as_ref().to_owned(), b.as_ref().to_owned()));
        Self { control: Control::Select(options.collect()), ..self }
    }

    pub fn with(mut self, attributes: &'static str) -> Self {
        self.attributes.push(attributes);
        self
    }

    pub fn required(self) -> Self {
        self.with("required")
    }

    /// For names that a phone must not capitalise or correct.
    pub fn code(self) -> Self {
        self.with(r#"class="code" autocapitalize="none" autocorrect="off" spellcheck="false""#)
    }

    /// Locks a setting that a flag or the settings file has fixed.
    pub fn fixed(self, fixed: bool) -> Self {
        if !fixed {
            return self;
        }
        self.with("disabled").hint("Fixed by a flag, a variable or the settings file.")
    }

    fn value(&self) -> &str {
        self.form.get(self.name)
    }
}
