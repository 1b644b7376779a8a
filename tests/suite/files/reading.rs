//! Listing, searching and reading.

use serde_json::json;

use super::{Folder, answers, read};
use crate::support::assert_contains;

fn project() -> Folder {
    Folder::with(&[
        ("b.txt", "one\r\nTwo\r\n"),
        ("src/a.rs", "two\n"),
        ("src/deep/c.rs", "three, two"),
        ("logo.png", "two\0"),
    ])
}

#[tokio::test]
async fn lists_by_depth_and_by_glob() {
    let folder = project();
    std::os::unix::fs::symlink(".", folder.at("loop")).unwrap();
    let calls = [
        json!({}),
        json!({ "path": "src", "depth": 2 }),
        json!({ "glob": "*.rs" }),
        json!({ "path": "none" }),
    ];
    assert_eq!(
        answers(folder.files(), calls.map(|args| ("list_files", args))).await,
        [
            "b.txt\nlogo.png\nloop@\nsrc/",
            "src/a.rs\nsrc/deep/\nsrc/deep/c.rs",
            "src/a.rs\nsrc/deep/c.rs",
            "`none` does not exist.",
        ]
    );
}

#[tokio::test]
async fn searches_and_says_what_it_left_out() {
    let folder = project();
    folder.put("wide", format!("{}needle{}", "é".repeat(5000), "é".repeat(5000)));
    folder.put("many", "hay\n".repeat(300));
    let calls = [
        json!({ "pattern": "(?i)two$" }),
        json!({ "pattern": "two", "path": "src", "glob": "c.*" }),
        json!({ "pattern": "needle", "path": "wide" }),
        json!({ "pattern": "hay", "path": "many" }),
        json!({ "pattern": "(" }),
    ];
    let told = answers(folder.files(), calls.map(|args| ("search_files", args))).await;
    assert_eq!(
        told[0],
        "b.txt:2:Two\nsrc/a.rs:1:two\nsrc/deep/c.rs:1:three, two\n\
         [Files skipped as binary, too large or unreadable: 1.]"
    );
    assert_eq!(told[1], "src/deep/c.rs:1:three, two");
    assert!(told[2].len() < 500 && told[2].contains("éneedleé"));
    assert_contains(&told[3], &["many:200:hay\n[There are more."]);
    assert_contains(&told[4], &["`pattern` is wrong", "unclosed group"]);
}

#[tokio::test]
async fn reads_by_lines() {
    let long = "x".repeat(20_000);
    let folder = Folder::with(&[("a", "one\r\ntwo\r\nthree"), ("empty", ""), ("long", &long)]);
    let from =
        |line: u64| ("read_file", json!({ "path": "a", "start_line": line, "max_lines": 1 }));
    let told =
        answers(folder.files(), [read("a"), from(2), from(u64::MAX), read("empty"), read("long")])
            .await;
    assert_eq!(
        told[..4],
        [
            "1\tone\n2\ttwo\n3\tthree",
            "2\ttwo\n[The file has 3 lines. Go on with `start_line` 3.]",
            "[The file ends with line 3.]",
            "[The file is empty.]",
        ]
    );
    assert!(told[4].ends_with("x[3616 more bytes in this line]"));
}

#[tokio::test]
async fn what_is_no_text_file_gets_a_clear_answer() {
    let folder = project();
    std::fs::File::create(folder.at("huge")).unwrap().set_len(1 << 32).unwrap();
    assert!(
        std::process::Command::new("mkfifo").arg(folder.at("pipe")).status().unwrap().success()
    );
    let told = answers(folder.files(), ["logo.png", "huge", "pipe", "src", "none"].map(read)).await;
    assert_contains(&told[0], &["binary file of 4 bytes"]);
    assert_contains(&told[1], &["4294967296 bytes", "`max_file_bytes` is 8388608"]);
    assert_contains(&told[2], &["special file"]);
    assert_contains(&told[3], &["a folder"]);
    assert_contains(&told[4], &["does not exist"]);
}

#[test]
fn wrong_settings_fail_the_build() {
    let folder = project();
    for pattern in ["!keep", "", "../up", "a[", r"keys\*"] {
        assert_contains(folder.files().hidden(pattern).build().unwrap_err(), &["pattern", pattern]);
    }
    assert_contains(folder.files().legacy_encoding("morse").build().unwrap_err(), &["morse"]);
    let missing = agent_core::files::Files::builder(folder.at("none")).build();
    assert_contains(missing.unwrap_err(), &["none", "cannot be opened"]);
}
