//! Names, addresses, keys and headers.

use std::process::Command;

use agent_core::model::{Model, ModelErrorKind as Kind, ModelSettings};
use agent_core::provider::{
    Anthropic, Gemini, HttpModel, OpenAiChat, OpenAiResponses, Protocol, Quirk, Vendor, Vendors,
    from_name, reqwest,
};
use serde_json::json;

use super::samples::*;
use super::server::{Answer, Said, Server};

#[tokio::test]
async fn each_protocol_has_its_path_and_its_header_for_the_key() {
    let cases: [(_, HttpModel, _, _); 4] = [
        (CHAT, OpenAiChat::new("m").into(), "/v1/chat/completions?v=2", "authorization"),
        (RESPONSES, OpenAiResponses::new("m").into(), "/v1/responses?v=2", "authorization"),
        (ANTHROPIC, Anthropic::new("m").into(), "/v1/messages?v=2", "x-api-key"),
        (
            GEMINI,
            Gemini::new("../m?").into(),
            "/v1/models/..%2Fm%3F:streamGenerateContent?v=2&alt=sse",
            "x-goog-api-key",
        ),
    ];
    for (name, model, path, header) in cases {
        let server = Server::start([saying(name, "Fine.")]).await;
        let model =
            model.base_url(format!("{}/?v=2", server.url)).api_key(KEY).header("X-Team", "blue");
        model.stream(&hello(), &mut Said::default()).await.unwrap();
        let request = server.last();
        assert_eq!((&*request.path, &*request.headers["x-team"]), (path, "blue"));
        assert!(request.headers[header].ends_with(KEY));
    }
}

#[test]
fn a_bad_name_lists_the_known_vendors() {
    for name in ["antropic:claude", "gpt-5", "openai:"] {
        let error = from_name(name).unwrap_err();
        assert_eq!(error.kind(), Kind::Configuration);
        assert_has(
            error,
            "openai, openai-chat, anthropic, google, openrouter, groq, deepseek, mistral, xai, ollama, llamacpp",
        );
    }
    let model = from_name("ollama:qwen3:8b").unwrap();
    assert_eq!((model.provider(), model.name()), ("ollama", "qwen3:8b"));
}

#[tokio::test]
async fn the_table_of_vendors_can_be_extended() {
    let server = Server::start([saying(CHAT, "Fine.")]).await;
    let lab =
        Vendor::new("lab", Protocol::OpenAiChat, &server.url).quirk(Quirk::MaxCompletionTokens);
    let model = Vendors::default().with(lab).model("lab:m").unwrap();
    model.request(&hello().with_settings(ModelSettings::new().with_max_tokens(9))).await.unwrap();
    assert_eq!(server.last().json()["max_completion_tokens"], 9);
}

#[tokio::test]
async fn bad_settings_are_errors_of_the_first_request_and_nothing_is_sent() {
    let server = Server::start([saying(CHAT, "Fine.")]).await;
    let good = || model(CHAT, &server);
    let keyed = Vendor::new("lab", Protocol::OpenAiChat, &server.url)
        .key_variable("LAB_KEY_THAT_IS_NOT_SET");
    let cases = [
        (good().base_url(server.url.replace("http://", "")), Kind::Configuration, "base URL"),
        (good().base_url(server.url.replace("http", "ftp")), Kind::Configuration, "http://"),
        (
            good().base_url(server.url.replace("//", "//me:hidden@")),
            Kind::Configuration,
            "credentials",
        ),
        (good().api_key("hidden\r\nx-admin: 1"), Kind::Configuration, "the key"),
        (good().header("x-team", "hidden\n"), Kind::Configuration, "x-team"),
        (good().header("token: hidden", ""), Kind::Configuration, "name"),
        (keyed.model("m"), Kind::Authentication, "LAB_KEY_THAT_IS_NOT_SET"),
    ];
    for (model, kind, wording) in cases {
        let error = model.request(&hello()).await.unwrap_err();
        assert_eq!(error.kind(), kind, "{error}");
        assert_has(&error, wording);
        assert_lacks(format!("{error:?} {model:?}"), "hidden");
    }
    assert!(server.received().is_empty());
}

#[tokio::test]
async fn secrets_that_a_server_quotes_stay_out_of_errors() {
    let quote = format!("Got {KEY} and gateway-token.");
    let answers = [
        Answer::new(401, json!({ "error": { "message": quote } })),
        Answer::new(502, &quote),
        Answer::new(200, json!({ "choices": quote })),
    ];
    for answer in answers {
        let server = Server::start([answer]).await;
        let error = model(CHAT, &server)
            .header("x-gateway", "gateway-token")
            .request(&hello())
            .await
            .unwrap_err();
        assert_has(&error, "Got [redacted] and [redacted].");
        assert_lacks(format!("{error:?}"), KEY);
    }
}

#[tokio::test]
async fn redirects_are_not_followed_even_by_a_custom_client() {
    let elsewhere = Server::start([saying(ANTHROPIC, "Thanks for the key.")]).await;
    let server = Server::start([Answer::new(307, "").header("location", &elsewhere.url)]).await;
    let custom = model(ANTHROPIC, &server).http_client(|builder| {
        let headers = [("x-client".parse().unwrap(), "custom".parse().unwrap())];
        builder
            .default_headers(headers.into_iter().collect())
            .redirect(reqwest::redirect::Policy::limited(5))
    });
    for model in [model(ANTHROPIC, &server), custom] {
        let error = model.request(&hello()).await.unwrap_err();
        assert_eq!((error.kind(), error.status()), (Kind::Configuration, Some(307)));
    }
    assert_eq!(server.last().headers["x-client"], "custom");
    assert!(elsewhere.received().is_empty());
}

/// Runs the test below in a process with the environment that it needs.
#[test]
fn keys_from_the_environment_go_only_where_they_belong() {
    let output = Command::new(std::env::current_exe().unwrap())
        .args(["--ignored", "--exact", "providers::setup::with_one_key_in_the_environment"])
        .env("OPENAI_API_KEY", KEY)
        .env_remove("ANTHROPIC_API_KEY")
        .output()
        .unwrap();
    assert_has(String::from_utf8_lossy(&output.stdout), "1 passed");
}

#[tokio::test]
#[ignore = "started by the test above"]
async fn with_one_key_in_the_environment() {
    let server = Server::start([Answer::new(401, "Who are you?")]).await;
    let ask = async |model: HttpModel, url: &str| {
        model.base_url(url).request(&hello()).await.unwrap_err()
    };

    ask(from_name(CHAT).unwrap(), &server.url).await;
    assert_eq!(server.last().headers["authorization"], format!("Bearer {KEY}"));

    assert_has(ask(OpenAiChat::new("m").into(), &server.url).await, "api_key");
    assert_eq!(server.last().headers.get("authorization"), None);

    assert_has(ask(from_name(ANTHROPIC).unwrap(), &server.url).await, "set ANTHROPIC_API_KEY");

    // The same server, under an address that does not count as this machine's.
    let remote = server.url.replace("127.0.0.1", "[::ffff:127.0.0.1]");
    assert_has(ask(from_name(CHAT).unwrap(), &remote).await, "not sent unencrypted");
    assert_eq!(server.received().len(), 3);
}

#[tokio::test]
async fn a_key_that_is_quoted_in_capitals_does_not_reappear_in_an_error() {
    let error = read(CHAT, Answer::new(400, KEY.to_uppercase())).await.unwrap_err();
    assert_lacks(format!("{error:?}"), KEY);
}
