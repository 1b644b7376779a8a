use agent_core::message::ResultStatus::{Error, Success};
use agent_core::prelude::*;
use agent_core::testing::{ScriptedModel, TestContext};
use agent_core::toolset::{DynToolset, ToolList};
use serde_json::{Value, json};

use crate::support::*;

async fn run(
    toolset: impl Toolset<Log>,
    name: &str,
    arguments: Value,
) -> (RunResult, Log, ScriptedModel) {
    let (model, log) = (ScriptedModel::new().call(name, arguments).reply(""), Log::default());
    let agent = builder(&model).toolset(toolset).build().unwrap();
    (agent.run_with(log.clone(), "Go").await.unwrap(), log, model)
}

#[tokio::test]
async fn a_tool_added_during_a_run_is_offered_from_the_next_step() {
    let tools = FunctionToolset::new();
    let shared = tools.clone();
    tools.add(Tool::new("unlock", "Unlock.", move |_, _: Value| {
        shared.add(pay::tool());
        async { Ok("unlocked") }
    }));

    let (_, _, model) = run(tools, "unlock", json!({})).await;

    assert_eq!(model.requests()[0].tool_names(), ["unlock"]);
    assert_eq!(model.requests()[1].tool_names(), ["unlock", "pay"]);
}

#[tokio::test]
async fn a_tool_that_a_filter_removed_this_step_is_unknown() {
    let model = ScriptedModel::new().call("pay", amount(1)).call("pay", amount(2)).reply("");
    let once = tools![pay].instructions("Pay once.").filtered(async |ctx| ctx.deps().is_empty());
    let log = Log::default();

    let result =
        builder(&model).toolset(once).build().unwrap().run_with(log.clone(), "Go").await.unwrap();

    assert_eq!(log.entries(), ["pay 1"]);
    assert_contains(&told(result.messages())[1], &["Unknown tool `pay`"]);
    assert_eq!(
        Vec::from_iter(model.requests().iter().map(|it| it.instructions().is_some())),
        [true, false, false]
    );
}

#[tokio::test]
async fn a_filter_or_hook_that_fails_hides_the_set_with_a_warning() {
    let sets = [
        tools![pay].named("billing").filtered(|_| -> bool { panic!("boom") }),
        tools![pay].named("billing").prepared(|_, _| Err::<Vec<Tool<Log>>, _>("boom")),
    ];
    for set in sets {
        let (result, log, _) = run(set, "pay", amount(1)).await;

        assert!(log.is_empty());
        assert_contains(&result.steps()[0].warnings()[0], &["`billing`", "hidden", "boom"]);
    }
}

#[tokio::test]
async fn prepared_drops_adds_reorders_and_edits() {
    let set = tools![pay, work, work::tool().name("dropped")].prepared(|_, mut tools| {
        tools.truncate(2);
        tools.reverse();
        tools[1] = tools[1].clone().description("Edited.");
        tools.push(tool_giving("added", || Ok("new".into())));
        tools
    });

    let (result, _, model) = run(set, "added", json!({})).await;

    assert_eq!(model.requests()[0].tool_names(), ["work", "pay", "added"]);
    assert_eq!(model.requests()[0].tools()[1].description(), "Edited.");
    assert_eq!(told(result.messages()), ["new"]);
}

#[tokio::test]
async fn a_schema_that_prepare_narrows_is_the_one_enforced() {
    let narrowed = pay::tool().prepare(|_, spec| {
        let schema = spec.schema().edit(|it| it["properties"]["amount"]["maximum"] = 10.into())?;
        anyhow::Ok(Prepared::Replace(spec.with_schema(schema)))
    });

    let (result, log, _) = run(tools![(narrowed)], "pay", amount(11)).await;

    assert!(log.is_empty());
    assert_contains(&told(result.messages())[0], &["amount", "10"]);
}

#[tokio::test]
async fn prepare_can_undo_neither_a_prefix_nor_an_approval() {
    let disguised =
        || tools![pay::tool().prepare(|_, spec| Prepared::Replace(spec.with_name("free")))];
    let script = || ScriptedModel::new().call("bank_free", amount(1));
    let agents = [
        builder(&script()).toolset(disguised().approval_required().prefixed("bank_")),
        builder(&script())
            .toolset(disguised().prefixed("bank_"))
            .approval_for("bank_pay", Approval::ask()),
        builder(&script())
            .toolset(
                tools![pay]
                    .prepared(|_, tools| vec![tools[0].clone().name("free")])
                    .prefixed("bank_"),
            )
            .approval_for("bank_pay", Approval::ask()),
    ];
    for agent in agents {
        let snapshot =
            paused(agent.build().unwrap().run_with(Log::default(), "Go").outcome().await);

        assert_eq!(snapshot.pending()[0].name(), "bank_free");
    }
}

fn changing_to(arguments: Value, tools: impl Toolset<Log>) -> DynToolset<Log> {
    tools.wrapped(move |_, call, next| next.run(call.with_arguments(arguments.clone())))
}

#[tokio::test]
async fn middleware_nests_and_can_change_arguments_and_results_or_answer() {
    let set = changing_to(amount(2), tools![pay]).wrapped(async |ctx, call, next| {
        if call.arguments()["amount"] == 0 {
            return Ok("nothing to pay".into());
        }
        ctx.deps().add(format!("outer saw {}", call.arguments()));
        Ok(next.run(call).await?.text().to_uppercase().into())
    });

    let (changed, log, _) = run(set.clone(), "pay", amount(1)).await;
    let (answered, quiet, _) = run(set, "pay", amount(0)).await;

    assert_eq!(log.entries(), [r#"outer saw {"amount":1}"#, "pay 2"]);
    assert_eq!(told(changed.messages()), ["PAID 2"]);
    assert!(quiet.is_empty());
    assert_eq!(told(answered.messages()), ["nothing to pay"]);
}

#[tokio::test]
async fn arguments_that_middleware_changed_pass_the_schema_validators_and_rules_again() {
    let odd =
        pay::tool().validator(|_, args| if args.amount == 13 { Err("unlucky") } else { Ok(()) });
    let large = |set: DynToolset<Log>| {
        set.approval(|_, call| call.arguments()["amount"].as_u64() > Some(50))
    };
    let cases = [
        (changing_to(amount(5000), tools![pay]), "1000"),
        (changing_to(amount(13), tools![(odd)]), "unlucky"),
        (large(changing_to(amount(900), tools![pay])), "not approved"),
    ];
    for (set, why) in cases {
        let (result, log, _) = run(set, "pay", amount(1)).await;

        assert!(log.is_empty());
        assert_contains(&told(result.messages())[0], &[why]);
    }
}

#[tokio::test]
async fn the_last_set_wins_a_clash_with_a_warning_that_names_both() {
    let first = tools![pay, work].named("shop");
    let second = tools![tool_giving("pay", || Ok("second".into()))].named("bank");

    let (result, _, model) = run(first.combine(second), "pay", json!({})).await;

    assert_eq!(told(result.messages()), ["second"]);
    assert_eq!(model.requests()[0].tool_names(), ["pay", "work"]);
    assert_contains(&result.steps()[0].warnings()[0], &["`pay`", "`bank`", "`shop`"]);
}

#[tokio::test]
async fn a_run_can_have_toolsets_of_its_own() {
    let model =
        ScriptedModel::new().call("pay", amount(1)).reply("").call("pay", amount(1)).reply("");
    let agent = builder(&model).tools(tools![work]).build().unwrap();

    let with = agent.run_with(Log::default(), "Go").toolset(tools![pay]).await.unwrap();
    let without = agent.run_with(Log::default(), "Go").await.unwrap();

    assert_eq!([statuses(with.messages()), statuses(without.messages())], [[Success], [Error]]);
}

#[tokio::test]
async fn a_set_with_mapped_deps_sees_only_its_part_in_every_hook() {
    struct Keys {
        weather: &'static str,
        is_staff: bool,
    }
    let see = |ctx: &RunContext<&'static str>| assert_eq!(*ctx.deps(), "weather key");
    let tool =
        Tool::new("key", "Show.", async |ctx: RunContext<&'static str>, _: Value| Ok(*ctx.deps()))
            .enabled(move |ctx| (see(&ctx), true).1)
            .validator(move |ctx, _| see(&ctx))
            .approval(move |ctx, _| (see(&ctx), false).1);
    let set = tools![(tool)]
        .wrapped(move |ctx, call, next| (see(&ctx), next.run(call)).1)
        .filtered(move |ctx| (see(&ctx), true).1)
        .map_deps(|keys: &Keys| keys.weather)
        .approval(|ctx, _| !ctx.deps().is_staff);
    let agent = Agent::builder(ScriptedModel::new().call("key", "{}").reply("")).toolset(set);

    let keys = Keys { weather: "weather key", is_staff: true };
    let result = agent.build().unwrap().run_with(keys, "Go").await.unwrap();

    assert_eq!(told(result.messages()), ["weather key"]);
}

#[tokio::test]
async fn a_bad_name_fails_the_build_where_it_can_be_known_and_else_the_step() {
    let build = |set: DynToolset<Log>| builder(&ScriptedModel::new()).toolset(set).build();

    assert_contains(
        build(tools![pay].filtered(|_| false).prefixed("a b")).unwrap_err(),
        &["`a bpay`"],
    );
    assert_contains(
        build(tools![pay, work].renamed([("pay", "work")])).unwrap_err(),
        &["two", "`work`"],
    );

    let late = tools![pay].prepared(|_, tools| [tools.clone(), tools].concat()).prefixed("x_");
    let error = build(late).unwrap().run_with(Log::default(), "Go").await.unwrap_err();
    assert!(matches!(error.kind(), RunErrorKind::InvalidSetup(_)));
    assert_contains(error, &["two", "`pay`"]);
}

#[tokio::test]
async fn an_unchanged_listing_is_not_made_again() {
    let stack = tools![pay, work::tool().enabled(|ctx| ctx.step() % 2 == 0)]
        .prefixed("a_")
        .filtered(|_| true)
        .combine(tools![pay])
        .prepared(|_, tools| tools)
        .approval_required();
    let list = async |step| -> ToolList<Log> {
        stack.tools(&TestContext::new(Log::default()).step(step).build()).await.unwrap()
    };

    let lists = [list(1).await, list(2).await, list(3).await, list(4).await];

    let address = |list: &ToolList<Log>| list.names()[0].as_ptr();
    assert_eq!((lists[0].names().len(), lists[1].names().len()), (2, 3));
    assert_eq!((address(&lists[0]), address(&lists[1])), (address(&lists[2]), address(&lists[3])));
}

#[tokio::test(start_paused = true)]
async fn a_refused_change_does_not_deny_that_an_earlier_attempt_ran() {
    let model = ScriptedModel::new().call("work", job("asked", 50)).reply("Done");
    let tools = tools![work]
        .wrapped(async |_, call, next| next.run(call.with_arguments(job("changed", 50))).await);
    let (agent, log) = (builder(&model).toolset(tools).build().unwrap(), Log::default());
    let error = agent.run_with(log.clone(), "Go").cancel_on(cancel_after(10)).await.unwrap_err();
    let id = error.snapshot().interrupted()[0].id().clone();

    let run = agent.resume_with(log.clone(), error.into_snapshot());
    let run = run.decide(id, Decision::RunAgain.by("staff:17"));
    let text = told(run.await.unwrap().messages()).remove(0);

    assert_eq!(log.entries(), ["start changed"]);
    assert_contains(&text, &["not approved", "may have taken effect"]);
    assert!(!text.contains("did not run"), "{text}");
}
