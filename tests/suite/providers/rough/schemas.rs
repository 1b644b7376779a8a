//! Schemas that a server or a model needs help with.

use agent_core::prelude::*;
use chrono::{DateTime, NaiveDateTime, Utc};
use serde_json::json;

use super::{bodies, chat_stream};
use crate::providers::samples::{
    CHAT, assert_has, assert_lacks, hello, model, saying, sent, spec, weather,
};
use crate::providers::server::Server;

#[tokio::test]
async fn an_output_schema_gives_way_to_tools_where_it_would_silence_them() {
    let alone = hello().with_output(weather());
    let beside = alone.clone().with_tools([weather()]);
    for name in
        ["ollama:m", "llamacpp:m", "groq:m", "mistral:m", "openrouter:google/gemini-2.5-pro"]
    {
        assert_has(sent(name, &alone).await.0, "response_format");
        let (body, warnings) = sent(name, &beside).await;
        assert_lacks(&body, "response_format");
        assert_has(&body["messages"][0], "JSON Schema");
        assert_has(warnings, "excludes tools");
    }
    assert_has(sent(CHAT, &beside).await.0, "response_format");
}

#[tokio::test]
async fn llama_cpp_is_sent_only_patterns_that_it_can_compile() {
    for (pattern, stays) in
        [("^[^$|]+(a|b)$", true), ("[a-z]", false), ("^a|b$", false), (r"^a\$", false)]
    {
        let nested = json!({ "type": "array", "items": { "type": "string", "pattern": pattern } });
        let tool = spec("find", json!({ "type": "object", "properties": { "codes": nested } }));
        for request in [hello().with_tools([tool.clone()]), hello().with_output(tool)] {
            let body = sent("llamacpp:m", &request).await.0.to_string();
            assert_eq!(
                [body.contains(r#""pattern":"#), body.contains("(pattern: ")],
                [stays, !stays],
                "{body}"
            );
        }
    }
}

/// Plan a trip.
#[plain_tool]
fn plan(leaves: DateTime<Utc>, stops: Vec<NaiveDateTime>) -> String {
    format!("{leaves:?} {stops:?}")
}

#[tokio::test]
async fn the_schema_and_the_feedback_show_an_example_of_a_format() {
    let call = |leaves: &str, stop: &str| {
        let arguments = json!({ "leaves": leaves, "stops": [stop] }).to_string();
        chat_stream(
            [json!({ "tool_calls": [{ "function": { "name": "plan", "arguments": arguments } }] })],
            "tool_calls",
        )
    };
    let (zoned, local) = ("2025-06-30T14:30:00+02:00", "2025-06-30T14:30:00");
    let server = Server::start([
        call("noon", local),
        call(zoned, "noon"),
        call(zoned, local),
        saying(CHAT, "Done."),
    ])
    .await;
    let agent = Agent::builder(model(CHAT, &server)).tools(tools![plan]).build().unwrap();

    let result = agent.run("Hello").await.unwrap();

    let told = Vec::from_iter(result.calls().map(|call| call.result().unwrap()));
    assert_has(told[0].text(), zoned);
    assert_has(told[1].text(), &format!("like \"{local}\""));
    assert!(!told[2].is_error());
    let properties = &bodies(&server)[0]["tools"][0]["function"]["parameters"]["properties"];
    assert_has(&properties["leaves"], zoned);
    assert_has(&properties["stops"], local);
}
