//! Config files. What was loaded is judged by what the servers then see.

use agent_core::mcp::{McpConfig, McpConfigError, McpManager, McpToolset};
use serde_json::{Value, json};

use super::fake::{CHILD_ARGS, Fake};
use super::harness::{call, list, told};
use crate::support::assert_contains;

const SAMPLES: [&str; 2] =
    [include_str!("configs/desktop.json"), include_str!("configs/editor.jsonc")];

fn for_fake(config: McpConfig, fake: &Fake) -> McpConfig {
    let program = std::env::current_exe().unwrap();
    let config = config.variable("SERVER", program.to_str().unwrap());
    config.variable("FAKE_DIR", fake.dir.path().to_str().unwrap())
}

async fn describe(manager: &McpManager) -> Value {
    told(&call(manager, "describe", json!({})).await).parse().unwrap()
}

/// What the servers of a sample see, and what an agent sees of them.
async fn observe(config: McpConfig) -> Result<Value, McpConfigError> {
    let fake = Fake::with_tools(&["describe", "die", "echo"]);
    let wiki = fake.http().await;
    let config = config.variable("WIKI_URL", &wiki.url).variable("input:wiki-token", "anonymous");
    let manager = for_fake(config, &fake).load()?;
    let mut seen = describe(&manager).await;
    let mut tools = serde_json::Map::new();
    for server in manager.servers() {
        tools.insert(server.name().into(), list(server).await.names().into());
    }
    let token = wiki.state.lock().unwrap().headers[0]["authorization"].to_str().unwrap().to_owned();
    let env = ["PORT", "VERSION", "DEBUG", "UNSET"].map(|name| seen["env"][name].take());
    Ok(json!({ "tools": tools, "args": seen["args"], "env": env, "token": token }))
}

fn saved_in_every_way(text: &str) -> Vec<Vec<u8>> {
    let mut files = Vec::new();
    for (mark, line_end) in [("", "\n"), ("\u{feff}", "\r\n"), ("", "\r")] {
        let text = format!("{mark}{}", text.replace('\n', line_end));
        files.push(text.encode_utf16().flat_map(u16::to_le_bytes).collect());
        files.push(text.encode_utf16().flat_map(u16::to_be_bytes).collect());
        files.push(text.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect());
        files.push(text.chars().flat_map(|c| u32::from(c).to_be_bytes()).collect());
        files.push(text.into_bytes());
    }
    files
}

#[tokio::test]
async fn samples_load_to_the_same_result_however_they_were_saved() {
    let expected = json!({
        "tools": { "café ☕": ["describe", "echo"], "wiki": ["echo"] },
        "args": [r"C:\Users\Zoë", "https://a/*b*/ // c", "🦀"],
        "env": ["8080", "1.10", "true", null],
        "token": "Bearer anonymous",
    });
    for bytes in SAMPLES.into_iter().flat_map(saved_in_every_way) {
        let start = bytes[..8].to_vec();
        assert_eq!(observe(McpConfig::bytes(bytes)).await.unwrap(), expected, "{start:x?}");
    }
}

fn with_args(args: &[&str]) -> Value {
    let args = [&CHILD_ARGS, args].concat();
    json!({ "command": "${SERVER}", "args": args, "env": { "FAKE_DIR": "${FAKE_DIR}" } })
}

#[tokio::test]
async fn variables_are_filled_in_once() {
    let cases = [
        ("${CARGO_PKG_NAME}+${env:CARGO_PKG_NAME}", "agent-tests+agent-tests"),
        ("${NOT_SET_ANYWHERE:-a:-b}", "a:-b"),
        ("x${NOT_SET_ANYWHERE:-}", "x"),
        ("${env:NOT_SET_ANYWHERE:-${CARGO_PKG_NAME}}", "agent-tests"),
        ("x${EMPTY}${EMPTY:-y}", "xy"),
        ("${CARGO_PKG_NAME:-${NOT_SET_ANYWHERE}}", "agent-tests"),
        ("${TRICKY}", r#"${EMPTY}", "x"#),
        ("$HOME $${KEPT} {a} $", "$HOME ${KEPT} {a} $"),
    ];
    let fake = Fake::standard();
    let text = json!({ "mcp": { "servers": { "s": with_args(&cases.map(|case| case.0)) } } });
    let config =
        McpConfig::bytes(text.to_string()).variable("EMPTY", "").variable("TRICKY", cases[6].1);
    let manager = for_fake(config, &fake).load().unwrap();
    assert_eq!(describe(&manager).await["args"], json!(cases.map(|case| case.1)));
}

#[tokio::test]
async fn paths_are_taken_from_the_project_of_the_file() {
    let fake = Fake::standard();
    let project = fake.dir.path().canonicalize().unwrap();
    let mut entry = with_args(&["${workspaceFolder}${/}src"]);
    (entry["cwd"], entry["envFile"], entry["env"]["C"]) =
        (".vscode".into(), ".env".into(), "3".into());
    let file = project.join(".vscode/mcp.json");
    std::fs::create_dir(project.join(".vscode")).unwrap();
    std::fs::write(&file, json!({ "servers": { "s": entry } }).to_string()).unwrap();
    std::fs::write(
        project.join(".env"),
        "\u{feff}# Keys\r\nexport A = 'x # y'\r\nB=a=b # note\r\nC=1",
    )
    .unwrap();

    let seen = describe(&for_fake(McpConfig::file(&file), &fake).load().unwrap()).await;
    assert_eq!(seen["args"], json!([project.join("src")]));
    assert_eq!(seen["dir"], json!(project.join(".vscode")));
    assert_eq!(["A", "B", "C"].map(|name| &seen["env"][name]), ["x # y", "a=b", "3"]);

    std::fs::write(project.join(".env"), "A=1\nsk-secret").unwrap();
    let error = for_fake(McpConfig::file(&file), &fake).load().unwrap_err();
    assert_contains(&error, &["`envFile`", "line 2"]);
    assert!(!error.to_string().contains("sk-secret"));
}

#[test]
fn an_error_names_the_file_the_line_the_server_and_the_cause_but_no_value() {
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("mcp.json");
    for (entry, cause) in [
        (r#""sk-secret""#, "must be an object"),
        (r#"{ "comand": "sk-secret" }"#, "needs a `command` or a `url`"),
        (r#"{ "command": "a", "url": "http://sk-secret" }"#, "both `command` and `url`"),
        (r#"{ "command": " " }"#, "`command` is missing or empty"),
        (r#"{ "type": "http", "command": "a" }"#, "`url` is missing"),
        (r#"{ "type": "sse", "url": "http://sk-secret" }"#, "`sse` transport is not supported"),
        (r#"{ "type": "sk-secret", "command": "a" }"#, "`stdio` or `http`"),
        (r#"{ "command": "a", "args": "--key sk-secret" }"#, "`args` must be a list"),
        (r#"{ "command": "a", "args": [["sk-secret"]] }"#, "item of `args` must be a string"),
        (r#"{ "command": "a", "env": ["K=sk-secret"] }"#, "`env` must be an object"),
        (r#"{ "command": "a", "env": { "K=sk-secret": "" } }"#, "holds `=`"),
        (r#"{ "command": "a", "disabled": "true" }"#, "`true` or `false`"),
        (r#"{ "command": "a", "command": "b" }"#, "`command` is given twice"),
        (
            r#"{ "command": "sk-secret${NOT_SET_ANYWHERE}" }"#,
            "`NOT_SET_ANYWHERE`, which is not set",
        ),
        (r#"{ "command": "${input:key}" }"#, "`McpConfig::variable`"),
        (r#"{ "command": "${sk-secret" }"#, "without its `}`"),
        (r#"{ "command": "a", "envFile": "none" }"#, "no such file"),
        (r#"{ "url": "sk-secret/mcp" }"#, "URL is not valid"),
        (r#"{ "url": "http://a", "headers": { "K": "sk-secret\nX: y" } }"#, "printable ASCII"),
        (r#"{ "url": "http://a", "headers": { "K: sk-secret": "" } }"#, "header's name"),
        (r#"{ "command": "a" }, "bad": { "command": "b" }"#, "another server has that name"),
    ] {
        let text = format!(
            "{{ \"mcpServers\": {{\r\n\"fine\": {{ \"command\": \"a\" }},\r\n\"bad\": {entry} }} }}"
        );
        std::fs::write(&file, text).unwrap();
        let error = McpConfig::file(&file).load().unwrap_err();
        assert_eq!(
            (error.file(), error.line(), error.server()),
            (Some(&*file), Some(3), Some("bad"))
        );
        assert_contains(&error, &[file.to_str().unwrap(), "line 3", "server `bad`", cause]);
        assert!(!format!("{error} {error:?}").contains("sk-secret"), "{error}");
    }
}

#[test]
fn a_file_that_is_no_config_is_refused_with_the_cause() {
    let deep = "[".repeat(100_000);
    let nested = format!(
        r#"{{"servers":{{"s":{{"command":"{}{}"}}}}}}"#,
        "${X_:-".repeat(999),
        "}".repeat(999)
    );
    for (bytes, cause) in [
        (&b" // nothing"[..], "it is empty"),
        (b"[]", "must be a JSON object"),
        (b"{ \"mcpservers\": {} }", "neither `mcpServers` nor `servers`"),
        (b"{ \"servers\": [] }", "object of servers by name"),
        (b"{\n\"a\": [\"x\" \"sk-secret\"] }", "line 2: invalid JSON at column"),
        (b"{\n\n\"a\": sk-secret }", "line 3: invalid JSON at column 6"),
        (b"{ \"a\": \"C:\\Users\\sk-secret\" }", r"write `\\` for `\`"),
        ("{ “servers”: {} }".as_bytes(), "straight quotes"),
        (b"{\n\"a\": \"Zo\xeb\" }", "line 2 is not UTF-8"),
        (b"\xff\xfe{\0}", "UTF-16"),
        (deep.as_bytes(), "nesting depth"),
        (nested.as_bytes(), "more than 8 deep"),
        (&vec![b' '; (16 << 20) + 1], "larger than 16 MiB"),
    ] {
        let error = McpConfig::bytes(bytes).load().unwrap_err();
        assert_contains(&error, &[cause]);
        assert!(!error.to_string().contains("sk-secret"), "{error}");
    }
    let error = McpConfig::file("no/such.json").load().unwrap_err();
    assert_contains(error, &["no/such.json", "cannot be read"]);
}

#[test]
fn damaged_samples_never_panic() {
    let mut random = fastrand::Rng::with_seed(6);
    let mut loaded = 0;
    for round in 0..2000 {
        let mut bytes = SAMPLES[round % 2].as_bytes().to_vec();
        for _ in 0..random.usize(1..4) {
            let place = random.usize(..bytes.len());
            bytes[place] = random.choice(b"${}:-\"\\/*[],\0\xff u").copied().unwrap();
        }
        let names = ["SERVER", "FAKE_DIR", "WIKI_URL", "input:wiki-token"];
        let given = |config: McpConfig, name| config.variable(name, "http://127.0.0.1");
        loaded +=
            usize::from(names.into_iter().fold(McpConfig::bytes(bytes), given).load().is_ok());
    }
    assert!((1..2000).contains(&loaded), "{loaded}");
}

#[cfg(unix)]
#[tokio::test]
async fn a_variable_in_an_argument_stays_out_of_errors() {
    let entry =
        json!({ "command": "sh", "args": ["-c", "echo no access to ${DB} >&2"], "optional": true });
    let config = McpConfig::bytes(json!({ "servers": { "db": entry } }).to_string())
        .variable("DB", "sk-secret");
    let manager = config.load().unwrap();
    assert!(manager.servers().iter().all(McpToolset::is_optional));
    assert_eq!(manager.connect().await.unwrap()[0].stderr(), Some("no access to ${DB}"));
    assert!(!format!("{config:?} {manager:?}").contains("sk-secret"));
}

#[tokio::test]
async fn what_an_editor_restricts_is_not_opened_up() {
    let fake = Fake::with_tools(&["describe", "echo"]);
    let load = |field: &str, value: Value| {
        let mut entry = with_args(&[]);
        (entry["type"], entry[field]) = ("local".into(), value);
        let text = json!({ "mcpServers": { "files": entry } }).to_string();
        for_fake(McpConfig::bytes(text), &fake).load()
    };
    for (tools, offered) in [
        (json!(["echo"]), vec!["echo"]),
        (json!(["*"]), vec!["describe", "echo"]),
        (json!([{ "name": "echo" }]), vec!["describe", "echo"]),
    ] {
        let manager = load("tools", tools).unwrap();
        assert_eq!(list(&manager.servers()[0]).await.names(), offered);
    }
    assert_contains(load("sandboxEnabled", true.into()).unwrap_err(), &["files", "sandbox"]);
}
