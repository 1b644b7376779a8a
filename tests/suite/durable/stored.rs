//! Stored formats. The files under `tests/stored/v1` were written by the first release, and must
//! never be changed: every later release has to open and resume them.

use std::path::PathBuf;
use std::time::Duration;

use agent_core::message::ResultStatus::{Denied, Error, Skipped, Success, Unknown};
use agent_core::message::{
    Content, LoadErrorKind, MediaUrl, Part, ProviderData, ProviderItem, Reasoning, Text, ToolCall,
    ToolResult, Usage,
};
use agent_core::model::{ModelError, ModelErrorKind, ModelResponse};
use agent_core::prelude::*;
use agent_core::run::{PendingKind, Sealer};
use agent_core::testing::{ScriptedModel, call};
use serde_json::{Value, json};

use crate::support::{Log, assert_contains, assert_paired, cancel_after, paused, statuses, told};

fn path(name: &str) -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), "stored", "v1", name].iter().collect()
}

fn read(name: &str) -> String {
    std::fs::read_to_string(path(name)).unwrap()
}

#[tool_args]
enum Speed {
    Normal,
    Express,
}

/// Send money. The stored files hold the fingerprint of this schema.
#[tool]
async fn send(
    ctx: &RunContext<Log>,
    cents: u32,
    speed: Option<Speed>,
    #[serde(default)] ms: u64,
) -> ToolOutput {
    tokio::time::sleep(Duration::from_millis(ms)).await;
    ctx.deps().add(cents);
    ctx.attach("express", matches!(speed, Some(Speed::Express)));
    ToolOutput::from(json!({ "sent": cents })).with_data(json!("private")).shown_as("sent")
}

/// Report.
#[output_tool]
#[derive(Debug)]
struct Report {
    ok: bool,
}

fn agent(model: &ScriptedModel) -> agent_core::agent::AgentBuilder<Log> {
    let gated = send::tool().approval(|_, args| match args.cents {
        1000.. => Approval::deny().because("too much"),
        100.. => Approval::ask(),
        _ => Approval::approve().because("little"),
    });
    let inner = Agent::builder(model.clone()).tool(gated.clone()).build().unwrap();
    Agent::builder(model.clone())
        .tool(gated.clone())
        .tool(gated.name("send_alone").sequential())
        .tool(Tool::external::<Value>("browser", "Runs in the browser."))
        .tool(inner.as_tool("clerk", "Another agent."))
}

fn every_kind_of_part() -> History {
    let data = || ProviderData::new("acme", json!({ "signature": "c2ln" }));
    let image = || BinaryContent::new([0, 255], "image/png").with_file_name("a.png");
    let content = || -> Vec<Content> {
        vec![
            "ø \"text\"\n".into(),
            json!({ "big": u64::MAX }).into(),
            image().into(),
            UploadedFile::new("acme", "file-1", "application/pdf").into(),
            MediaUrl::new("https://example.com/a.png", "image/png").into(),
        ]
    };
    let all = [Success, Error, Denied, Skipped, Unknown];
    let calls =
        all.map(|it| ToolCall::new(format!("{it:?}"), "send", "{}").with_provider_data(data()));
    let parts = [
        Part::Reasoning(Reasoning::new("Hm.").with_provider_data(data())),
        Part::Text(Text::new("Looking.").with_provider_data(data())),
        Part::Binary(image()),
        Part::ProviderCall(ProviderItem::new("s1", "web_search", data())),
        Part::ProviderResult(ProviderItem::new("s1", "web_search", data())),
    ];
    History::from_iter([
        Message::user(content()),
        Message::assistant(parts.into_iter().chain(calls.clone().map(Part::from))),
        Message::tool(calls.iter().zip(all).map(|(call, it)| ToolResult::new(call, it, content()))),
    ])
}

const OLD_KEY: &[u8] = b"the key of the stored seal, 32 B";

/// How the files were made. It writes only those that are missing.
#[tokio::test(start_paused = true)]
#[ignore = "writes files"]
async fn write_missing_files() {
    let write = |name: &str, text: String| {
        let text = serde_json::from_str(&text).map_or(text, |it: Value| format!("{it:#}\n"));
        if !path(name).exists() {
            std::fs::write(path(name), text).unwrap();
        }
    };
    let cents = |cents: u32| json!({ "cents": cents });
    let run = |model: ScriptedModel| {
        agent(&model).build().unwrap().run_with(Log::default(), "Pay").run_id("stored")
    };
    write("history.json", every_kind_of_part().to_json());

    let usage = Usage::new().with_input_tokens(9).with_output_tokens(4).with_reasoning_tokens(1);
    let first = ModelResponse::new([
        call("Send", r#"{"cents":"1","speed":"express"}"#),
        call("send", r#"{"cents":"#),
        call("send", cents(5000)),
        call("nothing", "{}"),
    ]);
    let first =
        first.with_usage(usage.with_cache_read_tokens(2).with_cache_write_tokens(3)).with_id("r1");
    let first = first.with_provider_metadata(json!({ "container": "c" })).with_warning("a warning");
    let calls = [
        ("send", cents(100)),
        ("browser", json!({})),
        ("send", cents(101)),
        ("send_alone", cents(2)),
    ];
    let calls = calls.into_iter().chain([("send_alone", cents(102))]);
    let model = ScriptedModel::new().respond(first).calls(calls);
    let shortened =
        StepSettings::new().instructions("Carried.").messages(vec![Message::user("Short")]);
    let waiting = run(model).history(every_kind_of_part()).metadata("user", 7);
    let waiting = paused(waiting.prepare_step(move |_| shortened.clone()).outcome().await);
    let resumed =
        agent(&ScriptedModel::new()).build().unwrap().resume_with(Log::default(), waiting);
    let resumed = resumed.decide("call_2_3", Decision::result("by hand"));
    let waiting = paused(resumed.decide("call_2_5", Decision::Edit(cents(103))).outcome().await);
    write("waiting.json", waiting.to_json());
    write("sealed.txt", Sealer::new(OLD_KEY).unwrap().seal(&waiting, Duration::from_secs(1 << 40)));

    let model =
        ScriptedModel::new().call("clerk", json!({ "prompt": "Pay" })).call("send", cents(100));
    write("inner_paused.json", paused(run(model).outcome().await).to_json());

    let slow = json!({ "cents": 1, "ms": 99 });
    let model =
        ScriptedModel::new().calls([("send", slow), ("send", cents(2)), ("send_alone", cents(3))]);
    let cancelled = run(model).max_concurrent_calls(1).cancel_on(cancel_after(5)).await;
    write("interrupted.json", cancelled.unwrap_err().snapshot().to_json());

    let once = || ScriptedModel::new().call("send", cents(1));
    let failing = once().fail(ModelError::new(ModelErrorKind::Server, "down"));
    let broken = Stop::when(|_| Err::<bool, _>("broken"));
    for (name, run) in [
        ("stopped.json", run(once()).stop_when(Stop::after_steps(1))),
        ("over_limit.json", run(once()).max_tool_calls(0)),
        ("model_failed.json", run(failing)),
        ("review_due.json", run(once()).stop_when(broken)),
    ] {
        write(name, run.await.unwrap_err().snapshot().to_json());
    }

    let native = agent(&ScriptedModel::new().reply("no").reply(r#"{"ok":true}"#));
    let native = native.output(Output::native(Report::tool().approval_required())).build().unwrap();
    write(
        "output_waiting.json",
        paused(native.run_with(Log::default(), "Pay").outcome().await).to_json(),
    );
}

/// Opens a snapshot, and checks that nothing in the file was dropped.
fn open(name: &str) -> Snapshot {
    let snapshot = Snapshot::from_json(&read(name)).unwrap();
    assert_eq!(snapshot.to_json().parse::<Value>().unwrap(), read(name).parse::<Value>().unwrap());
    assert_paired(&snapshot.messages());
    snapshot
}

#[test]
fn a_history_of_version_1_opens_whole() {
    assert_eq!(History::from_json(&read("history.json")).unwrap(), every_kind_of_part());
}

#[tokio::test]
async fn a_pause_of_version_1_resumes_with_all_that_it_held() {
    let snapshot = open("waiting.json");
    let sealed =
        Sealer::new([7; 32]).unwrap().also_accepting(OLD_KEY).unwrap().unseal(&read("sealed.txt"));
    assert_eq!(sealed.unwrap().to_json(), snapshot.to_json());
    let kinds = Vec::from_iter(snapshot.pending().iter().map(|it| it.kind()));
    assert_eq!(kinds, [PendingKind::Approval, PendingKind::External]);
    let (model, log) = (ScriptedModel::new().reply("Done"), Log::default());

    let run = agent(&model).build().unwrap().resume_with(log.clone(), snapshot);
    let run =
        run.decide("call_2_1", Decision::Approve).decide("call_2_2", Decision::result("clicked"));
    let result = run.await.unwrap();

    assert_eq!(log.entries(), ["100", "2", "103"]);
    assert_eq!(statuses(&result.new_messages())[..4], [Success, Error, Denied, Error]);
    assert_eq!(told(&result.new_messages())[5..7], ["clicked", "by hand"]);
    assert_eq!((result.run_id(), &result.metadata()["user"]), ("stored", &json!(7)));
    assert_eq!((result.usage().requests(), result.usage().cache_write_tokens()), (3, 3));
    let first = &result.steps()[0].calls()[0];
    assert_eq!((first.repairs().len(), first.metadata().get("express")), (3, Some(&json!(true))));
    assert_eq!(first.output().unwrap().data().unwrap().as_str(), r#""private""#);
    let request = &model.requests()[0];
    assert_eq!((request.instructions(), request.messages().len()), (Some("Carried."), 3));
}

#[tokio::test]
async fn every_other_early_end_of_version_1_resumes() {
    let cases = [
        ("inner_paused.json", vec!["100"], vec![Success]),
        ("interrupted.json", vec!["2", "3"], vec![Unknown, Success, Success]),
        ("stopped.json", vec![], vec![Success]),
        ("over_limit.json", vec!["1"], vec![Success]),
        ("model_failed.json", vec![], vec![Success]),
        ("review_due.json", vec![], vec![Success]),
    ];
    for (name, sent, expected) in cases {
        let (snapshot, log) = (open(name), Log::default());
        let agent = agent(&ScriptedModel::new().reply("Done").reply("Done")).build().unwrap();

        let run = agent.resume_with(log.clone(), snapshot).approver(|_, _| Decision::Approve);

        assert_eq!(statuses(run.await.unwrap().messages()), expected, "{name}");
        assert_eq!(log.entries(), sent, "{name}");
    }

    let native =
        agent(&ScriptedModel::new()).output(Output::native(Report::tool().approval_required()));
    let run = native.build().unwrap().resume_with(Log::default(), open("output_waiting.json"));
    assert!(run.approver(|_, _| Decision::Approve).await.unwrap().output().ok);
}

#[test]
fn a_file_that_is_cut_short_malformed_or_newer_says_so() {
    let text = open("waiting.json").to_json();
    let kind = |text: &str| Snapshot::from_json(text).unwrap_err().kind();

    for end in (0..text.len()).step_by(97).filter(|end| text.is_char_boundary(*end)) {
        assert_eq!(kind(&text[..end]), LoadErrorKind::CutShort);
    }
    assert_eq!(
        kind(&text.replacen(r#""version":1"#, r#""version":2"#, 1)),
        LoadErrorKind::NewerVersion
    );
    assert_eq!(kind(&text.replacen("call_2_1", "call_2_9", 1)), LoadErrorKind::Malformed);
    assert_eq!(kind(&read("history.json")), LoadErrorKind::Malformed);
    assert_contains(Snapshot::from_json("7").unwrap_err(), &["expected a snapshot"]);
    let newer = History::from_json(r#"{"turns":[],"version":2}"#).unwrap_err();
    assert_eq!(newer.kind(), LoadErrorKind::NewerVersion);
}

fn pointers(value: &Value, at: String, found: &mut Vec<String>) {
    match value {
        Value::Object(map) => {
            map.iter().for_each(|(key, it)| pointers(it, format!("{at}/{key}"), found))
        }
        Value::Array(list) => {
            (0..).zip(list).for_each(|(n, it)| pointers(it, format!("{at}/{n}"), found))
        }
        _ => {}
    }
    found.push(at);
}

#[tokio::test(start_paused = true)]
async fn no_change_to_a_stored_snapshot_causes_a_panic_or_a_hang() {
    let stages = ["queued", "previewed", "cleared", "running", "inner_paused"].map(Value::from);
    let others =
        [json!(null), json!([]), json!(0), json!(u64::MAX), json!(true), json!(false), json!("")];
    let mut opened = 0;
    for name in ["inner_paused.json", "interrupted.json", "review_due.json", "output_waiting.json"]
    {
        let original: Value = read(name).parse().unwrap();
        let mut places = Vec::new();
        pointers(&original, String::new(), &mut places);
        for (place, value) in
            places.iter().flat_map(|place| stages.iter().chain(&others).map(move |it| (place, it)))
        {
            let mut changed = original.clone();
            *changed.pointer_mut(place).unwrap() = value.clone();
            let Ok(snapshot) = Snapshot::from_json(&changed.to_string()) else { continue };
            opened += 1;
            let agent = agent(&ScriptedModel::new().reply("Done").reply("Done")).build().unwrap();

            let run =
                agent.resume_with(Log::default(), snapshot).approver(|_, _| Decision::Approve);

            let messages =
                run.await.map_or_else(|it| it.snapshot().messages(), |it| it.messages().clone());
            assert_paired(&messages);
        }
    }
    assert!(opened > 100);
}

#[test]
fn a_seal_that_is_altered_cut_expired_or_foreign_does_not_open() {
    let (snapshot, hour) = (open("stopped.json"), Duration::from_secs(3600));
    let sealer = Sealer::new([1; 32]).unwrap();
    let sealed = sealer.seal(&snapshot, hour);
    let kind = |text: &str| sealer.unseal(text).unwrap_err().kind();

    assert_eq!(sealer.unseal(&sealed).unwrap().id(), snapshot.id());
    for at in 12..sealed.len() {
        let mut altered = sealed.clone();
        altered.replace_range(at..=at, if sealed[at..].starts_with('1') { "2" } else { "1" });
        assert!(sealed[at..].starts_with('.') || kind(&altered) == LoadErrorKind::Altered);
        assert_eq!(kind(&sealed[..at]), LoadErrorKind::CutShort);
    }
    assert_eq!(kind(&sealer.seal(&snapshot, Duration::ZERO)), LoadErrorKind::Expired);
    assert_eq!(
        kind(&Sealer::new([2; 32]).unwrap().seal(&snapshot, hour)),
        LoadErrorKind::UnknownKey
    );
    assert_eq!(kind(&sealed.replacen("v1", "v2", 1)), LoadErrorKind::NewerVersion);
    assert_eq!(kind(&snapshot.to_json()), LoadErrorKind::Malformed);
    assert!(Sealer::new("short").is_err());
    assert_eq!(format!("{sealer:?}"), "Sealer { .. }");
}

#[test]
fn the_call_ids_of_a_snapshot_that_opens_are_unique_and_not_empty() {
    let repeated = read("waiting.json").replace(r#""Success""#, r#""call_2_1""#);
    let snapshot = Snapshot::from_json(&repeated).unwrap();
    assert_paired(&snapshot.messages());
    assert_eq!(snapshot.pending()[0].id().as_str(), "call_2_1");

    let empty = Snapshot::from_json(&read("stopped.json").replace("call_1_1", ""));
    assert_eq!(empty.unwrap_err().kind(), LoadErrorKind::Malformed);
}
