//! A stored snapshot or history, which is opened and then gone on with.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};

use agent_core::model::{Model, ModelRequest, ModelResponse};
use agent_core::prelude::*;
use agent_core::run::PendingKind;
use agent_core::testing::FnModel;
use serde_json::{Value, json};

use crate::checks::{assert_history_reopens, assert_json, assert_paired, assert_snapshot_reopens};
use crate::server::{self, ANTHROPIC, CHAT, GEMINI, RESPONSES, block_on};

type Sent = Arc<AtomicUsize>;

#[tool_args]
enum Speed {
    Normal,
    Express,
}

/// Send money. The files in `tests/stored`, which are the seeds, were made with this schema.
#[tool]
async fn send(
    ctx: &RunContext<Sent>,
    cents: u32,
    speed: Option<Speed>,
    #[serde(default)] ms: u64,
) -> String {
    ctx.deps().fetch_add(1, Ordering::Relaxed);
    format!("{cents} {} {ms}", matches!(speed, Some(Speed::Express)))
}

static AGENT: LazyLock<Agent<Sent>> = LazyLock::new(|| {
    let model = FnModel::new(|request| {
        assert_paired(request.messages());
        ModelResponse::from_text("Done.")
    });
    let gated = send::tool().approval(|_, args| args.cents >= 100);
    let inner = Agent::builder(model.clone()).tool(gated.clone()).build().unwrap();
    Agent::builder(model)
        .tool(gated.clone())
        .tool(gated.name("send_alone").sequential())
        .tool(Tool::external::<Value>("browser", "Runs in the browser."))
        .tool(inner.as_tool("clerk", "Another agent."))
        .build()
        .unwrap()
});

pub fn run(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    if let Ok(history) = History::from_json(&text) {
        go_on(history, input.len());
    }
    if let Ok(snapshot) = Snapshot::from_json(&text) {
        resume(snapshot, input.len());
    }
}

fn go_on(history: History, choice: usize) {
    assert_history_reopens(&history);
    let sent = Sent::default();
    let result = block_on(AGENT.run_with(sent.clone(), "Go on.").history(history)).unwrap();
    assert_eq!(sent.load(Ordering::Relaxed), 0, "a call in a history ran");

    let name = [CHAT[choice % CHAT.len()], RESPONSES, ANTHROPIC, GEMINI][choice % 4];
    server::answer(400, b"{}", 1);
    block_on(server::model(name).request(&ModelRequest::new(result.messages()))).unwrap_err();
    assert_json(&server::received());
}

fn resume(snapshot: Snapshot, choice: usize) {
    assert_snapshot_reopens(&snapshot);
    assert_paired(&snapshot.messages());
    let sent = Sent::default();
    let mut run = AGENT.resume_with(sent.clone(), snapshot.clone());
    for (choice, call) in (choice..).zip(snapshot.pending().iter().chain(&snapshot.interrupted())) {
        let decision = match (call.kind(), choice % 5) {
            (_, 0) => continue,
            (_, 1) => Decision::deny("No."),
            (PendingKind::Approval, 2) => Decision::Edit(json!({ "cents": 7 })),
            (PendingKind::Approval, _) => Decision::Approve,
            (PendingKind::Interrupted, _) => Decision::RunAgain,
            _ => Decision::result("By hand."),
        };
        run = run.decide(call.id(), decision);
    }
    let (messages, steps) = match block_on(run) {
        Ok(result) => (result.messages().clone(), result.steps().len()),
        Err(error) => {
            assert_snapshot_reopens(error.snapshot());
            (error.snapshot().messages(), error.snapshot().steps().len())
        }
    };
    assert_paired(&messages);
    assert!(steps >= snapshot.steps().len(), "a finished step was lost");
    let calls = snapshot.open_step().map_or(&[][..], |step| step.calls());
    if calls.iter().all(|call| call.result().is_some()) {
        assert_eq!(sent.load(Ordering::Relaxed), 0, "a finished call ran again");
    }
}
