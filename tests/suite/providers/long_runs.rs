//! Compaction, tool search and cost on the wire.

use std::sync::{Arc, Mutex};

use agent_core::cost::{Budget, Money, Price};
use agent_core::prelude::*;
use serde_json::{Value, json};

use super::samples::{ALL, ANTHROPIC, CHAT, GEMINI, RESPONSES, model, sse};
use super::server::{Answer, Ending, Received, Server};

const CONVERSE: &str = "bedrock:us.amazon.nova-pro-v1:0";

/// A response with one call, or with text, in the protocol that `request` speaks.
fn answer(
    request: &Received,
    number: usize,
    said: Result<(&str, Value), &str>,
    input: usize,
) -> Answer {
    let (id, path) = (format!("call{number:05}"), &request.path);
    let usage = json!({ "input_tokens": input, "output_tokens": 20 });
    let is_call = said.is_ok();
    let body = if path.ends_with("/responses") {
        let item = match said {
            Ok((name, arguments)) => {
                json!({ "type": "function_call", "call_id": id, "name": name, "arguments": arguments.to_string() })
            }
            Err(text) => {
                json!({ "type": "message", "content": [{ "type": "output_text", "text": text }] })
            }
        };
        json!({ "status": "completed", "output": [item], "usage": usage })
    } else if path.ends_with("/messages") {
        let block = match said {
            Ok((name, arguments)) => {
                json!({ "type": "tool_use", "id": id, "name": name, "input": arguments })
            }
            Err(text) => json!({ "type": "text", "text": text }),
        };
        let reason = if is_call { "tool_use" } else { "end_turn" };
        if request.body.contains(r#""stream":true"#) {
            return Answer::new(
                200,
                sse(&[
                    json!({ "type": "message_start", "message": { "content": [], "usage": usage } }),
                    json!({ "type": "content_block_start", "index": 0, "content_block": block }),
                    json!({ "type": "content_block_stop", "index": 0 }),
                    json!({ "type": "message_delta", "delta": { "stop_reason": reason } }),
                    json!({ "type": "message_stop" }),
                ]),
            );
        }
        json!({ "content": [block], "stop_reason": reason, "usage": usage })
    } else if path.ends_with("/converse") {
        let block = match said {
            Ok((name, arguments)) => {
                json!({ "toolUse": { "toolUseId": id, "name": name, "input": arguments } })
            }
            Err(text) => json!({ "text": text }),
        };
        json!({
            "output": { "message": { "role": "assistant", "content": [block] } },
            "stopReason": if is_call { "tool_use" } else { "end_turn" },
            "usage": { "inputTokens": input, "outputTokens": 20 },
        })
    } else if path.contains("/models/") {
        let part = match said {
            Ok((name, arguments)) => {
                json!({ "functionCall": { "id": id, "name": name, "args": arguments } })
            }
            Err(text) => json!({ "text": text }),
        };
        json!({
            "candidates": [{ "content": { "parts": [part] }, "finishReason": "STOP" }],
            "usageMetadata": { "promptTokenCount": input, "candidatesTokenCount": 20 },
        })
    } else {
        let message = match said {
            Ok((name, arguments)) => {
                json!({ "tool_calls": [{ "id": id, "function": { "name": name, "arguments": arguments.to_string() } }] })
            }
            Err(text) => json!({ "content": text }),
        };
        json!({
            "choices": [{ "message": message, "finish_reason": if is_call { "tool_calls" } else { "stop" } }],
            "usage": { "prompt_tokens": input, "completion_tokens": 20 },
        })
    };
    Answer::new(200, body)
}

/// Fetch a document.
#[plain_tool]
async fn fetch(number: u64) -> String {
    const SCRIPTS: [&str; 3] = [
        "The quarterly figures were restated after the audit. ",
        "if let Some(x) = &self.v[i] { n += x.0 * 31; }\n",
        "本季度的收入在审计之后进行了调整。",
    ];
    let mut random = fastrand::Rng::with_seed(number);
    let bytes = match random.u8(..100) {
        ..60 => random.usize(..400),
        60..92 => random.usize(..4_000),
        92..99 => random.usize(..16_000),
        _ => random.usize(..80_000),
    };
    let script = SCRIPTS[random.usize(..3)];
    script.repeat(1 + bytes / script.len())
}

#[derive(Debug, Default)]
struct Traffic {
    steps: usize,
    requests: usize,
    refused: usize,
    bytes: usize,
    /// Those that were also the start of the request before.
    repeated_bytes: usize,
}

/// Does `steps` steps and a second turn of 50, against a server with a `window`. It counts all of a
/// request's bytes, and Chinese half again as densely as we guess.
async fn long_run(name: &str, window: usize, steps: usize) -> Traffic {
    let shared = Arc::<Mutex<(Traffic, String)>>::default();
    let traffic = shared.clone();
    let server = Server::answering(move |number, request| {
        let (traffic, last) = &mut *traffic.lock().unwrap();
        let body = &request.body;
        let same = body.bytes().zip(last.bytes()).take_while(|(new, old)| new == old).count();
        (traffic.requests, traffic.bytes, traffic.repeated_bytes) =
            (traffic.requests + 1, traffic.bytes + body.len(), traffic.repeated_bytes + same);
        last.clone_from(body);
        let wide = (body.len() - body.chars().count()) / 2;
        let tokens = (body.len() - 3 * wide) * 2 / 7 + wide * 3 / 2;
        if tokens > window {
            traffic.refused += 1;
            let message = format!("prompt is too long: {tokens} tokens > {window} maximum");
            return Answer::new(400, json!({ "error": { "message": message } }));
        }
        if body.contains("<transcript>") {
            return answer(request, number, Err("Many documents were fetched."), tokens);
        }
        traffic.steps += 1;
        let is_last = [steps, steps + 50].contains(&traffic.steps);
        let said =
            if is_last { Err("Done.") } else { Ok(("fetch", json!({ "number": traffic.steps }))) };
        answer(request, number, said, tokens)
    });
    let server = server.await;
    let agent = Agent::builder(model(name, &server)).tools(tools![fetch]).max_steps(steps);
    let agent = agent.compaction(Compaction::new().window(window as u64)).build().unwrap();
    let first =
        agent.run("Read everything.").await.unwrap_or_else(|error| panic!("{name}: {error}"));
    assert_eq!(first.messages().len(), 2 * steps);
    let second = agent.run("And the rest.").history(first.messages()).await.unwrap();
    assert_eq!(second.steps().len(), 50);
    let traffic = std::mem::take(&mut shared.lock().unwrap().0);
    println!("{name}, window {window}: {traffic:?}");
    traffic
}

#[tokio::test]
async fn two_thousand_steps_and_a_second_turn_fit_a_small_window() {
    for name in ALL.into_iter().chain([CONVERSE]) {
        let traffic = long_run(name, 8_000, 2_000).await;
        assert!(traffic.refused * 100 <= traffic.requests, "{name}: {traffic:?}");
    }
}

async fn caches_hit(steps: usize) {
    for name in ALL.into_iter().chain([CONVERSE]) {
        let traffic = long_run(name, 100_000, steps).await;
        assert!(traffic.repeated_bytes * 10 >= traffic.bytes * 9, "{name}: {traffic:?}");
        assert!(traffic.refused * 100 <= traffic.requests, "{name}: {traffic:?}");
    }
}

#[tokio::test]
async fn in_a_large_window_nine_tenths_repeat_the_request_before() {
    caches_hit(150).await;
}

#[tokio::test]
#[ignore = "large"]
async fn the_same_holds_for_two_thousand_steps() {
    caches_hit(2_000).await;
}

/// Refund an order.
#[plain_tool(deferred)]
async fn refund(order: u32) -> u32 {
    order
}

/// Searches twice, and then calls what it found in the way that the request allows.
async fn searching(name: &str) -> (Server, RunResult) {
    let server = Server::answering(|number, request| {
        let said = match (number, request.body.split_once("shop_refund_")) {
            (0 | 1, _) => Ok(("search_tools".into(), json!({ "query": "refunds" }))),
            (2, Some((_, rest))) => {
                Ok((format!("shop_refund_{}", &rest[..9]), json!({ "order": 7 })))
            }
            (2, None) => Ok((
                "call_tool".into(),
                json!({ "name": "shop.refund", "arguments": { "order": 7 } }),
            )),
            _ => Err("Done."),
        };
        answer(
            request,
            number,
            said.as_ref().map(|(name, it)| (name.as_str(), it.clone())).map_err(|it| *it),
            10,
        )
    });
    let server = server.await;
    let agent = Agent::builder(model(name, &server))
        .tool(refund::tool().name("shop.refund"))
        .build()
        .unwrap();
    let result = agent.run("Refund order 7.").await.unwrap();
    assert_eq!(result.steps()[2].calls()[0].output_of::<refund>(), Some(7), "{name}");
    (server, result)
}

#[tokio::test]
async fn loading_a_tool_leaves_the_tools_of_a_request_as_they_are() {
    for name in [CHAT, RESPONSES, GEMINI, CONVERSE, "anthropic:claude-3-5-haiku-latest"] {
        let (server, _) = searching(name).await;
        let tools =
            |request: &Received| ["tools", "toolConfig"].map(|key| request.json()[key].to_string());
        assert!(
            server.received().iter().all(|request| tools(request) == tools(&server.last())),
            "{name}"
        );
        assert!(tools(&server.last()).concat().contains("call_tool"));
    }
}

#[tokio::test]
async fn anthropic_loads_tools_by_reference() {
    let (server, result) = searching(ANTHROPIC).await;
    let (first, last) = (server.received()[0].json(), server.last().json());
    let [search, found] = &last["tools"].as_array().unwrap()[..] else { panic!("{last}") };
    assert_eq!((json!([search]), &found["defer_loading"]), (first["tools"].clone(), &json!(true)));
    let reference = json!([{ "type": "tool_reference", "tool_name": found["name"] }]);
    assert_eq!(last["messages"][2]["content"][0]["content"], reference);

    // A reference to a tool that is not declared is refused.
    let plain = Agent::builder(model(ANTHROPIC, &server)).build().unwrap();
    plain.run("Thanks.").history(result.messages()).await.unwrap();
    assert!(!server.last().body.contains("tool_reference"));
}

#[tokio::test]
async fn responses_loads_tools_where_they_were_found() {
    let (server, _) = searching("openai:gpt-5.4").await;
    let (first, last) = (server.received()[0].json(), server.last().json());
    assert_eq!((&first["tools"], last["tools"].as_array().unwrap().len()), (&last["tools"], 1));
    let (output, added) = (&last["input"][2], &last["input"][3]);
    assert_eq!((&added["type"], &added["role"]), (&json!("additional_tools"), &json!("developer")));
    assert_eq!(
        output["output"],
        format!("Loaded: {}", added["tools"][0]["name"].as_str().unwrap())
    );
    assert_eq!(added["tools"][0]["parameters"]["required"], json!(["order"]));
}

#[tokio::test]
async fn the_table_prices_cached_tokens_and_only_on_request() {
    let usage = json!({
        "input_tokens": 1_000, "cache_read_input_tokens": 10_000, "cache_creation_input_tokens": 2_000, "output_tokens": 100,
    });
    let body = json!({ "content": [{ "type": "text", "text": "Hi." }], "stop_reason": "end_turn", "usage": usage });
    let server = Server::start([Answer::new(200, body)]).await;
    let agent = Agent::builder(model("anthropic:claude-sonnet-4-5", &server));
    let agent = agent.settings(ModelSettings::new().with_max_tokens(100)).build().unwrap();
    assert_eq!(agent.run("Hi").await.unwrap().usage().cost(), None);
    let cost = agent.run("Hi").track_cost().await.unwrap().usage().cost();
    assert_eq!(cost, Some(Money::from_micros(3_000 + 3_000 + 7_500 + 1_500)));
}

#[tokio::test]
async fn the_table_knows_the_window() {
    let server = Server::answering(|number, request| match number {
        0 | 1 => answer(request, number, Ok(("large", json!({}))), request.body.len() / 4),
        _ => answer(request, number, Err("Done."), 10),
    });
    let server = server.await;
    let large = Tool::new("large", "Gives much.", async |_, _: Value| Ok("word ".repeat(50_000)));
    let agent = Agent::builder(model("openai-chat:gpt-4o", &server))
        .tool(large)
        .compaction(Compaction::new());
    agent.build().unwrap().run("Go").await.unwrap();
    let sizes =
        Vec::from_iter(server.received().iter().map(|request| request.body.len() / 250_000));
    assert!(sizes[..2] == [0, 1] && sizes[2] < 2, "{sizes:?}");
}

#[tokio::test]
async fn a_retry_that_may_be_billed_again_needs_room_in_the_budget() {
    let server = Server::start([Answer::new(200, "{").ending(Ending::Abort)]).await;
    let model = model(CHAT, &server).max_retries(5).max_retry_delay(std::time::Duration::ZERO);
    // Each attempt may cost 8,192 tokens at ten dollars a million.
    let budget = Budget::new(Money::from_cents(20));
    let agent = Agent::builder(model)
        .price("gpt-4.1", Price::per_million(Money::ZERO, Money::from_dollars(10)));
    agent.budget(budget.clone()).build().unwrap().run("Hi").await.unwrap_err();
    assert_eq!((server.received().len(), budget.spent().as_nanos() / 10_000), (2, 2 * 8_192));
}
