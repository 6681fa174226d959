//! Where settings come from, and which place wins.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::{keys, values};
use crate::files::decode_text;
use crate::model::Invalid;

const SYSTEM_FILE: &str = "/etc/sentinel/sentinel.toml";
const SYSTEM_DATA: &str = "/var/lib/sentinel";

/// The settings that have a flag.
#[derive(Debug, Clone, Default)]
pub struct Flags {
    pub config: Option<PathBuf>,
    pub data_dir: Option<String>,
    pub listen: Option<String>,
    pub mqtt_url: Option<String>,
    pub time_zone: Option<String>,
}

#[derive(Default)]
pub struct Sources {
    flags: Flags,
    variables: BTreeMap<String, String>,
    file: Option<PathBuf>,
    /// The file's values as text, by dotted key.
    from_file: BTreeMap<String, String>,
    sensors: Vec<serde_json::Value>,
}

/// The one that wins comes first.
#[derive(PartialEq, PartialOrd)]
enum Place {
    Flag,
    Variable,
    File,
}

impl Sources {
    /// Gathers the flags, this process's variables, and the file that either names.
    pub fn gather(flags: Flags) -> Result<Self, Invalid> {
        let variables = std::env::vars_os()
            .filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
            .filter(|(_, value)| !value.is_empty())
            .collect();
        let mut sources = Self { flags, variables, ..Self::default() };
        sources.file = (sources.flags.config.clone())
            .or_else(|| sources.variables.get("SENTINEL_CONFIG").map(PathBuf::from))
            .or_else(|| Some(PathBuf::from(SYSTEM_FILE)).filter(|file| file.exists()));
        if let Some(file) = sources.file.clone() {
            let bytes = std::fs::read(&file).map_err(|error| {
                Invalid::new(format!(
                    "Cannot read the settings file {}: {error}. Check its path and permissions.",
                    file.display()
                ))
            })?;
            decode_text(&bytes)
                .and_then(|text| sources.read_toml(&text))
                .map_err(|bad| bad.at(file.display()))?;
        }
        Ok(sources)
    }

    #[cfg(test)]
    pub fn of_text(toml: &str, variables: &[(&str, &str)]) -> Result<Self, Invalid> {
        let variables = variables
            .iter()
            .map(|(name, value)| ((*name).to_owned(), (*value).to_owned()))
            .collect();
        let mut sources =
            Self { variables, file: Some("/etc/sentinel.toml".into()), ..Self::default() };
        sources.read_toml(toml).map(|()| sources)
    }

    #[cfg(test)]
    pub fn with_flags(self, flags: Flags) -> Self {
        Self { flags, ..self }
    }

    fn read_toml(&mut self, text: &str) -> Result<(), Invalid> {
        // Old Macs end lines with a lone carriage return, which TOML does not allow.
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let mut table: toml::Table = text.parse().map_err(|error| syntax_error(&text, &error))?;
        match table.remove("sensors").map(serde_json::to_value) {
            None => {}
            Some(Ok(serde_json::Value::Array(sensors))) => self.sensors = sensors,
            Some(_) => {
                return Err(Invalid::field(
                    "sensors",
                    "Start each sensor with a line [[sensors]], in double brackets.",
                ));
            }
        }
        self.flatten("", table)
    }

    fn flatten(&mut self, prefix: &str, table: toml::Table) -> Result<(), Invalid> {
        for (name, value) in table {
            let key = format!("{prefix}{name}");
            match value {
                toml::Value::Table(inner)
                    if !inner.is_empty() || matches!(&*key, "mqtt" | "retention") =>
                {
                    self.flatten(&format!("{key}."), inner)?;
                }
                value if keys::is_known(&key) => {
                    refuse_misreading(&key, &value)?;
                    self.from_file.insert(key, as_text(value));
                }
                _ => {
                    let message = format!(
                        "There is no setting `{}`. {}",
                        key.escape_debug(),
                        keys::cure(&key)
                    );
                    return Err(Invalid::field(key, message));
                }
            }
        }
        Ok(())
    }

    fn find(&self, key: &str) -> Option<(&str, Place)> {
        debug_assert!(keys::is_known(key), "{key}");
        let flag = match key {
            "data_dir" => &self.flags.data_dir,
            "listen" => &self.flags.listen,
            "mqtt.url" => &self.flags.mqtt_url,
            "time_zone" => &self.flags.time_zone,
            _ => &None,
        };
        let flag = flag.as_deref().map(|text| (text, Place::Flag));
        flag.or_else(|| {
            self.variables.get(&keys::variable(key)).map(|text| (&**text, Place::Variable))
        })
        .or_else(|| self.from_file.get(key).map(|text| (&**text, Place::File)))
        .filter(|(text, _)| !text.trim().is_empty())
    }

    /// Reads a setting from the place that wins, and names that place in a refusal.
    pub(super) fn get<T>(
        &self,
        key: &str,
        read: impl FnOnce(&str) -> Result<T, Invalid>,
    ) -> Result<Option<T>, Invalid> {
        let Some((text, place)) = self.find(key) else { return Ok(None) };
        read(text).map(Some).map_err(|bad| {
            bad.in_field(key).at(match place {
                Place::Flag => format!("--{}", key.replace(['.', '_'], "-")),
                Place::Variable => keys::variable(key),
                Place::File => {
                    format!("`{key}` in {}", self.file_path().unwrap_or_default().display())
                }
            })
        })
    }

    /// A path in the file is relative to the file, wherever Sentinel is started from.
    pub(super) fn path(&self, key: &str) -> Option<PathBuf> {
        self.find(key).map(|(text, place)| {
            match (place, self.file.as_deref().and_then(Path::parent)) {
                (Place::File, Some(folder)) => folder.join(text),
                _ => text.into(),
            }
        })
    }

    /// A password, given as it is or in the file that `<key>_file` names.
    pub(super) fn secret(&self, key: &str) -> Result<Option<String>, Invalid> {
        let file_key = format!("{key}_file");
        let file = self.find(&file_key).map(|(_, place)| place);
        match self.find(key) {
            Some((text, place)) if file.is_none_or(|file| place <= file) => {
                Ok(Some(text.to_owned()))
            }
            _ => self
                .path(&file_key)
                .map_or(Ok(None), |path| self.get(&file_key, |_| values::first_line(&path))),
        }
    }

    /// A note on each variable that is read by nothing, but is nearly a setting's.
    pub fn misspelt_variables(&self) -> Vec<String> {
        let note = |name: &String| {
            let likely = keys::variable_meant(name)?;
            Some(format!("{} is no setting. Did you mean {likely}?", name.escape_debug()))
        };
        self.variables.keys().filter_map(note).collect()
    }

    pub(super) fn file_path(&self) -> Option<PathBuf> {
        self.file.clone()
    }

    pub(super) fn sensors(&self) -> Vec<serde_json::Value> {
        self.sensors.clone()
    }

    /// The data folder alone, which a client needs even when it may not read the other settings' files.
    pub fn data_dir(&self) -> PathBuf {
        let variable = |name: &str| self.variables.get(name).map(PathBuf::from);
        let is_usable =
            |folder: &PathBuf| rustix::fs::access(folder, rustix::fs::Access::WRITE_OK).is_ok();
        self.path("data_dir")
            .or_else(|| variable("STATE_DIRECTORY"))
            .or_else(|| Some(PathBuf::from(SYSTEM_DATA)).filter(is_usable))
            .or_else(|| variable("XDG_DATA_HOME").map(|data| data.join("sentinel")))
            .or_else(|| variable("HOME").map(|home| home.join(".local/share/sentinel")))
            .unwrap_or_else(|| SYSTEM_DATA.into())
    }
}

/// Refuses a value whose text would quietly mean something else.
fn refuse_misreading(key: &str, value: &toml::Value) -> Result<(), Invalid> {
    let fault = match value.as_str() {
        // `admin_token = false` would make "false" the token, and 1.10 would lose its zero.
        None if keys::is_secret(key) => {
            "must be text. Put it in double quotes, or remove the line to have none"
        }
        Some(path) if keys::is_path(key) && path.split('/').next() == Some("~") => {
            "starts with ~, which only a shell understands. Write the path in full"
        }
        _ => return Ok(()),
    };
    Err(Invalid::field(key, format!("`{key}` {fault}.")))
}

fn as_text(value: toml::Value) -> String {
    match value {
        toml::Value::String(text) => text,
        toml::Value::Array(items) => items.into_iter().map(as_text).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}

/// Names the line without quoting it, since it may hold a password.
fn syntax_error(text: &str, error: &toml::de::Error) -> Invalid {
    let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
    let number = before.matches('\n').count();
    let line = text.lines().nth(number).unwrap_or_default();
    let cure = if line.contains(['“', '”', '„', '‘', '’']) {
        "Replace the curly quotes with straight ones"
    } else if line.chars().any(|c| c.is_whitespace() && !c.is_ascii()) {
        "Replace the special space with an ordinary one"
    } else {
        "Write each setting once, as key = \"value\""
    };
    Invalid::new(format!(
        "line {} is not valid TOML ({}). {cure}.",
        number + 1,
        error.message().trim().replace('\n', "; ")
    ))
}
