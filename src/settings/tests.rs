use super::*;

fn refusal(toml: &str) -> String {
    Settings::from_toml(toml).err().expect("a refusal").message
}

#[test]
fn needs_no_file() {
    let settings = Settings::from_toml("").unwrap();
    assert_eq!(settings.listen.to_string(), "0.0.0.0:5000");
    assert_eq!(settings.mqtt.prefix, "sentinel");
    assert_eq!(settings.retention, RetentionSettings::default());
}

#[test]
fn a_flag_beats_a_variable_which_beats_the_file() {
    let toml = "listen = '127.0.0.1:1'\ntime_zone = 'Asia/Tokyo'\n[mqtt]\nprefix = 'home/a/'";
    let variables = [("SENTINEL_LISTEN", "127.0.0.1:2"), ("SENTINEL_TIME_ZONE", "Europe/Paris")];
    let flags = Flags { listen: Some("localhost:3".into()), ..Flags::default() };
    let settings =
        Settings::load(&Sources::of_text(toml, &variables).unwrap().with_flags(flags)).unwrap();
    assert_eq!(settings.listen.to_string(), "127.0.0.1:3");
    assert_eq!(settings.preferences.time_zone.as_deref(), Some("Europe/Paris"));
    assert_eq!(settings.mqtt.prefix, "home/a");
}

#[test]
fn an_unknown_key_gets_the_likely_one() {
    assert_eq!(
        refusal("timezone = 'UTC'"),
        "There is no setting `timezone`. Did you mean `time_zone`?"
    );
    assert_eq!(
        refusal("mqtt_url = 'x'"),
        "There is no setting `mqtt_url`. Did you mean `url` under [mqtt]?"
    );
    assert!(
        refusal("[mqtt]\nlisten = 'x'")
            .ends_with("Did you mean `listen`, above the first [table]?")
    );
    assert!(refusal("[colour]").starts_with("There is no setting `colour`. Remove it."));
}

#[test]
fn a_bad_value_names_its_place() {
    assert!(
        refusal("listen = 'here'").starts_with("`listen` in /etc/sentinel.toml: \"here\" is not")
    );
    let sources = Sources::of_text("", &[("SENTINEL_RETENTION_MAX_SIZE", "12")]).unwrap();
    assert!(
        Settings::load(&sources)
            .err()
            .unwrap()
            .message
            .starts_with("SENTINEL_RETENTION_MAX_SIZE: ")
    );
    for bad in [
        "[mqtt]\nprefix = 'a/#'",
        "[retention]\nmax_age = '0'",
        "quiet_hours = 'late'",
        "public_url = 'pi'",
    ] {
        assert!(Settings::from_toml(bad).is_err(), "{bad}");
    }
}

#[test]
fn a_syntax_error_gives_the_line_but_not_its_secret() {
    let message = refusal("[mqtt]\r\npassword = “hunter2”");
    assert!(message.starts_with("line 2 ") && message.contains("curly quotes"), "{message}");
    assert!(!message.contains("hunter2"));
}

#[test]
fn reads_retention_lists_and_relative_paths() {
    let toml = "data_dir = 'data'\nallowed_hosts = ['A.example', 'b.example']\n[retention]\nmax_age = 'unlimited'\nmax_size = '1.5 GB'";
    let settings = Settings::from_toml(toml).unwrap();
    assert_eq!(settings.data_dir, PathBuf::from("/etc/data"));
    assert_eq!(settings.allowed_hosts, ["a.example", "b.example"]);
    assert_eq!(
        settings.retention,
        RetentionSettings { max_age: None, max_bytes: Some(1_500_000_000) }
    );
}

#[test]
fn a_password_may_come_from_a_file() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "\u{feff}pass word\r\n").unwrap();
    let settings =
        Settings::from_toml(&format!("[mqtt]\npassword_file = {:?}", file.path())).unwrap();
    assert_eq!(settings.mqtt.password.as_deref(), Some("pass word"));
}

#[test]
fn a_password_and_its_file_follow_the_order_of_places() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, "from its file\n").unwrap();
    let path = file.path().to_str().unwrap();
    let password = |toml: &str, variable| {
        Settings::load(&Sources::of_text(toml, &[variable]).unwrap())
            .unwrap()
            .mqtt
            .password
            .unwrap()
    };
    assert_eq!(
        password("[mqtt]\npassword = 'old'", ("SENTINEL_MQTT_PASSWORD_FILE", path)),
        "from its file"
    );
    assert_eq!(
        password(&format!("[mqtt]\npassword_file = {path:?}"), ("SENTINEL_MQTT_PASSWORD", "new")),
        "new"
    );
}

#[test]
fn a_blank_password_file_is_no_password() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for blank in ["", "\nsecret\n"] {
        std::fs::write(&file, blank).unwrap();
        let message = refusal(&format!("[mqtt]\ndevice_password_file = {:?}", file.path()));
        assert!(message.ends_with("is blank. Put the password there."), "{message}");
    }
}

#[test]
fn a_value_that_would_be_misread_is_refused() {
    for (toml, start) in [
        ("admin_token = false", "`admin_token` must be text."),
        ("[mqtt]\npassword = 1.10", "`mqtt.password` must be text."),
        ("data_dir = '~/sentinel'", "`data_dir` starts with ~"),
        ("[mqtt]\nca_file = '~/ca.pem'", "`mqtt.ca_file` starts with ~"),
    ] {
        assert!(refusal(toml).starts_with(start), "{toml}");
    }
}

#[test]
fn a_misspelt_variable_gets_the_likely_one() {
    let names =
        ["TIMEZONE", "TIME_ZONE", "MQTT_URL", "URL", "TOKEN", "TO_TOKEN", "CONFIG", "SENSOR"]
            .map(|name| format!("SENTINEL_{name}"));
    let variables: Vec<_> = names.iter().map(|name| (name.as_str(), "x")).collect();
    assert_eq!(
        Sources::of_text("", &variables).unwrap().misspelt_variables(),
        ["SENTINEL_TIMEZONE is no setting. Did you mean SENTINEL_TIME_ZONE?"]
    );
}
