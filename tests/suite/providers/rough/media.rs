//! Images that are mislabelled, too large or too many, and long results.

use agent_core::message::Content;
use agent_core::model::ModelRequest;
use agent_core::prelude::*;
use serde_json::Value;

use super::{bodies, calling, warnings};
use crate::providers::samples::{
    ALL, ANTHROPIC, assert_has, assert_lacks, call, exchange, model, saying, sent,
};
use crate::providers::server::Server;

fn showing(bytes: Vec<u8>) -> ModelRequest {
    let image = Content::from(BinaryContent::new(bytes, "image/png"));
    ModelRequest::new(exchange(&[call("a", "weather", "{}")], &[image]))
}

/// The headers of a PNG, a JPEG, a GIF and a WebP image that are `side` pixels wide.
fn headers(side: u16) -> [Vec<u8>; 4] {
    let [high, low] = side.to_be_bytes();
    let [less_high, less_low] = (side - 1).to_be_bytes();
    [
        [&b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0"[..], &[high, low, 0, 0, 0, 9]].concat(),
        vec![0xff, 0xd8, 0xff, 0xe1, 0, 3, 7, 0xff, 0xc2, 0, 9, 8, 0, 9, high, low],
        [&b"GIF89a"[..], &[low, high, 9, 0]].concat(),
        [&b"RIFF\0\0\0\0WEBPVP8X\0\0\0\0\0\0\0\0"[..], &[less_low, less_high, 0, 9, 0, 0]].concat(),
    ]
}

#[tokio::test]
async fn the_bytes_decide_the_type_and_whether_an_image_fits() {
    for name in ALL {
        let [_, jpeg, ..] = headers(9);
        let (body, _) = sent(name, &showing(jpeg)).await;
        assert_has(&body, "image/jpeg");
        assert_lacks(&body, "image/png");
    }
    for (fits, too_wide) in headers(8000).into_iter().zip(headers(8001)) {
        assert_eq!(sent(ANTHROPIC, &showing(fits)).await.1, "");
        let (body, warnings) = sent(ANTHROPIC, &showing(too_wide)).await;
        assert_lacks(body, "base64");
        assert_has(warnings, "8001 pixels");
    }
    assert_has(sent(ANTHROPIC, &showing(vec![0; 8 << 20])).await.1, "8388608 bytes");
}

async fn run_returning(output: ToolOutput, calls: usize) -> (Vec<Value>, RunResult<String>) {
    let answers = vec![calling(ANTHROPIC); calls].into_iter().chain([saying(ANTHROPIC, "Done.")]);
    let server = Server::start(answers).await;
    let tool = Tool::new("weather", "Maps.", move |_: RunContext, _: Value| {
        std::future::ready(Ok::<_, ToolError>(output.clone()))
    });
    let agent = Agent::builder(model(ANTHROPIC, &server))
        .tool(tool)
        .max_media_bytes(400)
        .max_result_bytes(40);
    let result = agent.build().unwrap().run("Hello").await.unwrap();
    (bodies(&server), result)
}

#[tokio::test]
async fn the_oldest_media_make_room_in_batches() {
    let map = |bytes| ToolOutput::from(BinaryContent::new(vec![1; bytes], "image/png"));
    let images = |request: &Value| request.to_string().matches("base64").count();

    let (requests, result) = run_returning(map(100), 7).await;
    assert_eq!(Vec::from_iter(requests.iter().map(images)), [0, 1, 2, 3, 4, 2, 3, 4]);
    assert_has(warnings(&result), "max_media_bytes");
    assert_lacks(result.messages().to_json(), "Missing here");

    let (requests, _) =
        run_returning(map(150).with(BinaryContent::new(vec![2; 150], "image/png")), 2).await;
    assert_eq!(Vec::from_iter(requests.iter().map(images)), [0, 2, 2]);

    let (requests, result) = run_returning(map(401), 1).await;
    assert_eq!(images(&requests[1]), 0);
    assert_has(result.calls().next().unwrap().result().unwrap().text(), "max_media_bytes");
}

#[tokio::test]
async fn a_long_result_keeps_both_ends_across_its_pieces() {
    let log = ToolOutput::from("Begun.")
        .with("noise ".repeat(50))
        .with("more ".repeat(50))
        .with("Disk full.");
    let (_, result) = run_returning(log, 1).await;
    let shown = result.calls().next().unwrap().result().unwrap().text();
    assert!(shown.starts_with("Begun.\nnoise") && shown.ends_with("more \nDisk full."), "{shown}");
    assert_eq!(shown.matches("was cut").count(), 1);
}
