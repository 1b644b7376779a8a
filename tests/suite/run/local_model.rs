//! Runs against a real `llama-server`. `tests/interop/run local-model` starts one and runs these.
//! The model is tiny, so they assert on the protocol and never on the answers.

use agent_core::model::{FinishReason, ModelErrorKind};
use agent_core::prelude::*;
use agent_core::run::StepContext;

use crate::support::*;

#[tool_args]
#[derive(Debug)]
#[serde(rename_all = "lowercase")]
enum Colour {
    Red,
    Green,
    Blue,
}

/// Switch the lamp.
#[tool]
async fn set_lamp(ctx: &RunContext<Log>, colour: Colour, on: bool) -> String {
    let colour = format!("{colour:?}").to_lowercase();
    ctx.deps().add(serde_json::json!({ "colour": colour, "on": on }));
    // Longer than the tool's declaration, so that the count of tokens shows whether it was read.
    "The lamp was switched. ".repeat(30)
}

fn agent() -> Agent<Log> {
    let url = std::env::var("LOCAL_MODEL_URL").expect("LOCAL_MODEL_URL names the server");
    let model = agent_core::provider::from_name("llamacpp:local").unwrap().base_url(url);
    let agent = Agent::builder(model)
        .settings(ModelSettings::new().with_temperature(0.0).with_max_tokens(64))
        .tools(tools![set_lamp])
        // Left to itself, so small a model repeats its call for ever.
        .prepare_step(|step: StepContext<Log>| {
            if step.steps().is_empty() {
                StepSettings::new().tool_choice(ToolChoice::named("set_lamp"))
            } else {
                StepSettings::new().active_tools(Vec::<String>::new())
            }
        })
        .max_steps(3);
    agent.build().unwrap()
}

fn run(log: &Log) -> agent_core::agent::Run<Log> {
    agent().run_with(log.clone(), "Turn the lamp on, in green.")
}

fn check(result: &RunResult, log: &Log) {
    let [first, second] = [&result.steps()[0], &result.steps()[1]];
    let written: serde_json::Value =
        serde_json::from_str(first.calls()[0].raw().arguments()).unwrap();
    println!("the model wrote {written}, and then: {:?}", result.output());
    let received: Vec<serde_json::Value> =
        log.entries().iter().map(|it| it.parse().unwrap()).collect();
    assert_eq!(received, [written]);
    assert!(matches!(second.finish_reason(), FinishReason::Stop | FinishReason::Length));
    assert!(!result.output().is_empty());
}

#[tokio::test]
#[ignore = "needs a model server"]
async fn plain() {
    let log = Log::default();

    let result = run(&log).await.unwrap();

    check(&result, &log);
    let input = |step: usize| result.steps()[step].usage().input_tokens();
    assert!(input(1) > input(0), "the server read the call's result");
}

#[tokio::test]
#[ignore = "needs a model server"]
async fn streamed() {
    let log = Log::default();

    let (events, ended) = collect(run(&log).stream()).await;

    let result = ended.unwrap().into_result().unwrap();
    check(&result, &log);
    let deltas = events.iter().filter_map(|event| match event {
        Event::TextDelta { text, .. } => Some(text.as_str()),
        _ => None,
    });
    assert_eq!(&deltas.collect::<String>(), result.output());
    assert!(result.usage().output_tokens() > 0);
    assert!(events.iter().filter(|it| matches!(it, Event::ToolInputDelta { .. })).count() > 1);
}

#[tokio::test]
#[ignore = "needs a model server"]
async fn too_long() {
    let error = agent().run_with(Log::default(), "Green. ".repeat(3000)).await.unwrap_err();

    let RunErrorKind::Model(error) = error.kind() else { panic!("{error}") };
    assert_eq!(error.kind(), ModelErrorKind::ContextTooLong);
}
