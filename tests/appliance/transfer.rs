//! Import and export, over the API and from the command line.

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Answer, Appliance, Output, unix_millis};

/// Yesterday, in Unix seconds, so that retention has no say.
fn yesterday() -> i64 {
    unix_millis() / 1000 - 86_400
}

fn log(rows: &[(i64, &str)]) -> String {
    let start = yesterday();
    rows.iter().fold("time,event\n".to_owned(), |file, (at, name)| {
        file + &format!("{},{name}\n", start + at)
    })
}

fn import(appliance: &Appliance, query: &str, file: impl ToString) -> Answer {
    Answer::of(appliance.request(Method::POST, &format!("import?{query}")).body(file.to_string()))
}

fn import_by_cli(appliance: &Appliance, file: &str, flags: &[&str]) -> Output {
    let path = appliance.folder().join("log.csv");
    std::fs::write(&path, file).unwrap();
    appliance.cli(&[&["import", path.to_str().unwrap()], flags].concat())
}

fn counts(report: &Value) -> [u64; 3] {
    ["added", "replaced", "already_there"].map(|figure| report[figure].as_u64().unwrap())
}

/// Without the fields that tell where they are stored and how they came.
fn events(appliance: &Appliance) -> Vec<Value> {
    let mut events = appliance.list("events");
    for event in &mut events {
        event.as_object_mut().unwrap().retain(|field, _| field != "id" && field != "imported");
    }
    events
}

fn rules(appliance: &Appliance) -> Vec<Value> {
    appliance.list("contracts").iter().map(|one| json!([one["name"], one["conditions"]])).collect()
}

#[test]
fn importing_twice_adds_nothing_but_true_repeats_are_kept() {
    let mut appliance = Appliance::start();
    let file = log(&[(5, "tv"), (0, "pill"), (0, "pill")]);
    let preview = import(&appliance, "dry_run=true", &file).expect(200);
    assert_eq!(
        (&preview["summary"], &preview["sample"][0]["event_type"]),
        (&json!("Would add 3 events."), &json!("tv"))
    );
    assert!(appliance.event_types().is_empty());

    assert_eq!(counts(&import(&appliance, "", &file).expect(200)), [3, 0, 0]);
    appliance.restart();
    assert_eq!(counts(&import(&appliance, "", &file).expect(200)), [0, 0, 3]);
    let longer = format!("{file}{}\n", file.lines().last().unwrap());
    assert_eq!(counts(&import(&appliance, "", longer).expect(200)), [1, 0, 3]);
    assert_eq!(appliance.event_types(), ["pill", "pill", "pill", "tv"]);
}

#[test]
fn imported_history_is_not_judged_but_counts() {
    let appliance = Appliance::start();
    appliance.contract("Walk first", "tv AFTER walk WITHIN 2d");
    import(&appliance, "", log(&[(0, "tv"), (1, "walk")])).expect(200);
    appliance.emit("tv");
    let verdicts = appliance.list("verdicts");
    assert_eq!(verdicts.iter().map(|verdict| &verdict["kept"]).collect::<Vec<_>>(), [true]);
}

#[test]
fn a_bad_file_changes_nothing() {
    let appliance = Appliance::start();
    let many = log(&vec![(0, "a"); 5000]);
    let types: String = (0..10_001).map(|number| format!("1,type{number}\n")).collect();
    for (file, cause) in [
        (format!("{many}soon,b"), "Line 5002: \"soon\" is not a time"),
        (log(&[(0, "a"), (2 * 86_400, "b")]), "is in the future"),
        (format!("time,event\n{types}"), "one event type too many"),
        (String::new(), "The file is empty"),
    ] {
        let refusal = import(&appliance, "", file).expect(400);
        assert!(refusal["error"].as_str().unwrap().contains(cause), "{refusal}");
    }
    assert_eq!(import(&appliance, "", "time,event\n1/2/2025,a").expect(400)["field"], "date_order");
    assert_eq!(appliance.status()["events_stored"], 0);
}

#[test]
fn two_imports_at_once_add_a_long_file_once_and_it_exports_whole() {
    let appliance = Appliance::start();
    let file = log(&(0..4000).map(|row| (row % 7, "a")).collect::<Vec<_>>());
    let send = || appliance.request(Method::POST, "import").body(file.clone());
    let added: u64 = std::thread::scope(|scope| {
        let imports =
            [send(), send()].map(|request| scope.spawn(|| Answer::of(request).expect(200)));
        imports.into_iter().map(|import| counts(&import.join().unwrap())[0]).sum()
    });
    assert_eq!(added, 4000);
    let exported = appliance.get("export/events?format=json").expect(200);
    let places: Vec<_> = exported
        .as_array()
        .unwrap()
        .iter()
        .map(|one| (one["timestamp"].as_str(), one["id"].as_u64()))
        .collect();
    assert!(places.len() == 4000 && places.is_sorted_by(|one, next| one < next));
}

#[test]
fn an_export_imports_back_unchanged_with_its_violations() {
    let old = Appliance::setup().arg("--time-zone").arg("Asia/Kolkata").start();
    old.contract("=Walk, first", "tv AFTER walk TODAY");
    old.emit("tv");
    let awkward = json!({"event_type": "@küche", "description": "=1+1\r\n\"x\";-2", "tags": ["a,b", "+c"], "value": -1.234, "key": "'=k"});
    old.create("events", awkward);
    let csv = old.get("export/events").text;
    assert!(csv.contains(",'@küche,-1.234,\"'=1+1\r\n\"\"x\"\";'-2\","), "{csv}");

    for format in ["csv", "jsonl", "json"] {
        let file = old.get(&format!("export/events?format={format}")).text;
        assert_eq!(counts(&import(&old, "", &file).expect(200)), [0, 0, 3]);
        let new = Appliance::setup().arg("--time-zone").arg("Asia/Kolkata").start();
        assert_eq!(counts(&import(&new, "", &file).expect(200)), [3, 0, 0]);
        assert_eq!(events(&new), events(&old));
    }
}

#[test]
fn contracts_import_in_any_order_and_all_or_none() {
    let appliance = Appliance::start();
    let play = json!({"name": "Play", "conditions": "tv AFTER KEPT \"Walk\""});
    let walk = json!({"name": "Walk", "conditions": "walk", "frequency": "daily", "next_run_date": "2090-01-01 03:00"});
    let other = json!({"name": "Other", "conditions": "a AFTER b"});
    let cycle = json!({"name": "Walk", "conditions": "a AFTER KEPT \"Play\""});
    let unheard = json!({"name": "Unheard", "conditions": "a AFTER b", "channels": ["phone"]});
    for bad in [
        json!([other, unheard]),
        json!([other, play]),
        json!([other, play, cycle]),
        json!([other, other]),
    ] {
        import(&appliance, "", bad).expect(400);
    }
    assert_eq!(
        counts(&import(&appliance, "dry_run=true", json!([play, walk])).expect(200)),
        [2, 0, 0]
    );
    assert!(rules(&appliance).is_empty());
    assert_eq!(counts(&import(&appliance, "", json!([play, walk])).expect(200)), [2, 0, 0]);

    let exported = appliance.get("export/contracts").text;
    let again = import(&appliance, "", &exported).expect(200);
    assert_eq!((counts(&again), &again["notes"]), ([0, 0, 2], &json!([])));
    let new = Appliance::start();
    import(&new, "", &exported).expect(200);
    assert_eq!(new.get("export/contracts").text, exported);
}

#[test]
fn a_contract_with_the_same_name_is_replaced_only_when_asked() {
    let appliance = Appliance::start();
    appliance.contract("x", "a AFTER b");
    let file = json!({"name": "x", "conditions": "a AFTER c"}).to_string();
    let output = import_by_cli(&appliance, &file, &[]);
    assert_eq!(output.stdout, "differs   x\nAdded 0 contracts; 1 was already there.\n");
    assert!(output.stderr.contains("--replace"));
    assert_eq!(rules(&appliance), [json!(["x", "a AFTER b"])]);
    assert_eq!(import_by_cli(&appliance, &file, &["--replace"]).status, 0);
    assert_eq!(rules(&appliance), [json!(["x", "a AFTER c"])]);
}

#[test]
fn a_next_run_date_is_a_difference_only_where_it_moves_the_schedule() {
    let appliance = Appliance::start();
    let outcome = |next_run_date: Value| {
        let file = json!({"name": "x", "conditions": "a", "frequency": "daily", "next_run_date": next_run_date});
        import(&appliance, "replace=true", file).expect(200)["contracts"][0]["outcome"].clone()
    };
    let due = || appliance.list("contracts")[0]["next_run_date"].clone();
    assert_eq!(outcome(Value::Null), "new");
    assert_eq!([outcome(due()), outcome(json!("2025-01-15"))], ["unchanged", "unchanged"]);
    assert_eq!(outcome(json!("2090-01-01 03:00")), "replaced");
    assert_eq!(due(), "2090-01-01T03:00:00.000+00:00");
    assert_eq!([outcome(due()), outcome(Value::Null)], ["unchanged", "unchanged"]);
}

#[test]
fn the_command_line_previews_refuses_imports_and_exports() {
    let appliance = Appliance::setup().toml("[retention]\nmax_age = \"unlimited\"").start();
    let file = "Wann;Was;Value\n01.02.2025 13:00;tee;0,5\n02.02.2025;walk\n";
    let flags = ["--time-column", "wann", "--event-column", "was", "--time-zone", "Europe/Berlin"];
    let refused = import_by_cli(&appliance, file, &flags);
    assert!(
        refused.status == 2
            && refused.stderr.contains("log.csv: Line 2: \"01.02.2025 13:00\" could be"),
        "{refused:?}"
    );

    let flags = [&flags[..], &["--date-order", "dmy"]].concat();
    let preview = import_by_cli(&appliance, file, &[&flags[..], &["--dry-run"]].concat());
    assert!(
        preview.stdout.starts_with("line 2    2025-02-01T12:00:00.000+00:00  tee  0.5\n"),
        "{preview:?}"
    );
    assert_eq!(import_by_cli(&appliance, file, &flags).stdout, "Added 2 events.\n");

    let path = appliance.folder().join("out.jsonl");
    let export = ["export", "--type", "t*", "--output", path.to_str().unwrap()];
    assert!(appliance.cli(&[&export[..], &["--dry-run"]].concat()).stdout.contains("Would write"));
    assert_eq!(appliance.cli(&[&export[..], &["--since", "soon"]].concat()).status, 2);
    assert!(!path.exists());
    assert_eq!(appliance.cli(&export).status, 0);
    let written: Value = serde_json::from_slice(&std::fs::read(&path).unwrap()).unwrap();
    assert_eq!(written["value"], 0.5);
    assert_eq!(appliance.cli(&["export"]).stdout.lines().count(), 3);
    assert_eq!(appliance.cli(&["export", "contracts"]).stdout, "[\n]\n");
}

#[test]
fn reading_needs_a_read_token_and_importing_an_admin_one() {
    let appliance = Appliance::start();
    for (scope, export) in [("ingest", 403), ("read", 200)] {
        let token = appliance.create("tokens", json!({"name": scope, "scope": scope}));
        let status = |method, path| {
            let request = appliance.http.request(method, appliance.url(path));
            Answer::of(request.bearer_auth(token["token"].as_str().unwrap())).status
        };
        assert_eq!(status(Method::GET, "export/events"), export);
        assert_eq!(status(Method::GET, "export/contracts"), export);
        assert_eq!(status(Method::POST, "import"), 403);
    }
}
