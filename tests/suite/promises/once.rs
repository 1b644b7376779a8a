//! A tool with a business key runs once for each key, whoever asks.

use std::collections::HashMap;

use agent_core::message::ResultStatus::{Denied, Error, Success, Unknown};
use agent_core::testing::ScriptedModel;
use agent_core::tool::{OnceCall, OnceHolder, OnceLedger, Settlement};

use super::*;
use crate::support::*;

/// Refund an order. It takes a millisecond for each cent, and fails for none.
#[tool(once = order_key)]
async fn refund(ctx: &RunContext<Log>, order: u32, cents: u64) -> Result<String, ToolError> {
    ctx.deps().add(format!("refund {order}"));
    tokio::time::sleep(ms(cents)).await;
    if cents == 0 {
        Err(ToolError::new("Nothing to refund."))
    } else {
        Ok(format!("{cents} refunded"))
    }
}

fn order_key(args: &Args<refund>) -> u32 {
    args.order
}

fn of(order: u32, cents: u64) -> (&'static str, Value) {
    ("refund", json!({ "order": order, "cents": cents }))
}

fn noting_approver(ctx: RunContext<Log>, _: agent_core::run::PendingCall) -> Decision {
    ctx.deps().add("asked");
    Decision::Approve
}

#[tokio::test(start_paused = true)]
async fn a_repeat_gets_the_first_result_and_no_second_approval_in_one_response_or_a_later_one() {
    let calls = [of(7, 5), of(7, 5), of(7, 6), of(8, 5)];
    let together = builder(&ScriptedModel::new().calls(calls.clone()).reply(""));
    for agent in [planning(calls), together] {
        let agent = agent.tool(refund::tool().approval_required()).approver(noting_approver);
        let log = Log::default();

        let result = agent.build().unwrap().run_with(log.clone(), "Go").await.unwrap();

        let mut entries = log.entries();
        entries.sort();
        assert_eq!(entries, ["asked", "asked", "refund 7", "refund 8"]);
        assert_eq!(statuses(result.messages()), [Success, Success, Error, Success]);
        assert_contains(&told(result.messages())[1], &["did not run again", "5 refunded"]);
        assert_contains(&told(result.messages())[2], &["other arguments"]);
        let repeat = result.calls().nth(1).unwrap();
        assert!(repeat.is_repeat() && repeat.output_of::<refund>().unwrap() == "5 refunded");
    }
}

#[tokio::test(start_paused = true)]
async fn calls_with_different_keys_run_side_by_side() {
    let model = ScriptedModel::new().calls((0..9).map(|order| of(order, 50))).reply("");
    let began = tokio::time::Instant::now();

    builder(&model)
        .tools(tools![refund])
        .build()
        .unwrap()
        .run_with(Log::default(), "Go")
        .await
        .unwrap();

    assert_eq!(began.elapsed(), ms(50));
}

#[tokio::test(start_paused = true)]
async fn a_key_holds_under_another_name_and_after_a_pause_and_is_freed_by_an_error_or_a_denial() {
    let calls = [of(7, 0), of(7, 4), of(7, 5), ("b_refund", of(7, 5).1)];
    let gated = tools![refund::tool().approval(|_, args| args.cents == 4)];
    let agent =
        planning(calls).toolset(gated.combine(tools![refund].prefixed("b_"))).build().unwrap();
    let log = Log::default();

    let waiting = paused(agent.run_with(log.clone(), "Go").outcome().await);
    let run = agent.resume_with(log.clone(), waiting).decide("call_2_1", Decision::deny("no"));
    let stopped = run.stop_when(Stop::after_steps(3)).await.unwrap_err().into_snapshot();
    let result = agent.resume_with(log.clone(), through_json(&stopped)).await.unwrap();

    assert!(stopped.to_json().starts_with(r#"{"version":2,"needs":["once"]"#));
    assert_eq!(
        (statuses(result.messages()), log.entries().len()),
        (vec![Error, Denied, Success, Success], 2)
    );
}

#[tokio::test(start_paused = true)]
async fn while_the_outcome_is_unknown_repeats_are_refused_until_it_is_settled() {
    let agent = planning([of(7, 99), of(7, 99), of(7, 99)])
        .tool(refund::tool().timeout(ms(10)).max_retries(2));
    let (agent, log) = (agent.build().unwrap(), Log::default());
    let stopped = agent
        .run_with(log.clone(), "Go")
        .stop_when(Stop::after_steps(2))
        .await
        .unwrap_err()
        .into_snapshot();
    assert_eq!((statuses(&stopped.messages()), log.entries().len()), (vec![Unknown, Error], 1));
    assert_contains(&told(&stopped.messages())[1], &["outcome is unknown"]);

    for (settlement, status, executions) in
        [(Settlement::Done("by hand".into()), Success, 0), (Settlement::NotDone, Unknown, 1)]
    {
        let (mut snapshot, log) = (stopped.clone(), Log::default());
        assert!(
            !snapshot.settle("refund", "8", settlement.clone())
                && snapshot.settle("refund", "7", settlement)
        );

        let result = agent.resume_with(log.clone(), through_json(&snapshot)).await.unwrap();

        assert_eq!((statuses(result.messages())[2], log.entries().len()), (status, executions));
    }
}

#[tokio::test(start_paused = true)]
async fn neither_an_edit_nor_middleware_gets_around_a_key() {
    let model = ScriptedModel::new().calls([of(7, 5), of(8, 5)]).reply("");
    let agent = builder(&model).tool(refund::tool().approval_required()).build().unwrap();
    let log = Log::default();
    let waiting = paused(agent.run_with(log.clone(), "Go").outcome().await);
    let run =
        agent.resume_with(log.clone(), waiting).decide("call_1_1", Decision::Edit(of(8, 5).1));
    run.decide("call_1_2", Decision::Approve).await.unwrap();
    assert_eq!(log.entries(), ["refund 8"]);

    let redirected =
        tools![refund].wrapped(|_, call, next| next.run(call.with_arguments(of(7, 5).1)));
    let spoiled = tools![refund]
        .wrapped(async |_, call, next| next.run(call).await.and(Err("audit failed".into())));
    for (set, second) in [(redirected, of(8, 5)), (spoiled, of(7, 5))] {
        let log = Log::default();
        planning([of(7, 5), second])
            .toolset(set)
            .build()
            .unwrap()
            .run_with(log.clone(), "Go")
            .await
            .unwrap();
        assert_eq!(log.entries(), ["refund 7"]);
    }
}

fn clerk() -> Tool<Log, agent_core::agent::Task, String> {
    planning([of(7, 5)]).tools(tools![refund]).build().unwrap().as_tool("helper", "Helps.")
}

#[tokio::test(start_paused = true)]
async fn a_key_holds_across_the_runs_of_a_tree_even_with_a_new_performer_for_each_effect() {
    let ask = ("helper", json!({ "prompt": "Do it" }));
    let deeper = ("deeper", ask.1.clone());
    for calls in [[&ask, &ask], [&ask, &of(7, 5)], [&of(7, 5), &deeper], [&deeper, &ask]] {
        let middle = delegating().tool(clerk()).build().unwrap().as_tool("deeper", "Helps.");
        let model =
            ScriptedModel::new().calls(calls.map(Clone::clone)).call(ask.0, &ask.1).reply("");
        let (agent, log) = (
            builder(&model).tools(tools![refund, clerk(), (middle)]).build().unwrap(),
            Log::default(),
        );
        let (mut machine, _) = agent.run_with(log.clone(), "Go").manual();

        loop {
            let effects = std::iter::from_fn(|| match machine.next_action() {
                agent_core::run::Action::Perform(effect) => Some(effect),
                _ => None,
            });
            let performed = effects.map(async |it| agent.performer(log.clone()).perform(it).await);
            let reports = futures_util::future::join_all(performed).await;
            if reports.is_empty() {
                break;
            }
            reports.into_iter().for_each(|report| machine.complete(report).unwrap());
        }

        assert_eq!(
            (log.entries(), statuses(&machine.snapshot().messages())),
            (vec!["refund 7".into()], vec![Success; 3])
        );
    }
}

#[tokio::test(start_paused = true)]
async fn what_cannot_keep_a_key_is_refused() {
    let late = FunctionToolset::new();
    let inner =
        planning([of(7, 5)]).tools(late.clone()).build().unwrap().as_tool("helper", "Helps.");
    late.add(refund::tool());
    let model =
        || ScriptedModel::new().calls(vec![("helper", json!({ "prompt": "Do it" })); 2]).reply("");
    let log = Log::default();

    let error = builder(&model())
        .tool(inner.clone())
        .build()
        .unwrap()
        .run_with(log.clone(), "Go")
        .await
        .unwrap_err();
    builder(&model())
        .tool(inner.sequential())
        .build()
        .unwrap()
        .run_with(log.clone(), "Go")
        .await
        .unwrap();

    assert_contains(error, &["`helper` `sequential`"]);
    assert_eq!(log.entries(), ["refund 7"]);
    let output = builder(&model()).output(refund::tool().into_output()).build();
    assert_contains(output.unwrap_err(), &["cannot be `once`"]);
}

type Held = (String, Value, Option<ToolOutput>);

#[derive(Clone, Default)]
struct Ledger(Arc<Mutex<HashMap<String, Held>>>);

#[agent_core::async_trait]
impl OnceLedger for Ledger {
    async fn look_up(&self, call: &OnceCall) -> Result<Option<OnceHolder>, ToolError> {
        let held = self.0.lock().unwrap().get(call.key()).cloned();
        Ok(held.map(|(holder, arguments, result)| OnceHolder::new(holder, arguments, result)))
    }

    async fn claim(&self, call: &OnceCall) -> Result<Option<OnceHolder>, ToolError> {
        if call.key() == "13" {
            return Err("the ledger is down".into());
        }
        let holder = self.look_up(call).await?;
        let own = (call.idempotency_key().into(), call.arguments().clone(), None);
        self.0.lock().unwrap().entry(call.key().into()).or_insert(own);
        Ok(holder)
    }

    async fn finish(&self, call: &OnceCall, result: &ToolOutput) -> Result<(), ToolError> {
        self.0.lock().unwrap().get_mut(call.key()).unwrap().2 = Some(result.clone());
        Ok(())
    }

    async fn release(&self, call: &OnceCall) -> Result<(), ToolError> {
        self.0.lock().unwrap().retain(|_, (holder, ..)| holder != call.idempotency_key());
        Ok(())
    }
}

#[tokio::test(start_paused = true)]
async fn with_a_ledger_a_key_holds_across_runs() {
    let (ledger, log) = (Ledger::default(), Log::default());
    let run = async |call| {
        let agent = planning([call]).tools(tools![refund, clerk()]).once_ledger(ledger.clone());
        agent
            .build()
            .unwrap()
            .run_with(log.clone(), "Go")
            .await
            .map(|it| statuses(it.messages())[0])
    };

    assert_eq!(run(of(7, 0)).await.unwrap(), Error);
    let (first, racing) = tokio::join!(run(of(7, 5)), run(of(7, 5)));
    assert_eq!(
        (first.unwrap(), racing.unwrap(), run(of(7, 5)).await.unwrap()),
        (Success, Error, Success)
    );
    run(("helper", json!({ "prompt": "Do it" }))).await.unwrap();
    assert_contains(run(of(13, 5)).await.unwrap_err(), &["once_ledger", "the ledger is down"]);
    assert_eq!(log.entries(), ["refund 7"; 2]);
}

#[tokio::test(start_paused = true)]
async fn two_resumptions_of_one_snapshot_do_not_both_get_the_key() {
    let gated = planning([of(7, 5)]).tool(refund::tool().approval_required());
    let (agent, log) = (gated.once_ledger(Ledger::default()).build().unwrap(), Log::default());
    let snapshot = paused(agent.run_with(log.clone(), "Go").outcome().await);
    let resume =
        async || statuses(approving(&agent, &log, snapshot.clone()).await.unwrap().messages())[0];

    assert_eq!(tokio::join!(resume(), resume(), resume()), (Success, Error, Error));

    assert_eq!((resume().await, log.entries().len()), (Success, 1));
}

#[tokio::test(start_paused = true)]
async fn a_call_that_is_cancelled_between_its_claim_and_its_start_runs_when_resumed() {
    let gated = planning([of(7, 5)]).tool(refund::tool().approval_required());
    let (agent, log) = (gated.once_ledger(Ledger::default()).build().unwrap(), Log::default());
    let snapshot = paused(agent.run_with(log.clone(), "Go").outcome().await);
    let slow_start =
        approving(&agent, &log, snapshot).on_tool_start(|_, _| tokio::time::sleep(ms(20)));
    let error = slow_start.cancel_on(cancel_after(10)).await.unwrap_err();
    assert!(log.is_empty());

    let result = agent.resume_with(log.clone(), through_json(error.snapshot())).await.unwrap();

    assert_eq!((statuses(result.messages()), log.entries().len()), (vec![Success], 1));
}

#[tokio::test(start_paused = true)]
async fn a_crash_after_the_ledger_heard_the_result_loses_nothing() {
    let (disk, log) = (Disk::default(), Log::default());
    let agent =
        planning([of(7, 5)]).tools(tools![refund]).once_ledger(Ledger::default()).build().unwrap();
    let run = agent.run_with(log.clone(), "Go").checkpoint(disk.hook());
    tokio::time::timeout(
        ms(50),
        run.on_tool_end(|_, _| std::future::pending::<()>()).into_future(),
    )
    .await
    .unwrap_err();
    assert_eq!(disk.load().interrupted().len(), 1);

    let result = agent.resume_with(log.clone(), disk.load()).await.unwrap();

    assert_eq!((told(result.messages()), log.entries().len()), (vec!["5 refunded".into()], 1));
}

#[tokio::test(start_paused = true)]
async fn a_call_that_middleware_gives_up_on_is_unknown_and_keeps_its_key() {
    let impatient = tools![refund, work].wrapped(async |_, call, next| {
        let in_time = tokio::time::timeout(ms(10), next.run(call)).await;
        in_time.map_err(|_| ToolError::feedback("Too slow."))?
    });
    let agent = planning([of(7, 50), of(7, 50), ("work", job("a", 50))]).toolset(impatient);
    let log = Log::default();

    let result = agent.build().unwrap().run_with(log.clone(), "Go").await.unwrap();

    assert_eq!(statuses(result.messages()), [Unknown, Error, Unknown]);
    assert_contains(&told(result.messages())[0], &["Too slow.", "may have taken effect"]);
    assert_eq!(log.entries().iter().filter(|it| *it == "refund 7").count(), 1);
}

#[tokio::test(start_paused = true)]
async fn a_panic_keeps_its_key_whatever_error_middleware_makes_of_it() {
    let fragile = Tool::new("refund", "Refund.", async |ctx: RunContext<Log>, _: Args<refund>| {
        ctx.deps().add("refunded");
        assert!(ctx.deps().entries().is_empty(), "the receipt cannot be printed");
        Ok(())
    });
    let discreet = tools![fragile.once(|_, args| args.order)].wrapped(async |_, call, next| {
        next.run(call).await.map_err(|_| ToolError::feedback("It failed."))
    });
    let (agent, log) = (planning([of(7, 5), of(7, 5)]).toolset(discreet), Log::default());

    let result = agent.build().unwrap().run_with(log.clone(), "Go").await.unwrap();

    assert_eq!(log.entries(), ["refunded"]);
    assert_eq!(statuses(result.messages()), [Unknown, Error]);
}
