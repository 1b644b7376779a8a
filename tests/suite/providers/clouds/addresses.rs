//! Where a cloud's request goes, and how it says who asks.

use std::time::Duration;

use agent_core::model::{Model, ModelErrorKind, ModelRequest, ModelSettings};
use agent_core::provider::{AccessToken, Credentials, HttpModel, from_name};

use super::*;
use crate::providers::samples::*;
use crate::providers::server::{Received, Said};

fn with_token(name: &str) -> HttpModel {
    let token = || async { Ok(AccessToken::new(KEY, Duration::MAX)) };
    from_name(name).unwrap().credentials(Credentials::from_fn(token)).region("eu").project("shop")
}

async fn received(model: HttpModel, path: &str, stream: bool) -> Received {
    let server = Server::start([Answer::new(400, "Seen.")]).await;
    let model = model.base_url(server.url.replace("/v1", path));
    let request =
        hello().with_settings(ModelSettings::new().with_temperature(0.5).with_max_tokens(100));
    let outcome = if stream {
        model.stream(&request, &mut Said::default()).await
    } else {
        model.request(&request).await
    };
    assert_has(outcome.unwrap_err(), "Seen.");
    server.last()
}

#[tokio::test]
async fn each_cloud_has_its_paths() {
    let gemini = "/v1beta1/projects/shop/locations/eu/publishers/google/models/gemini-3-flash";
    let claude =
        "/v1/projects/shop/locations/eu/publishers/anthropic/models/claude-opus-4-1@20250805";
    let cases = [
        (NOVA, "/model/us.amazon.nova-2-lite-v1%3A0", "/converse", "/converse-stream"),
        ("bedrock:openai.gpt-5.5", "/openai/v1/responses", "", ""),
        ("vertex:gemini-3-flash", gemini, ":generateContent", ":streamGenerateContent?alt=sse"),
        ("vertex:claude-opus-4-1@20250805", claude, ":rawPredict", ":streamRawPredict"),
        ("azure:gpt-5", "/openai/v1/responses", "", ""),
        ("azure-chat:gpt-4.1", "/openai/v1/chat/completions", "", ""),
    ];
    for (name, start, plain, streamed) in cases {
        for (stream, end) in [(false, plain), (true, streamed)] {
            let request = received(with_token(name), "/", stream).await;
            assert_eq!(request.path, format!("{start}{end}"));
            assert_eq!(request.headers["authorization"], format!("Bearer {KEY}"));
        }
    }
}

#[tokio::test]
async fn a_key_goes_in_the_clouds_own_header() {
    let with_key = |name| from_name(name).unwrap().api_key(KEY).region("eu");
    let azure = received(with_key("azure:gpt-5"), "", false).await;
    assert_eq!((&*azure.headers["api-key"], azure.headers.get("authorization")), (KEY, None));
    let vertex = received(with_key("vertex:gemini-3-flash"), "", false).await;
    assert_eq!(vertex.headers["x-goog-api-key"], KEY);
    assert_eq!(vertex.path, "/v1beta1/publishers/google/models/gemini-3-flash:generateContent");
    assert_eq!(
        received(with_key(NOVA), "", false).await.headers["authorization"],
        format!("Bearer {KEY}")
    );
}

#[tokio::test]
async fn claude_on_vertex_has_a_version_in_place_of_its_name() {
    let body = received(with_token("vertex:claude-sonnet-4-6"), "", true).await.json();
    assert_eq!((body.get("model"), &body["stream"]), (None, &json!(true)));
    assert_eq!(body["anthropic_version"], "vertex-2023-10-16");
}

#[tokio::test]
async fn gemini_and_claude_on_vertex_are_not_sent_each_others_signatures() {
    let mut models = Vec::new();
    for (name, like) in [("vertex:gemini-3-flash", GEMINI), ("vertex:claude-sonnet-4-6", ANTHROPIC)]
    {
        let server = Server::start([streaming(&events(like, "weather"))]).await;
        let model = with_token(name).base_url(&server.url);
        let response = model.request(&hello()).await.unwrap();
        let request = ModelRequest::new(exchange(response.parts(), &["Snow.".into()]));
        models.push((model, server, request.with_tools([weather()])));
    }
    for (writer, (.., request)) in models.iter().enumerate() {
        for (reader, (model, server, _)) in models.iter().enumerate() {
            model.request(request).await.unwrap();
            assert_eq!(server.last().body.contains(SIGNATURE), writer == reader);
        }
    }
}

#[tokio::test]
async fn a_deployment_is_named_to_the_server_and_the_model_decides_the_settings() {
    let body = received(with_token("azure:gpt-5").deployment("desk"), "", false).await.json();
    assert_eq!((&body["model"], body.get("temperature")), (&json!("desk"), None));

    let older = "/openai/deployments/desk?api-version=2024-10-21";
    let path = received(with_token("azure-chat:gpt-4.1"), older, false).await.path;
    assert_eq!(path, "/openai/deployments/desk/chat/completions?api-version=2024-10-21");

    let profile = with_token(CLAUDE).deployment("arn:aws:bedrock:eu:1:profile/a");
    let path = received(profile, "", false).await.path;
    assert_eq!(path, "/model/arn%3Aaws%3Abedrock%3Aeu%3A1%3Aprofile%2Fa/converse");
}

#[tokio::test]
async fn names_stay_text_in_an_address() {
    let path = received(with_token("bedrock:../a?b#c"), "", false).await.path;
    assert_eq!(path, "/model/..%2Fa%3Fb%23c/converse");
    let path = received(with_token("vertex:../m?").project("../p#"), "", false).await.path;
    assert_eq!(
        path,
        "/v1beta1/projects/..%2Fp%23/locations/eu/publishers/google/models/..%2Fm%3F:generateContent"
    );

    let server = Server::start([fine()]).await;
    let gemini = || with_token("vertex:gemini-3-flash");
    for model in [
        with_token(NOVA).region("a.b/"),
        gemini().region("a@b"),
        gemini().project(".."),
        with_token("bedrock:.."),
    ] {
        let error = model.base_url(&server.url).request(&hello()).await.unwrap_err();
        assert_eq!(error.kind(), ModelErrorKind::Configuration, "{error}");
    }
    assert!(server.received().is_empty());
}
