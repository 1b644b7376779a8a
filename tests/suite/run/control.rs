//! Stop conditions, `prepare_step`, pruning and the repair hook.

use agent_core::message::{Part, Prune, Reasoning, ResultStatus, Role, ToolCall, ToolResult};
use agent_core::model::ModelResponse;
use agent_core::prelude::*;
use agent_core::run::RepairedCall;
use agent_core::schema::RepairKind;
use agent_core::testing::{FnModel, ScriptedModel, call};
use serde_json::json;

use crate::support::*;

#[tokio::test]
async fn stop_conditions_end_a_run_that_can_then_go_on() {
    let cases = [
        (Stop::after_steps(2), 2),
        (Stop::on_call(["other", "pay"]), 3),
        (Stop::when(async |ctx| ctx.usage().requests() == 1), 1),
        (Stop::never().or(Stop::after_steps(3)), 3),
        (Stop::after_steps(1).and(Stop::on_call(["pay"])), 3),
    ];
    for (stop, steps) in cases {
        let model = ScriptedModel::new().call("work", job("a", 0)).call("pay", "{}");
        let model = model.call("pay", amount(1)).reply("Done");
        let agent = builder(&model).tools(tools![work, pay]).max_steps(steps).build().unwrap();

        let outcome = agent.run_with(Log::default(), "Go").stop_when(stop).outcome().await;

        let Ok(Outcome::Stopped(snapshot)) = outcome else { panic!("{outcome:?}") };
        assert_eq!(snapshot.steps().len(), steps);
        let resumed = agent.resume_with(Log::default(), through_json(&snapshot)).max_steps(4);
        assert_eq!(resumed.await.unwrap().output(), "Done");
    }
}

#[tokio::test]
async fn a_stop_condition_is_not_checked_after_the_output() {
    let agent = Agent::builder(ScriptedModel::new().reply("Hi")).stop_when(Stop::after_steps(1));

    assert_eq!(agent.build().unwrap().run("Go").await.unwrap().output(), "Hi");
}

#[tokio::test]
async fn only_active_tools_are_offered_or_run() {
    let model = ScriptedModel::new().call("pay", amount(1)).reply("");
    let hidden = tools![work::tool().name("hidden")].filtered(|_| false);
    let agent = builder(&model).tools(tools![pay, work]).toolset(hidden).build().unwrap();
    let log = Log::default();

    agent.run_with(log.clone(), "Go").active_tools(["work", "hidden"]).await.unwrap();
    let misspelt = agent.run_with(log.clone(), "Go").active_tools(["wrok"]).await.unwrap_err();
    let inactive = agent.run_with(log.clone(), "Go").active_tools(["work"]);
    let inactive = inactive.tool_choice(ToolChoice::named("pay")).await.unwrap_err();

    assert!(log.is_empty());
    assert_eq!(model.requests()[0].tool_names(), ["work"]);
    assert_contains(misspelt, &["active_tools", "`wrok`"]);
    assert_contains(inactive, &["tool_choice", "`pay`"]);
}

#[tokio::test]
async fn instructions_and_descriptions_are_computed_at_each_step() {
    let model = ScriptedModel::new().call("pay", amount(1)).reply("");
    let described =
        pay::tool().description_with(|ctx| format!("Paid {}.", ctx.deps().entries().len()));
    let agent = builder(&model)
        .instructions_with(async |ctx| format!("Step {}.", ctx.step()))
        .instructions("Fixed.")
        .toolset(tools![(described)].instructions_with(|_| "Of the set."))
        .build()
        .unwrap();

    agent.run_with(Log::default(), "Go").instructions("Of the run.").await.unwrap();

    let second = &model.requests()[1];
    assert_eq!(second.instructions(), Some("Fixed.\n\nOf the run.\n\nStep 2.\n\nOf the set."));
    assert_eq!(second.tools()[0].description(), "Paid 1.");
}

#[tokio::test]
async fn prepare_step_sets_one_step_but_messages_and_instructions_carry_forward() {
    let main = ScriptedModel::new().call("pay", amount(1)).reply("Done");
    let other = ScriptedModel::new().call("pay", amount(2));
    let second = other.clone();
    let agent = builder(&main)
        .instructions("First.")
        .settings(ModelSettings::new().with_temperature(0.1).with_max_tokens(9))
        .tools(tools![pay, work])
        .approval(|_, call| call.arguments()["amount"] == 2)
        .prepare_step(move |ctx| {
            ctx.deps().add(json!([
                ctx.steps().len(),
                ctx.initial_instructions(),
                ctx.current_instructions(),
                [
                    ctx.initial_messages().len(),
                    ctx.response_messages().len(),
                    ctx.current_messages().len()
                ],
            ]));
            if ctx.step() != 2 {
                return StepSettings::new();
            }
            StepSettings::new()
                .model(second.clone())
                .settings(
                    ModelSettings::new()
                        .with_temperature(0.9)
                        .with_provider_options("p", json!({})),
                )
                .tool_choice(ToolChoice::Required)
                .active_tools(["pay"])
                .instructions("Second.")
                .messages(vec![Message::user("Summary")])
        })
        .build()
        .unwrap();
    let log = Log::default();

    let snapshot = paused(agent.run_with(log.clone(), "Go").outcome().await);
    let resumed = agent.resume_with(log.clone(), snapshot).decide("call_2_1", Decision::Approve);
    let result = resumed.await.unwrap();

    let (changed, after) = (&other.requests()[0], &main.requests()[1]);
    assert_eq!((changed.tool_names(), changed.tool_choice()), (vec!["pay"], &ToolChoice::Required));
    assert_eq!(
        (changed.settings().temperature(), changed.settings().max_tokens()),
        (Some(0.9), Some(9))
    );
    assert_eq!(changed.settings().provider_options("p").count(), 1);
    assert_eq!((after.tools().len(), after.settings().temperature()), (2, Some(0.1)));
    assert_eq!(
        (after.instructions(), after.messages()[0].text()),
        (Some("Second."), "Summary".into())
    );
    assert_eq!((after.messages().len(), result.messages().len()), (3, 6));
    assert_eq!(log.entries().last().unwrap(), r#"[2,"First.","Second.",[1,4,3]]"#);
}

#[tokio::test]
async fn a_steps_provider_metadata_can_be_fed_to_the_next() {
    let first = ModelResponse::new([call("pay", amount(1))]).with_warning("no temperature here");
    let model =
        ScriptedModel::new().respond(first.with_provider_metadata(json!({ "container": "c" })));
    let model = model.reply("");
    let agent = builder(&model).tools(tools![pay]).prepare_step(|ctx| {
        let metadata = ctx.steps().last().and_then(|step| step.provider_metadata());
        let options = metadata.map_or(Ok(json!({})), |it| it.parse())?;
        anyhow::Ok(
            StepSettings::new().settings(ModelSettings::new().with_provider_options("p", options)),
        )
    });

    let result = agent.build().unwrap().run_with(Log::default(), "Go").await.unwrap();

    assert_eq!(
        model.requests()[1].settings().provider_options("p").next().unwrap()["container"],
        "c"
    );
    assert_eq!(result.steps()[0].warnings(), ["no temperature here"]);
}

#[test]
fn pruning_never_parts_a_call_from_its_result() {
    for seed in 0..300 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut history = History::new();
        for turn in 0..rng.usize(1..8) {
            history.push(Message::user(["Hi", " "][rng.usize(..2)]));
            let calls = Vec::from_iter(
                (0..rng.usize(..3)).map(|n| ToolCall::new(format!("{turn}.{n}"), "t", "{}")),
            );
            let said =
                [Part::Reasoning(Reasoning::new("hm")), Part::text(["Yes", ""][rng.usize(..2)])];
            history.push(Message::assistant(
                said.into_iter().chain(calls.iter().cloned().map(Part::from)),
            ));
            let results = calls.iter().map(|call| ToolResult::new(call, ResultStatus::Success, []));
            history.extend((!calls.is_empty()).then(|| Message::tool(results)));
        }
        let keep = rng.usize(..6);

        let pruned =
            Prune::new().reasoning_before_last(0).tool_calls_before_last(keep).apply(&history);

        assert_paired(&pruned);
        let recent = history.iter().rev().take(keep).flat_map(Message::results).count();
        assert_eq!(pruned.iter().flat_map(Message::results).count(), recent, "seed {seed}");
        let said =
            |history: &History| history.iter().filter(|it| !it.text().trim().is_empty()).count();
        assert_eq!(said(&pruned), said(&history));
        for message in pruned.iter().filter(|it| it.role() != Role::Tool) {
            assert!(!message.text().trim().is_empty() || message.tool_calls().count() > 0);
            assert!(!message.parts().iter().any(|part| matches!(part, Part::Reasoning(_))));
        }
    }
}

#[tokio::test]
async fn a_repaired_call_passes_the_whole_pipeline_and_the_failed_one_leaves_no_trace() {
    let model = ScriptedModel::new().calls([("pay", r#"{"amount":"lots"}"#), ("send_money", "{}")]);
    let fixer = Agent::builder(FnModel::new(|_| ModelResponse::from_text(r#"{"amount":"60"}"#)));
    let fixer = fixer.build().unwrap();
    let agent = builder(&model)
        .tool(pay::tool().approval(|_, args| args.amount > 50))
        .repair_call(move |ctx, failed| {
            ctx.deps().add(format!(
                "{:?} {}",
                failed.tool().map(ToolSpec::name),
                ctx.messages().len()
            ));
            let asked = fixer.run(failed.error().message()).within(&ctx);
            async { anyhow::Ok(Some(RepairedCall::new("pay", asked.await?.into_output()))) }
        })
        .build()
        .unwrap();
    let log = Log::default();

    let snapshot = paused(agent.run_with(log.clone(), "Go").outcome().await);

    assert_eq!(log.entries(), [r#"Some("pay") 1"#, "None 1"]);
    assert!(snapshot.pending().iter().map(|call| call.arguments()).eq([&amount(60); 2]));
    let history = snapshot.messages().to_json();
    assert!(!history.contains("lots") && !history.contains("send_money"));
    assert_eq!(snapshot.open_step().unwrap().calls()[0].repairs()[0].kind(), RepairKind::Hook);
    assert_eq!(snapshot.usage().requests(), 3);
}

#[tokio::test]
async fn the_repair_hook_is_asked_once_and_its_own_failure_is_distinct() {
    let script = || ScriptedModel::new().call("pay", r#"{"amount":"lots"}"#).reply("");
    let agent = builder(&script()).tools(tools![pay]).build().unwrap();
    let log = Log::default();

    let no_better = agent.run_with(log.clone(), "Go").repair_call(|ctx, _| {
        ctx.deps().add("asked");
        Some(RepairedCall::new("pay", amount(5000)))
    });
    assert_contains(&told(no_better.await.unwrap().messages())[0], &["amount", "integer"]);
    assert_eq!(log.entries(), ["asked"]);

    let broken = agent.run_with(log.clone(), "Go").model(script());
    let error =
        broken.repair_call(|_, _| Err::<Option<RepairedCall>, _>("offline")).await.unwrap_err();
    assert!(matches!(error.kind(), RunErrorKind::Repair(_)));
    assert_eq!(statuses(&error.snapshot().messages()), [ResultStatus::Error]);
}
