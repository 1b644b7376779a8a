//! Names, ids, order and results of calls.

use std::time::Duration;

use agent_core::message::{Content, Json, Part, ProviderData, ResultStatus, ToolCall};
use agent_core::model::{FinishReason, ModelResponse};
use agent_core::prelude::*;
use agent_core::schema::RepairKind;
use agent_core::testing::{ScriptedModel, call};
use serde_json::{Value, json};

use crate::support::*;

#[tokio::test]
async fn a_result_holds_the_steps_and_reads_calls_back_with_their_types() {
    let first = ModelResponse::new([Part::text("Paying."), call("pay", amount(7))]);
    let model = ScriptedModel::new().respond(costing(first, 10, 2)).respond(costing(
        ModelResponse::from_text("Done."),
        20,
        1,
    ));
    let agent = builder(&model).instructions("Be brief.").tools(tools![pay]).build().unwrap();
    let earlier = vec![Message::user("Hi"), Message::assistant([Part::text("Hello")])];
    let prompt = Prompt::from("Pay this").with(BinaryContent::new([1, 2], "image/png"));

    let run = agent.run_with(Log::default(), prompt).history(earlier);
    let result = tokio::spawn(run.into_future()).await.unwrap().unwrap();

    assert_eq!(result.output(), "Done.");
    assert_eq!((result.messages().len(), result.new_messages().len()), (6, 4));
    let usage = result.usage();
    assert_eq!((usage.requests(), usage.tool_calls(), usage.total_tokens()), (2, 1, 33));
    let step = &result.steps()[0];
    assert_eq!((step.text(), step.finish_reason()), ("Paying.".into(), FinishReason::ToolCalls));
    assert_eq!(step.usage().total_tokens(), 12);
    assert_eq!(step.calls()[0].args::<pay>().unwrap().amount, 7);
    assert_eq!(step.calls()[0].output_of::<pay>().unwrap(), "paid 7");
    assert!(step.calls()[0].args::<work>().is_none());
    assert!(result.steps()[1].calls().is_empty());
    let request = &model.requests()[0];
    assert_eq!(request.instructions(), Some("Be brief."));
    assert!(matches!(request.messages()[2].content(), [Content::Text(_), Content::Binary(_)]));
}

#[tokio::test]
async fn the_context_describes_the_call() {
    let look = Tool::new("look", "Look.", async |ctx: RunContext<Log>, _: Value| {
        ctx.attach("rows", 3);
        Ok(json!([
            ctx.run_id(),
            ctx.step(),
            ctx.tool_name(),
            ctx.call_id(),
            ctx.idempotency_key(),
            ctx.usage().input_tokens(),
            ctx.messages().len(),
            ctx.metadata()["tenant"],
        ]))
    });
    let response = || costing(ModelResponse::new([call("look", "{}")]), 5, 0);
    let model = ScriptedModel::new().respond(response()).respond(response()).reply("");
    let agent = builder(&model).tool(look).build().unwrap();

    let result =
        agent.run_with(Log::default(), "Go").run_id("r").metadata("tenant", 9).await.unwrap();

    let second = &result.steps()[1].calls()[0];
    let seen: Value = second.output().unwrap().parse().unwrap();
    assert_eq!(seen, json!(["r", 2, "look", "call_2_1", "r:call_2_1", 10, 3, 9]));
    assert_eq!(second.metadata().get("rows"), Some(&json!(3)));
}

#[tokio::test]
async fn a_near_name_resolves_only_when_unique_and_is_gated_like_the_real_one() {
    let names = ["functions.pay", "PAY", "admin.pay", "Dup", "wipe"];
    let model = ScriptedModel::new().calls(names.map(|name| (name, amount(1))));
    let twins = ["dup", "DUP"].map(|name| tool_giving(name, || Ok("ran".into())));
    let agent = builder(&model)
        .tools(tools![pay])
        .tools(twins.into_iter().collect())
        .approval_for("pay", Approval::ask())
        .build()
        .unwrap();
    let log = Log::default();

    let snapshot = paused(agent.run_with(log.clone(), "Go").outcome().await);

    assert!(log.is_empty());
    assert_eq!(Vec::from_iter(snapshot.pending().iter().map(|it| it.name())), ["pay", "pay"]);
    let first = &snapshot.open_step().unwrap().calls()[0];
    assert_eq!(
        (first.raw().name(), first.repairs()[0].kind()),
        ("functions.pay", RepairKind::ToolName)
    );
    for text in &told(&snapshot.messages())[2..] {
        assert_contains(text, &["Unknown tool", "pay, dup, DUP"]);
    }
}

#[tokio::test]
async fn empty_and_repeated_ids_are_replaced_and_every_call_runs() {
    let with_ids = |ids: &[&str]| {
        ModelResponse::new(ids.iter().map(|id| ToolCall::new(*id, "pay", r#"{"amount":1}"#).into()))
    };
    let model = ScriptedModel::new()
        .respond(with_ids(&["a", "", "a", "call_1_2", "a/b"]))
        .respond(with_ids(&["a", "fresh"]))
        .reply("");
    let agent = builder(&model).tools(tools![pay]).build().unwrap();
    let log = Log::default();

    let (events, ended) = collect(agent.run_with(log.clone(), "Go").stream()).await;

    let result = ended.unwrap().into_result().unwrap();
    assert_paired(result.messages());
    assert_eq!(log.entries().len(), 7);
    let ids: Vec<_> = result.calls().map(|call| call.id()).collect();
    assert_eq!((ids[0].as_str(), ids[6].as_str()), ("a", "fresh"));
    let streamed = events.iter().filter_map(|event| match event {
        Event::ToolInputStarted { call_id, .. } => Some(call_id),
        _ => None,
    });
    assert_eq!(Vec::from_iter(streamed), ids);
}

#[tokio::test]
async fn a_call_cut_off_by_the_token_limit_never_runs_even_if_it_parses() {
    for last in [r#"{"label":"b"#, r#"{"label":"b"}"#, ""] {
        let response = ModelResponse::new([call("work", job("a", 0)), call("work", last)]);
        let model = ScriptedModel::new().respond(response.with_finish_reason(FinishReason::Length));
        let agent = builder(&model.reply("")).tools(tools![work]).build().unwrap();
        let log = Log::default();

        let result = agent.run_with(log.clone(), "Go").await.unwrap();

        assert_eq!(log.entries(), ["start a", "end a"]);
        assert_contains(&told(result.messages())[1], &["cut off"]);
    }
}

#[tokio::test]
async fn rejected_argument_text_is_replayed_as_a_small_valid_object() {
    let deep = format!("{}1{}", r#"{"a":"#.repeat(100_000), "}".repeat(100_000));
    let model =
        ScriptedModel::new().calls([("pay", r#"{"amount":"#), ("pay", "[1]"), ("pay", &deep)]);
    let model = model.reply("");
    let agent = builder(&model).tools(tools![pay]).build().unwrap();

    agent.run_with(Log::default(), "Go").await.unwrap();

    for call in model.requests()[1].messages()[1].tool_calls() {
        let replayed: Value = serde_json::from_str(&call.replay_arguments()).unwrap();
        let wrapped = replayed["invalid_arguments"].as_str().unwrap();
        assert!(call.arguments().starts_with(wrapped) && (1..=4096).contains(&wrapped.len()));
    }
}

#[tokio::test(start_paused = true)]
async fn calls_overlap_and_a_sequential_one_runs_alone_with_results_in_call_order() {
    let jobs = [("work", job("a", 30)), ("work", job("b", 10)), ("alone", job("c", 5))];
    let more = [("alone", job("d", 1)), ("work", job("e", 20)), ("work", job("f", 10))];
    let model = ScriptedModel::new().calls(jobs.into_iter().chain(more)).reply("");
    let alone = work::tool().name("alone").sequential();
    let agent = builder(&model).tools(tools![work]).tool(alone).build().unwrap();
    let log = Log::default();

    let result = agent.run_with(log.clone(), "Go").await.unwrap();

    assert_eq!(
        log.entries().join(", "),
        "start a, start b, end b, end a, start c, end c, start d, end d, start e, start f, end f, end e"
    );
    assert_eq!(told(result.messages()), ["a", "b", "c", "d", "e", "f"]);
    assert_eq!(result.steps()[0].calls()[0].duration().as_millis(), 30);
}

#[tokio::test(start_paused = true)]
async fn no_more_calls_run_at_once_than_the_cap() {
    let model = ScriptedModel::new().calls((0..6).map(|_| ("work", job("x", 10)))).reply("");
    let agent = builder(&model).tools(tools![work]).max_concurrent_calls(2).build().unwrap();
    let start = tokio::time::Instant::now();

    agent.run_with(Log::default(), "Go").await.unwrap();

    assert_eq!(start.elapsed().as_millis(), 30);
}

#[tokio::test]
async fn a_validator_behind_a_barrier_sees_what_the_barrier_did() {
    let after_work = pay::tool().validator(|ctx, _| match ctx.deps().is_empty() {
        true => Err("too early"),
        false => Ok(()),
    });
    let model = ScriptedModel::new().calls([("work", job("a", 0)), ("pay", amount(1))]).reply("");
    let agent = builder(&model).tool(work::tool().sequential()).tool(after_work).build().unwrap();

    let result = agent.run_with(Log::default(), "Go").await.unwrap();

    assert_eq!(told(result.messages()), ["a", "paid 1"]);
}

#[tokio::test]
async fn long_results_are_cut_for_the_model_and_kept_for_the_caller() {
    let long = Tool::new("long", "Long.", async |_: RunContext<Log>, _: Value| {
        let image = BinaryContent::new([1], "image/png");
        Ok(ToolOutput::from("ø".repeat(50)).with(image).with_data(json!("private")))
    });
    let model = ScriptedModel::new().call("long", "{}").reply("");
    let agent = builder(&model).tool(long).max_result_bytes(11).build().unwrap();

    let result = agent.run_with(Log::default(), "Go").await.unwrap();

    let record = result.calls().next().unwrap();
    let shown = record.result().unwrap();
    let [Content::Text(start), _, Content::Text(end), Content::Binary(_)] = shown.content() else {
        panic!("{shown:?}");
    };
    assert_eq!([start, end], ["øøø", "øø"]);
    assert_contains(shown.text(), &["was cut", "max_result_bytes"]);
    assert_eq!(record.output().unwrap().text().len(), 100);
    assert_eq!(record.output().unwrap().data(), Some(&Json::from(json!("private"))));
    assert!(!result.messages().to_json().contains("private"));
}

#[tokio::test]
async fn provider_data_survives_repair_streaming_and_storage() {
    let signature = ProviderData::new("google", json!({ "signature": "abc" }));
    let signed =
        ToolCall::new("", "Pay", r#"{"amount":"5"}"#).with_provider_data(signature.clone());
    let model = ScriptedModel::new().respond(ModelResponse::new([signed.into()])).reply("");
    let agent = builder(&model).tool(pay::tool().approval_required()).build().unwrap();

    let snapshot = paused(collect(agent.run_with(Log::default(), "Go").stream()).await.1);
    agent
        .resume_with(Log::default(), snapshot)
        .decide("call_1_1", Decision::Approve)
        .await
        .unwrap();

    let request = &model.requests()[1];
    let replayed = request.messages()[1].tool_calls().next().unwrap();
    assert_eq!(replayed.provider_data(), Some(&signature));
    assert_eq!((replayed.name(), replayed.arguments()), ("pay", r#"{"amount":5}"#));
}

#[tokio::test]
async fn a_broken_history_is_mended_and_none_of_its_calls_run() {
    let dangling = ToolCall::new("x", "pay", r#"{"amount":1}"#);
    let orphan = ToolCall::new("gone", "pay", "{}");
    let orphan = agent_core::message::ToolResult::new(&orphan, ResultStatus::Success, ["?".into()]);
    let calls = || Message::assistant([dangling.clone().into()]);
    let history = vec![Message::tool([orphan]), calls(), Message::user("And?"), calls()];
    let model = ScriptedModel::new().reply("");
    let agent = builder(&model).tools(tools![pay]).build().unwrap();
    let log = Log::default();

    agent.run_with(log.clone(), "Go").history(history).await.unwrap();

    assert!(log.is_empty());
    assert_paired(model.requests()[0].messages());
    assert_eq!(statuses(model.requests()[0].messages()), [ResultStatus::Unknown; 2]);
}

#[tokio::test]
async fn two_runs_from_one_history_do_not_see_each_other() {
    let model = ScriptedModel::new().reply("0").reply("1").reply("2");
    let agent = Agent::builder(model).build().unwrap();
    let base = agent.run("base").await.unwrap();

    let left = agent.run("left").history(base.messages()).await.unwrap();
    let right = agent.run("right").history(base.messages()).await.unwrap();

    let texts = |result: &RunResult| Vec::from_iter(result.messages().iter().map(Message::text));
    assert_eq!(texts(&base), ["base", "0"]);
    assert_eq!(texts(&left), ["base", "0", "left", "1"]);
    assert_eq!(texts(&right), ["base", "0", "right", "2"]);
}

#[tokio::test]
async fn a_turn_that_the_provider_left_unfinished_goes_on() {
    let partial =
        ModelResponse::from_text("Searching").with_finish_reason(FinishReason::Unfinished);
    let model = ScriptedModel::new().respond(partial).reply("Found");

    let result = builder(&model).build().unwrap().run_with(Log::default(), "Go").await.unwrap();

    assert_eq!(result.output(), "Found");
    assert_eq!(model.requests()[1].messages().last().unwrap().text(), "Searching");
}

#[test]
fn build_refuses_repeated_illegal_and_unknown_names() {
    let new = || builder(&ScriptedModel::new()).tools(tools![pay]);
    let error = |builder: agent_core::agent::AgentBuilder<Log>| builder.build().unwrap_err();

    assert_contains(error(new().tools(tools![pay])), &["two tools", "`pay`"]);
    assert_contains(error(new().tool(work::tool().name("a b"))), &["`a b`", "legal"]);
    assert_contains(error(new().active_tools(["pya"])), &["active_tools", "`pya`", "[pay]"]);
    assert_contains(error(new().tool_choice(ToolChoice::named("x"))), &["tool_choice", "`x`"]);
    assert_contains(error(new().approval_for("Pay", Approval::ask())), &["approval_for", "`Pay`"]);
    assert_contains(error(new().tool(work::tool().examples([json!({})]))), &["example 1", "label"]);
    let clash = new().output(Total::tool().name("pay")).build().unwrap_err();
    assert_contains(clash, &["two tools", "`pay`"]);
}

#[tokio::test(start_paused = true)]
async fn an_agents_time_out_holds_for_tools_that_have_none() {
    let patient = work::tool().timeout(Duration::from_secs(9));
    let calls = [("work", job("a", 5_000)), ("patient_work", job("b", 5_000))];
    let agent = builder(&ScriptedModel::new().calls(calls).reply("Done."))
        .tools(tools![work])
        .toolset(tools![(patient)].prefixed("patient_"))
        .tool_timeout(Duration::from_secs(1));
    let result = agent.build().unwrap().run_with(Log::default(), "Go.").await.unwrap();
    assert_eq!(statuses(result.messages()), [ResultStatus::Unknown, ResultStatus::Success]);
}
