//! Runs the Jinja templates of Home Assistant's discovery, which are outside input.

use std::sync::LazyLock;

use minijinja::{Environment, Error, ErrorKind, Value, context};

const LONGEST: usize = 1024;
const FUEL: u64 = 500;
const LARGEST_PAYLOAD: usize = 16 << 10;
/// Whatever else could repeat, or build on its own result.
const STATEMENTS: [&str; 4] = ["if", "elif", "else", "endif"];

static ENVIRONMENT: LazyLock<Environment<'static>> = LazyLock::new(|| {
    let number = |value: &Value| {
        value
            .to_string()
            .trim()
            .parse::<f64>()
            .map_err(|_| Error::from(ErrorKind::InvalidOperation))
    };
    let mut environment = Environment::empty();
    environment.set_fuel(Some(FUEL));
    environment.add_filter("is_defined", |value: Value| {
        if value.is_undefined() { Err(Error::from(ErrorKind::UndefinedError)) } else { Ok(value) }
    });
    environment.add_filter(
        "default",
        |value: Value, other: Value| if value.is_undefined() { other } else { value },
    );
    environment.add_filter("float", move |value: Value, other: Option<f64>| {
        number(&value).or_else(|error| other.ok_or(error))
    });
    environment.add_filter("int", move |value: Value, other: Option<f64>| {
        number(&value).or_else(|error| other.ok_or(error)).map(f64::trunc)
    });
    environment.add_filter("round", move |value: Value, decimals: Option<i32>| {
        let scale = 10_f64.powi(decimals.unwrap_or(0));
        number(&value).map(|number| (number * scale).round() / scale)
    });
    environment.add_filter("lower", |value: Value| value.to_string().to_lowercase());
    environment.add_filter("upper", |value: Value| value.to_string().to_uppercase());
    environment.add_test("defined", |value: Value| !value.is_undefined());
    environment.add_test("none", |value: Value| value.is_none());
    environment
});

/// Says why a template will not be run.
pub fn check(source: &str) -> Result<(), String> {
    let statement = |rest: &str| {
        rest.trim_start_matches(['-', '+'])
            .trim_start()
            .split(|c: char| !c.is_alphabetic())
            .next()
            .unwrap_or_default()
            .to_owned()
    };
    if let Some(other) =
        source.split("{%").skip(1).map(statement).find(|word| !STATEMENTS.contains(&word.as_str()))
    {
        return Err(format!("it uses `{}`", other.chars().take(20).collect::<String>()));
    }
    // Text can be multiplied too.
    let has_large_number =
        source.split(|c: char| !c.is_ascii_digit() && c != '_').any(|digits| digits.len() > 4);
    if source.len() > LONGEST || source.matches('*').count() > usize::from(!has_large_number) {
        return Err("it is too long, or multiplies too much".to_owned());
    }
    let lacking = [
        ErrorKind::SyntaxError,
        ErrorKind::UnknownFilter,
        ErrorKind::UnknownTest,
        ErrorKind::UnknownFunction,
        ErrorKind::UnknownMethod,
        ErrorKind::OutOfFuel,
    ];
    match run(source, "{}") {
        Err(error) if lacking.contains(&error.kind()) => Err(error.kind().to_string()),
        _ => Ok(()),
    }
}

pub fn run(source: &str, payload: &str) -> Result<String, Error> {
    if payload.len() > LARGEST_PAYLOAD {
        return Err(ErrorKind::InvalidOperation.into());
    }
    let json = serde_json::from_str::<serde_json::Value>(payload)
        .map_or(Value::UNDEFINED, Value::from_serialize);
    ENVIRONMENT.render_str(source, context! { value => payload, value_json => json })
}
