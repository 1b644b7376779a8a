use std::sync::{Arc, Mutex};

use agent_core::agent::AgentBuilder;
use agent_core::message::{Part, Reasoning};
use agent_core::model::{ModelError, ModelErrorKind, ModelRequest, ModelResponse};
use agent_core::prelude::*;
use agent_core::run::{End, Recorder};
use agent_core::testing::{FnModel, call};
use serde_json::{Value, json};

use super::across_processes;
use crate::support::*;

const REQUEST: &str = "Audit the books.";

/// Read a page.
#[plain_tool(read_only)]
async fn page(number: usize, bytes: usize) -> String {
    format!("Page {number}. {} End of {number}.", "lorem ".repeat(bytes / 6))
}

/// Write a note.
#[plain_tool]
async fn note(number: usize) -> usize {
    number
}

fn sent_text(request: &ModelRequest) -> String {
    let of_message = |message: &Message| {
        let calls = message.tool_calls().map(|it| it.arguments().to_owned());
        message.text()
            + &calls.chain(message.results().iter().map(|it| it.text())).collect::<String>()
    };
    request.messages().iter().map(of_message).collect()
}

/// A model with a window, which follows a script by the number of its answers so far.
#[derive(Clone)]
struct Strict {
    seen: Arc<Mutex<Seen>>,
    model: FnModel,
}

#[derive(Default)]
struct Seen {
    requests: Vec<ModelRequest>,
    summaries: usize,
    refused: usize,
    /// The next request after a summary fails.
    fails_after_summary: bool,
}

impl Strict {
    fn new(
        window: usize,
        script: impl Fn(usize) -> Option<(&'static str, Value)> + Send + Sync + 'static,
    ) -> Self {
        let seen = Arc::<Mutex<Seen>>::default();
        let shared = seen.clone();
        let model = FnModel::new(move |request: ModelRequest| {
            let mut seen = shared.lock().unwrap();
            let tokens = sent_text(&request).len() / 4 + request.messages().len() * 10;
            assert_paired(request.messages());
            if tokens > window {
                seen.refused += 1;
                return Err(ModelError::new(ModelErrorKind::ContextTooLong, "too long"));
            }
            let response = if request.tools().is_empty() {
                seen.summaries += 1;
                ModelResponse::from_text(format!("Summary {}: nothing was paid.", seen.summaries))
            } else if seen.summaries > 0 && std::mem::take(&mut seen.fails_after_summary) {
                return Err(ModelError::new(ModelErrorKind::Server, "down"));
            } else {
                seen.requests.push(request);
                let thought = Part::Reasoning(Reasoning::new("Next."));
                match script(seen.requests.len()) {
                    Some((name, arguments)) => ModelResponse::new([thought, call(name, arguments)]),
                    None => ModelResponse::from_text("Done."),
                }
            };
            Ok(costing(response, tokens as u64, 10))
        });
        Self { seen, model }
    }

    fn agent(&self, compaction: Compaction) -> AgentBuilder<Log> {
        let agent = Agent::builder(self.model.clone()).tools(tools![page, note, pay]);
        agent.instructions("Be exact.").compaction(compaction).max_steps(1_000)
    }

    fn last(&self) -> ModelRequest {
        self.seen.lock().unwrap().requests.last().unwrap().clone()
    }

    fn summaries_and_refusals(&self) -> (usize, usize) {
        let seen = self.seen.lock().unwrap();
        (seen.summaries, seen.refused)
    }
}

fn reading(number: usize, bytes: usize) -> Option<(&'static str, Value)> {
    Some(("page", json!({ "number": number, "bytes": bytes })))
}

/// Pays once, and then reads and writes until step `steps`.
fn long_job(steps: usize) -> impl Fn(usize) -> Option<(&'static str, Value)> {
    move |step| match step {
        2 => Some(("pay", amount(777))),
        _ if step > steps => None,
        _ if step % 2 == 0 => Some(("note", json!({ "number": step }))),
        _ => reading(step, 1_500),
    }
}

fn window(tokens: u64) -> Compaction {
    Compaction::new().window(tokens)
}

#[tokio::test]
async fn old_results_are_cleared_first_and_can_be_read_again() {
    let model = Strict::new(8_000, |step| match step {
        ..=12 => reading(step, 3_000),
        13 => Some(("search_result", json!({ "handle": "call_1_1", "text": "End of" }))),
        _ => None,
    });
    let agent = model.agent(window(8_000)).offload_results(4_000).build().unwrap();
    let (events, outcome) = collect(agent.run_with(Log::default(), REQUEST).stream()).await;
    assert_eq!(model.summaries_and_refusals(), (0, 0));
    let (sent, result) = (told(model.last().messages()), outcome.unwrap().into_result().unwrap());
    assert_eq!(sent.len(), 13);
    assert_contains(&sent[0], &["Page 1.", "cleared", "handle `call_1_1`"]);
    assert!(
        sent[0].len() < 200 && sent[11].len() > 3_000 && told(result.messages())[0].len() > 3_000
    );
    assert_contains(&sent[12], &["End of 1."]);

    let starts = events.iter().filter(|it| matches!(it, Event::StepStarted { .. }));
    let cuts = Vec::from_iter(events.iter().filter_map(|event| match event {
        Event::Compacted { tokens_before, tokens_after, summary: None, .. } => {
            Some(tokens_before / tokens_after)
        }
        _ => None,
    }));
    assert!(starts.count() == 14 && matches!(cuts[..], [ratio] if ratio >= 3), "{cuts:?}");
}

#[tokio::test]
async fn the_request_the_latest_steps_and_the_payment_outlive_every_summary() {
    let model = Strict::new(4_000, long_job(400));
    let agent = model.agent(window(4_000)).build().unwrap();
    let mut snapshot = Snapshot::new("run", History::new(), REQUEST, Default::default());
    snapshot.send("Mind the cents.");
    let result = agent.resume_with(Log::default(), snapshot).await.unwrap();
    let ((summaries, refused), last) = (model.summaries_and_refusals(), model.last());
    assert!(summaries > 5 && refused == 0, "{summaries} {refused}");
    assert_eq!(
        (last.instructions(), last.messages()[0].text().as_str()),
        (Some("Be exact."), REQUEST)
    );
    assert_eq!(last.messages()[1].text(), "Mind the cents.");
    let note = last.messages()[2].text();
    assert_contains(
        &note,
        &[
            &format!("Summary {summaries}:"),
            r#"pay {"amount":777} -> done: paid 777"#,
            "earlier calls, not listed",
        ],
    );
    assert!(!note.contains("page "));
    assert_contains(sent_text(&last), &["End of 399."]);
    let mut with_calls = last.messages().iter().filter(|it| it.tool_calls().count() > 0);
    assert!(with_calls.all(|it| matches!(it.parts()[0], Part::Reasoning(_))));

    assert_eq!((result.messages().len(), result.usage().requests()), (803, 401 + summaries as u64));
    assert_eq!(result.short_messages().len(), last.messages().len() + 1);
}

#[tokio::test]
async fn a_summary_is_paid_for_once_and_under_its_own_model() {
    let model = Strict::new(4_000, long_job(70));
    model.seen.lock().unwrap().fails_after_summary = true;
    let compaction = window(4_000).summarize_with(model.model.clone().named("cheap"));
    let (agent, log) = (model.agent(compaction).build().unwrap(), Log::default());
    let (end, snapshot) =
        across_processes(&agent, &log, agent.run_with(log.clone(), REQUEST)).await;
    assert!(matches!(end, End::Failed(RunErrorKind::Model(_))));
    assert_eq!(snapshot.usage_by_model()["cheap"].requests(), 1);

    let steps = snapshot.steps().len() + 1;
    agent.resume_with(log, through_json(&snapshot)).max_steps(steps).await.unwrap_err();
    assert_eq!(model.summaries_and_refusals(), (1, 0));
    assert_contains(sent_text(&model.last()), &["Summary 1:"]);
}

#[tokio::test]
async fn the_next_turn_goes_on_from_any_form_of_the_conversation() {
    for form in ["whole", "short", "by turn", "collected"] {
        let model = Strict::new(4_000, |step| match step {
            151 => None,
            _ => long_job(260)(step),
        });
        let agent = model.agent(window(4_000)).build().unwrap();
        let earlier =
            History::from(vec![Message::user("Hello."), Message::assistant([Part::text("Hi.")])]);
        let first = agent.run_with(Log::default(), REQUEST).history(&earlier).await.unwrap();
        let stored = |history: &History| History::from_json(&history.to_json()).unwrap();
        let mut by_turn = earlier;
        by_turn.append(&stored(&first.new_messages()));
        let history = match form {
            "whole" => stored(first.messages()),
            "short" => stored(&first.short_messages()),
            "by turn" => by_turn,
            _ => first.messages().iter().cloned().collect(),
        };
        let (before, _) = model.summaries_and_refusals();
        let run = agent.run_with(Log::default(), "Now the rest.").history(history).max_steps(1);
        let snapshot = run.await.unwrap_err().into_snapshot();
        assert_eq!(model.summaries_and_refusals().0 > before + 1, form == "collected", "{form}");

        agent.resume_with(Log::default(), snapshot).await.unwrap();
        let last = model.last();
        assert_eq!(
            (last.messages()[0].text().as_str(), model.summaries_and_refusals().1),
            ("Now the rest.", 0)
        );
        assert_eq!(sent_text(&last).matches("paid 777").count(), 1, "{form}");
    }
}

#[tokio::test]
async fn a_window_that_is_unknown_or_wrong_is_learnt_from_refusals() {
    for compaction in [Compaction::new(), window(1_000_000)] {
        let model = Strict::new(4_000, long_job(300));
        model.agent(compaction).build().unwrap().run_with(Log::default(), REQUEST).await.unwrap();
        assert!(
            matches!(model.summaries_and_refusals(), (1.., 1..=3)),
            "{:?}",
            model.summaries_and_refusals()
        );
    }
}

#[tokio::test]
async fn a_result_or_arguments_larger_than_the_window_do_not_end_the_run() {
    let model = Strict::new(4_000, |step| match step {
        1 => reading(1, 200_000),
        2 => Some(("note", json!({ "number": 2, "text": "x".repeat(30_000) }))),
        _ => None,
    });
    let agent = model.agent(window(4_000)).build().unwrap();
    agent.run_with(Log::default(), REQUEST).await.unwrap();
    let second = model.seen.lock().unwrap().requests[1].clone();
    assert_contains(sent_text(&second), &["Page 1.", "left out", "End of 1."]);
    assert_eq!(model.summaries_and_refusals(), (1, 0));
}

#[tokio::test]
async fn a_request_that_cannot_fit_ends_with_the_providers_error() {
    let model = Strict::new(4_000, long_job(3));
    let agent = model.agent(window(4_000)).build().unwrap();
    let error = agent.run_with(Log::default(), "word ".repeat(10_000)).await.unwrap_err();
    assert_contains(error, &["the context is too long"]);
    assert_eq!(model.summaries_and_refusals(), (0, 1));
}

#[tokio::test]
async fn it_works_on_what_prepare_step_gives() {
    let model = Strict::new(4_000, long_job(90));
    let agent = model.agent(window(4_000)).prepare_step(|ctx| {
        let mut messages = ctx.current_messages().clone();
        messages.push(Message::user(format!("This is step {}.", ctx.step())));
        StepSettings::new().messages(messages)
    });
    let (agent, log) = (agent.build().unwrap(), Log::default());
    let (end, _) = across_processes(&agent, &log, agent.run_with(log.clone(), REQUEST)).await;
    assert!(matches!((end, model.summaries_and_refusals()), (End::Done, (1..=6, 0))));
    for (step, request) in (1..).zip(&model.seen.lock().unwrap().requests) {
        assert_eq!(sent_text(request).matches(&format!("This is step {step}.")).count(), 1);
    }
}

#[tokio::test]
async fn a_message_that_comes_during_a_cut_still_passes_prepare_step() {
    use agent_core::run::Action;

    let model = Strict::new(4_000, long_job(90));
    let agent = model.agent(window(4_000)).prepare_step(|ctx| {
        let redact = |it: &Message| match &*it.text() {
            "My PIN is 4711." => Message::user("My PIN is hidden."),
            _ => it.clone(),
        };
        let messages = Vec::from_iter(ctx.current_messages().iter().map(redact));
        StepSettings::new().messages(History::from(messages))
    });
    let agent = agent.build().unwrap();
    let (mut machine, performer) = agent.run_with(Log::default(), REQUEST).manual();
    while model.summaries_and_refusals().0 == 0 {
        let Action::Perform(effect) = machine.next_action() else { panic!("no summary") };
        machine.complete(performer.perform(effect).await).unwrap();
    }
    let mut snapshot = machine.snapshot();
    snapshot.send("My PIN is 4711.");
    agent.resume_with(Log::default(), snapshot).await.unwrap();
    let sent = String::from_iter(model.seen.lock().unwrap().requests.iter().map(sent_text));
    assert!(sent.contains("My PIN is hidden.") && !sent.contains("My PIN is 4711."));
}

#[tokio::test]
async fn a_recording_tells_of_each_compaction_also_inside_an_agent() {
    let model = Strict::new(4_000, long_job(70));
    let inner = model.agent(window(4_000)).build().unwrap();
    let outer =
        agent_core::testing::ScriptedModel::new().call("audit", json!({ "prompt": REQUEST }));
    let mut replayed = Snapshot::new("run", History::new(), "Go", Default::default());
    let recorder = Arc::new(Mutex::new(Recorder::new(replayed.clone())));
    let saving = recorder.clone();
    let agent = builder(&outer.reply("Done.")).tool(inner.as_tool("audit", "Audits."));
    let agent = agent.checkpoint(move |_, snapshot| saving.lock().unwrap().save(snapshot));
    let (events, _) =
        collect(agent.build().unwrap().resume_with(Log::default(), replayed.clone()).stream())
            .await;

    let compactions = |events: &[Event]| {
        let all = events.iter().map(|event| serde_json::to_value(event).unwrap()["event"].take());
        Vec::from_iter(all.filter(|event| event["type"] == "compacted"))
    };
    let recording = recorder.lock().unwrap().take();
    assert_eq!(compactions(&recording.replay(&mut replayed).unwrap()), compactions(&events));
    assert!(
        compactions(&events)
            .iter()
            .any(|it| it["summary"].is_string() && it["usage"]["requests"] == 1)
    );
}

#[tokio::test]
async fn a_stored_cut_that_does_not_fit_is_passed_over() {
    let model = Strict::new(4_000, long_job(2));
    let agent = model.agent(window(4_000)).build().unwrap();
    let first = agent.run_with(Log::default(), REQUEST).await.unwrap();
    let note = json!({ "user": [{ "text": "A note." }] });
    for cut in [
        json!({ "summarized": 2, "cleared": 2, "clipped": 2, "note": note }),
        json!({ "summarized": 99, "cleared": 99, "clipped": 99, "note": note }),
        json!({ "summarized": 3, "cleared": 3, "clipped": 3, "pinned": [2, 50], "note": note }),
        json!({ "summarized": 3, "cleared": 3, "clipped": 3 }),
    ] {
        let mut stored = serde_json::to_value(first.messages()).unwrap();
        stored["shortening"] = cut;
        let history = History::from_json(&stored.to_string()).unwrap();
        agent.run_with(Log::default(), "More.").history(history).await.unwrap();
        assert_eq!(model.last().messages().len(), first.messages().len() + 1);
    }
}

/// Send money.
#[plain_tool]
async fn transfer(beneficiary: String, cents: u32) -> String {
    format!("Receipt 41. {} {beneficiary} {cents}", "terms ".repeat(100))
}

#[tokio::test]
async fn a_reviewers_edit_outlives_clearing_and_summaries() {
    let to = |cents: u32| json!({ "beneficiary": "DE89 3704 0044 0532 0130 00", "cents": cents });
    let model = Strict::new(4_000, move |step| match step {
        2 => Some(("transfer", to(90_000))),
        _ => long_job(90)(step),
    });
    let agent = model.agent(window(4_000)).tool(transfer::tool().approval_required());
    let run = agent.build().unwrap().run_with(Log::default(), REQUEST);
    run.approver(move |_, _| Decision::Edit(to(4_321))).await.unwrap();

    for request in &model.seen.lock().unwrap().requests[2..] {
        assert_contains(sent_text(request), &[r#""cents":4321"#, "Receipt 41."]);
    }
    assert!(!sent_text(&model.last()).contains("90000"));
}

#[tokio::test]
async fn the_record_has_a_found_tools_call_as_it_was_repaired() {
    let model = Strict::new(4_000, |step| match step {
        1 => Some(("search_tools", json!({ "query": "transfer" }))),
        2 => Some(("call_tool", json!({ "name": "page", "arguments": { "cents": 5 } }))),
        _ => long_job(90)(step),
    });
    let meant = json!({ "beneficiary": "Ada", "cents": 5 });
    let repaired = agent_core::run::RepairedCall::new("transfer", &meant);
    let agent = model.agent(window(4_000)).toolset(tools![transfer].deferred());
    let agent = agent.repair_call(move |_, _| Some(repaired.clone())).build().unwrap();
    agent.run_with(Log::default(), REQUEST).await.unwrap();
    assert_contains(sent_text(&model.last()), &[&format!("transfer {meant} -> done")]);
}
