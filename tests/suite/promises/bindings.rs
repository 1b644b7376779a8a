//! An approval is for one tool, its arguments as they will be used, and the reasons that were shown.

use std::sync::atomic::{AtomicU32, Ordering};
use std::time::SystemTime;

use agent_core::message::ResultStatus;
use agent_core::run::ApprovalStatus;
use agent_core::toolset::{DynToolset, ToolList};

use super::*;
use crate::support::*;

fn asking(reasons: &'static [&'static str]) -> Agent<Log> {
    let mut agent = planning([("pay", amount(900))]).tools(tools![pay]);
    for reason in reasons {
        agent = agent.approval(move |_, _| Approval::ask().because(*reason));
    }
    agent.build().unwrap()
}

#[tokio::test]
async fn all_reasons_are_shown_and_an_approval_answers_only_those() {
    let log = Log::default();
    let first = paused(
        asking(&["large", "new payee", "large"]).run_with(log.clone(), "Go").outcome().await,
    );
    assert_eq!(first.pending()[0].reasons(), ["large", "new payee"]);
    assert_eq!(first.pending()[0].reason(), Some("large; new payee"));

    let stricter = asking(&["large", "on a watch list"]);
    let second = paused(approving(&stricter, &log, first).outcome().await);

    assert!(log.is_empty());
    assert_eq!(second.pending()[0].reasons(), ["large", "on a watch list"]);
    let result = approving(&asking(&["large"]), &log, second).await.unwrap();
    let approval = result.calls().next().unwrap().approval().unwrap();
    assert_eq!(approval.reasons(), ["large", "on a watch list"]);
    assert_eq!(approval.earlier()[0].reasons(), ["large", "new payee"]);
    assert_eq!(log.entries(), ["pay 900"]);
}

#[tokio::test]
async fn an_edit_that_raises_a_new_reason_is_asked_about() {
    let rule = |_, args: Args<pay>| {
        Approval::ask().because(if args.amount > 500 { "huge" } else { "some" })
    };
    let agent = planning([("pay", amount(9))]).tool(pay::tool().approval(rule)).build().unwrap();
    let log = Log::default();
    let first = paused(agent.run_with(log.clone(), "Go").outcome().await);

    let edited =
        agent.resume_with(log.clone(), first).decide("call_1_1", Decision::Edit(amount(900)));
    let second = paused(edited.outcome().await);

    assert_eq!(
        (second.pending()[0].reason(), second.pending()[0].arguments()),
        (Some("huge"), &amount(900))
    );
    approving(&agent, &log, second).await.unwrap();
    assert_eq!(log.entries(), ["pay 900"]);
}

#[tokio::test]
async fn reasons_that_never_settle_end_in_a_denial() {
    let count = AtomicU32::new(0);
    let agent = planning([("pay", amount(9))]).tools(tools![pay]);
    let agent = agent.approval(move |_, _| {
        Approval::ask().because(count.fetch_add(1, Ordering::Relaxed).to_string())
    });
    let log = Log::default();

    let run = agent.build().unwrap().run_with(log.clone(), "Go").approver(|ctx, _| {
        ctx.deps().add("asked");
        Decision::Approve
    });

    assert_eq!(statuses(run.await.unwrap().messages()), [ResultStatus::Denied]);
    assert_eq!(log.entries(), ["asked"; 10]);
}

#[tokio::test]
async fn the_record_says_who_decided_when_and_why_and_the_model_is_not_told() {
    let (agent, log) = (asking(&["large"]), Log::default());
    let waiting = paused(agent.run_with(log.clone(), "Go").outcome().await);
    let noon = SystemTime::UNIX_EPOCH + Duration::from_secs(43_200);
    for (decision, status) in [
        (Decision::Approve, ApprovalStatus::Approved),
        (Decision::Edit(amount(5)), ApprovalStatus::Approved),
        (Decision::deny("no"), ApprovalStatus::Denied),
        (Decision::result("by hand"), ApprovalStatus::Answered),
    ] {
        let decision = decision.by("staff:17").comment("a secret remark").at(noon);
        let decision = serde_json::from_str(&serde_json::to_string(&decision).unwrap()).unwrap();

        let result = agent
            .resume_with(log.clone(), waiting.clone())
            .decide("call_1_1", decision)
            .await
            .unwrap();

        let stored = through_json(&result.snapshot());
        let record = stored.steps()[0].calls()[0].approval().unwrap();
        assert_eq!(
            (record.status(), record.decided_by(), record.decided_at()),
            (status, Some("staff:17"), Some(noon))
        );
        assert_eq!(
            (record.comment(), record.reasons()),
            (Some("a secret remark"), &["large".to_owned()][..])
        );
        assert!(
            !result.messages().to_json().contains("secret")
                && !result.messages().to_json().contains("staff")
        );
    }
    let unsigned = approving(&agent, &log, waiting).await.unwrap();
    let record = unsigned.calls().next().unwrap().approval().unwrap();
    assert!(record.decided_by().is_none() && record.decided_at().unwrap() > noon);
}

fn raw(name: &str, schema: Value) -> FunctionToolset<Log> {
    let run = async |ctx: RunContext<Log>, _| {
        ctx.deps().add("ran");
        Ok(())
    };
    FunctionToolset::new().with(Tool::from_schema(name, "Delete.", schema, run).unwrap())
}

/// Pauses on a call of `delete` in `before`, and approves it where that is in `after`.
async fn approve_across(
    arguments: Value,
    before: impl Toolset<Log>,
    after: impl Toolset<Log>,
) -> Result<(), RunErrorKind> {
    let agent = |set: DynToolset<Log>| {
        planning([("delete", arguments.clone())]).toolset(set).build().unwrap()
    };
    let log = Log::default();
    let waiting =
        paused(agent(before.approval_required()).run_with(log.clone(), "Go").outcome().await);
    let ended = approving(&agent(after.approval_required()), &log, waiting).await;
    assert_eq!(log.entries().len(), usize::from(ended.is_ok()));
    ended.map(drop).map_err(|error| error.kind().clone())
}

struct Server(&'static str);

#[agent_core::async_trait]
impl Toolset<Log> for Server {
    async fn tools(&self, ctx: &RunContext<Log>) -> Result<ToolList<Log>, ToolError> {
        raw("delete", json!({})).tools(ctx).await
    }

    fn name(&self) -> String {
        self.0.into()
    }
}

#[tokio::test]
async fn an_approval_does_not_pass_to_another_tool_of_the_same_name_and_schema() {
    let set = || DynToolset::new(raw("delete", json!({})));
    let pairs = [
        (set().named("staging"), set().named("production")),
        (set(), set().named("production")),
        (set().named("db").named("staging"), set().named("db").named("production")),
        (set(), set().combine(set())),
        (set(), raw("drop", json!({})).renamed([("drop", "delete")])),
        (DynToolset::new(Server("staging")), DynToolset::new(Server("production"))),
    ];
    for (before, after) in pairs {
        approve_across(json!({}), before.clone(), before.clone().combine(tools![work]))
            .await
            .unwrap();
        let refused = approve_across(json!({}), before, after).await;
        assert!(matches!(refused, Err(RunErrorKind::ToolGone { .. })), "{refused:?}");
    }
}

#[tokio::test]
async fn an_approval_inside_an_agent_does_not_pass_to_another_agent() {
    let outer = |place: &str| {
        let helper = asking(&["large"]).as_tool("helper", "Helps.");
        delegating().toolset(tools![(helper)].named(place)).build().unwrap()
    };
    let log = Log::default();
    let waiting = paused(outer("staging").run_with(log.clone(), "Go").outcome().await);

    let error = approving(&outer("production"), &log, waiting).await.unwrap_err();

    assert!(matches!(error.kind(), RunErrorKind::ToolGone { .. }) && log.is_empty());
}

#[tokio::test]
async fn an_approval_is_void_if_a_default_that_it_counted_on_changes() {
    type MakeSchema = fn(Value) -> Value;
    let cases: [(MakeSchema, Value, Value); 5] = [
        (|flag| json!({ "properties": { "dry": flag } }), json!({}), json!({ "dry": true })),
        (
            |flag| json!({ "properties": { "dry": { "$ref": "#/$defs/f" } }, "$defs": { "f": flag } }),
            json!({}),
            json!({ "dry": true }),
        ),
        (
            |flag| json!({ "properties": { "jobs": { "items": { "properties": { "dry": flag } } } } }),
            json!({ "jobs": [{ "dry": true }, {}] }),
            json!({ "jobs": [{ "dry": true }] }),
        ),
        (
            |flag| json!({ "additionalProperties": { "anyOf": [{ "properties": { "dry": flag } }] } }),
            json!({ "a": {} }),
            json!({ "a": { "dry": true } }),
        ),
        (
            |flag| json!({ "properties": { "dry": flag, "next": { "$ref": "#" } } }),
            json!({ "dry": true, "next": {} }),
            Value::Null,
        ),
    ];
    for (schema, omitting, giving) in cases {
        let set =
            |default: bool| raw("delete", schema(json!({ "type": "boolean", "default": default })));

        let changed = approve_across(omitting.clone(), set(true), set(false)).await;

        assert!(
            matches!(changed, Err(RunErrorKind::SchemaChanged { .. })),
            "{omitting}: {changed:?}"
        );
        approve_across(omitting, set(true), set(true)).await.unwrap();
        if !giving.is_null() {
            approve_across(giving, set(true), set(false)).await.unwrap();
        }
    }
}

#[tokio::test]
async fn so_is_one_for_a_typed_tool_whose_default_changes() {
    fn yes() -> bool {
        true
    }
    /// Delete.
    #[plain_tool(name = "delete")]
    async fn careful(#[serde(default = "yes")] _dry: bool) {}
    /// Delete.
    #[plain_tool(name = "delete")]
    async fn reckless(#[serde(default)] _dry: bool) {}

    let changed = approve_across(json!({}), tools![careful], tools![reckless]).await;

    assert!(matches!(changed, Err(RunErrorKind::SchemaChanged { .. })), "{changed:?}");
}

#[tokio::test]
async fn middleware_cannot_change_what_a_person_approved_and_other_changes_are_recorded() {
    for (asked, paid) in [(900, None), (90, Some(5))] {
        let gated = tools![pay::tool().approval(|_, args| args.amount > 100)];
        let lowered = gated.wrapped(|_, call, next| next.run(call.with_arguments(amount(5))));
        let agent =
            planning([("pay", amount(asked))]).toolset(lowered).approver(|_, _| Decision::Approve);
        let log = Log::default();

        let result = agent.build().unwrap().run_with(log.clone(), "Go").await.unwrap();

        assert_eq!(log.entries(), Vec::from_iter(paid.map(|it| format!("pay {it}"))));
        let stored = through_json(&result.snapshot());
        let call = &stored.steps()[0].calls()[0];
        assert_eq!(
            (call.arguments(), call.is_rewritten()),
            (Some(&amount(paid.unwrap_or(asked))), paid.is_some())
        );
        assert_eq!(call.raw().arguments(), amount(asked).to_string());
    }
}
