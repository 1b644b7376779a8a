//! Images, documents and files in prompts and in results.

use agent_core::message::{BinaryContent, Content, MediaUrl, Message, Prompt, UploadedFile};
use agent_core::model::ModelRequest;
use serde_json::json;

use super::samples::*;

fn binary(media_type: &str) -> Content {
    BinaryContent::new([1, 2, 3], media_type).into()
}

fn prompt(content: impl Into<Content>) -> ModelRequest {
    ModelRequest::new(vec![Message::user(Prompt::from("Look.").with(content))])
}

fn results(content: Content) -> ModelRequest {
    ModelRequest::new(exchange(
        &[call("a", "f", "{}"), call("b", "f", "{}")],
        &["Here.".into(), content],
    ))
}

#[tokio::test]
async fn prompts_carry_media_natively() {
    let (image, pdf) = (binary("image/png"), binary("application/pdf"));
    let file = |provider| Content::from(UploadedFile::new(provider, "file_1", "application/pdf"));
    let link = Content::from(MediaUrl::new("https://example.com/a.png", "image/png"));
    let cases = [
        (CHAT, image.clone(), "/image_url/url", "data:image/png;base64,AQID"),
        (CHAT, pdf.clone(), "/file/file_data", "data:application/pdf;base64,AQID"),
        (CHAT, binary("audio/mpeg"), "/input_audio/format", "mp3"),
        (CHAT, file("openai"), "/file/file_id", "file_1"),
        ("mistral:m", pdf.clone(), "/document_url", "data:application/pdf;base64,AQID"),
        (RESPONSES, link.clone(), "/image_url", "https://example.com/a.png"),
        (RESPONSES, pdf.clone(), "/file_data", "data:application/pdf;base64,AQID"),
        (RESPONSES, file("openai"), "/file_id", "file_1"),
        (ANTHROPIC, pdf, "/source/data", "AQID"),
        (ANTHROPIC, link, "/source/url", "https://example.com/a.png"),
        (ANTHROPIC, file("anthropic"), "/source/file_id", "file_1"),
        (GEMINI, image, "/inlineData/data", "AQID"),
        (GEMINI, file("google"), "/fileData/fileUri", "file_1"),
    ];
    for (name, content, pointer, expected) in cases {
        let (body, warnings) = sent(name, &prompt(content)).await;
        let places = ["/messages/0/content/1", "/input/0/content/1", "/contents/0/parts/1"];
        let part = places.iter().find_map(|place| body.pointer(place)).unwrap();
        assert_eq!((part.pointer(pointer), &*warnings), (Some(&json!(expected)), ""), "{body}");
    }
}

#[tokio::test]
async fn results_carry_media_natively_or_in_a_user_message_after_all_of_them() {
    let cases = [
        (RESPONSES, "image/png", "/input/4/output/1/image_url"),
        (ANTHROPIC, "image/png", "/messages/2/content/1/content/1/source/data"),
        (GEMINI, "image/png", "/contents/2/parts/1/functionResponse/parts/0/inlineData/data"),
        (GEMINI, "audio/mpeg", "/contents/3/parts/3/inlineData/data"),
        ("google:gemini-2.5-pro", "image/png", "/contents/3/parts/3/inlineData/data"),
        (CHAT, "image/png", "/messages/4/content/3/image_url/url"),
    ];
    for (name, media_type, pointer) in cases {
        let (body, warnings) = sent(name, &results(binary(media_type))).await;
        assert_has(body.pointer(pointer).unwrap_or_else(|| panic!("{name}: {body}")), "AQID");
        assert_eq!((body.to_string().matches("AQID").count(), &*warnings), (2, ""));
    }
    let (body, _) = sent(CHAT, &results(binary("image/png"))).await;
    assert_has(&body["messages"][3]["content"], "Attachment 1 of the result of call b");
    assert_has(&body["messages"][4]["content"][2], "Attachment 1 of the result of call b");
}

#[tokio::test]
async fn text_files_reach_every_vendor() {
    let table =
        BinaryContent::new("city,snow", "text/csv; charset=utf-8").with_file_name("snow.csv");
    for name in ALL.into_iter().chain(["deepseek:m"]) {
        let (body, warnings) = sent(name, &prompt(table.clone())).await;
        assert_has(&body, "city,snow");
        assert_has(&body, "snow.csv");
        assert_eq!(warnings, "");
    }
}

#[tokio::test]
async fn what_cannot_be_sent_is_reported_to_the_model_and_the_caller() {
    let cases = [
        ("deepseek:m", binary("image/png"), "image/png"),
        ("groq:m", binary("application/pdf"), "application/pdf"),
        (RESPONSES, binary("audio/mpeg"), "audio/mpeg"),
        (GEMINI, binary("application/zip"), "application/zip"),
        (
            ANTHROPIC,
            UploadedFile::new("openai", "file_1", "image/png").into(),
            "uploaded to openai",
        ),
        (
            ANTHROPIC,
            UploadedFile::new("openai", "file_1", "image/png").with_file_name("plan.png").into(),
            "plan.png",
        ),
    ];
    for (name, content, what) in cases {
        for request in [prompt(content.clone()), results(content)] {
            let (body, warnings) = sent(name, &request).await;
            assert_has(&body, what);
            assert_lacks(&body, "AQID");
            assert_has(&warnings, what);
            assert_eq!(warnings.lines().count(), 1);
        }
    }
}
