//! Child processes that misbehave, and the end of those that do not.

use std::path::Path;
use std::time::Duration;

use agent_core::mcp::{McpCommand, McpError, McpErrorKind, McpToolset};
use agent_core::prelude::*;
use agent_core::testing::ScriptedModel;
use serde_json::{Value, json};

use super::fake::{CHILD_ARGS, Fake};
use super::harness::{agent, call, eventually, list, mcp_error, skip, told};
use crate::support::assert_contains;

/// A shell script, in which `"$@"` is the fake server.
fn launcher(fake: &Fake, script: &str) -> McpCommand {
    let shell = McpCommand::new("sh").args(["-c", script, "launcher"]);
    let shell = shell.arg(std::env::current_exe().unwrap()).args(CHILD_ARGS);
    shell.env("FAKE_DIR", fake.dir.path()).working_dir(fake.dir.path())
}

/// Starts a helper that nothing but `SIGKILL` ends, and outstays the server in the same way.
const STUBBORN: &str = r#"trap '' TERM; sleep 600 & echo $$ $! >pids; "$@"; wait"#;

fn pids(fake: &Fake) -> Vec<String> {
    let pids = std::fs::read_to_string(fake.dir.path().join("pids")).unwrap_or_default();
    pids.split_whitespace().map(str::to_owned).collect()
}

/// An orphan stays a zombie where no init process reaps it.
fn is_running(pid: &str) -> bool {
    match std::fs::read_to_string(format!("/proc/{pid}/stat")) {
        Ok(stat) => !stat.contains(") Z "),
        Err(_) => !Path::new("/proc/self").exists() && exists(pid),
    }
}

fn exists(pid: &str) -> bool {
    let probe = std::process::Command::new("sh").args(["-c", r#"kill -0 "$0""#, pid]).output();
    probe.unwrap().status.success()
}

#[tokio::test]
async fn a_missing_command_or_directory_is_named() {
    for (command, expected) in [
        (McpCommand::new("no-such-mcp-server"), "`no-such-mcp-server` was not found"),
        (McpCommand::new("serve --key hunter22"), "`serve …` was not found; give its arguments"),
        (McpCommand::new("sh").working_dir("/no/such/dir"), "`/no/such/dir` does not exist"),
    ] {
        let agent = agent(&ScriptedModel::new(), McpToolset::stdio("ghost", command));
        let error = agent.run("Hi.").await.unwrap_err();
        assert_contains(&error, &["`ghost`", expected]);
        let RunErrorKind::Toolset(cause) = error.kind() else { panic!("{error}") };
        assert_eq!(cause.downcast_ref::<McpError>().unwrap().kind(), McpErrorKind::Configuration);
    }
}

#[tokio::test]
async fn a_server_that_dies_at_once_shows_its_stderr_without_secrets() {
    let script = r#"printf '\033[31mthe key %s is wrong\n' "$API_KEY" >&2; exit 2"#;
    let command = McpCommand::new("sh").args(["-c", script, "sk-in-an-argument"]);
    let server = McpToolset::stdio("keyed", command.env("API_KEY", "sk-very-secret"));
    let error = server.connect().await.unwrap_err();

    assert_eq!((error.server(), error.kind()), ("keyed", McpErrorKind::Connection));
    assert_eq!(error.stderr(), Some("[31mthe key ${API_KEY} is wrong"));
    assert_contains(&error, &["`keyed` ended (exit status: 2)", "is wrong"]);
    assert!(!format!("{error} {error:?} {server:?}").contains("sk-"));
}

#[tokio::test]
async fn a_server_that_hangs_or_prints_only_junk_times_out_and_is_ended() {
    let fake = Fake::standard();
    let script =
        "echo Usage: serve --stdio; echo waiting for a password >&2; echo $$ >pids; exec sleep 600";
    let server = McpToolset::stdio("sleepy", launcher(&fake, script));
    let wait = async {
        eventually("it has started", || !pids(&fake).is_empty()).await;
        tokio::time::sleep(Duration::from_millis(50)).await;
        skip(Duration::from_secs(61)).await;
    };
    let (first, second, ()) = tokio::join!(server.connect(), server.connect(), wait);

    for error in [first.unwrap_err(), second.unwrap_err()] {
        assert_eq!(error.kind(), McpErrorKind::Timeout);
        assert_contains(
            error,
            &["`sleepy`", "`connect_timeout`", "Usage: serve", "for a password"],
        );
    }
    eventually("it is reaped", || !exists(&pids(&fake)[0])).await;
}

#[tokio::test]
async fn a_server_that_never_lists_times_out() {
    let fake = Fake::new(json!({ "mute": true }));
    let server = fake.stdio("mute");
    let wait = async {
        eventually("it is asked", || !fake.received("tools/list").is_empty()).await;
        skip(Duration::from_secs(61)).await;
    };
    assert_contains(
        tokio::join!(server.connect(), wait).0.unwrap_err(),
        &["did not list its tools"],
    );
}

#[tokio::test]
async fn junk_among_messages_is_passed_over_and_a_line_without_end_is_refused() {
    let fake = Fake::standard();
    let script = r#"printf 'Welcome!\n{"level":"info","id":0}\n\377\376\n[1]\n'; exec "$@""#;
    let chatty = McpToolset::stdio("chatty", launcher(&fake, script));
    assert_eq!(told(&call(&chatty, "echo", json!({})).await), "echo got {}");

    let endless = McpToolset::stdio("endless", McpCommand::new("cat").arg("/dev/zero"));
    let error = endless.max_message_bytes(1 << 20).connect().await.unwrap_err();
    assert_contains(error, &["`endless`", "`max_message_bytes`"]);
}

#[tokio::test]
async fn a_megabyte_of_stderr_blocks_nothing_and_its_end_is_kept() {
    let fake = Fake::standard();
    let server = fake.stdio("loud");
    assert_eq!(told(&call(&server, "shout", json!({})).await), "shouted");

    let died = call(&server, "die", json!({})).await;
    let stderr = mcp_error(&died).stderr().unwrap();
    assert!(stderr.ends_with("last words\nout of memory") && stderr.len() < 2100, "{stderr}");
}

#[tokio::test]
async fn a_death_fails_every_pending_call_even_if_a_helper_holds_the_pipes() {
    let fake = Fake::standard();
    let script = r#"trap '' TERM; sleep 600 & echo $! >>pids; exec "$@""#;
    let server = McpToolset::stdio("mortal", launcher(&fake, script));
    let die = async {
        eventually("the first call arrives", || !fake.received("tools/call").is_empty()).await;
        call(&server, "die", json!({})).await
    };
    let (hung, died) = tokio::join!(call(&server, "hang", json!({})), die);

    for call in [hung, died] {
        assert_eq!(mcp_error(&call).kind(), McpErrorKind::Connection);
        assert_contains(told(&call), &["`mortal` ended (exit status: 3)", "out of memory"]);
        assert_contains(told(&call), &["may have taken effect"]);
    }
    assert_eq!(fake.received("tools/call").len(), 2, "a call that may have run is not repeated");
    eventually("the helper ends", || !is_running(&pids(&fake)[0])).await;
    assert_eq!(told(&call(&server, "echo", json!({})).await), "echo got {}");
}

#[tokio::test]
async fn a_child_gets_only_a_safe_environment_and_what_was_configured() {
    assert!(std::env::var_os("CARGO_MANIFEST_DIR").is_some(), "cargo gives us something to hide");
    let fake = Fake::standard();
    let command = fake.command().arg("a b; $HOME").env("TOKEN", "t").working_dir(fake.dir.path());
    let described = call(&McpToolset::stdio("fake", command), "describe", json!({})).await;
    let described: Value = told(&described).parse().unwrap();

    let allowed = "HOME LANG LC_ALL LOGNAME PATH SHELL TERM TMPDIR TZ USER FAKE_DIR TOKEN";
    for name in described["env"].as_object().unwrap().keys().filter(|it| !it.starts_with("__CF")) {
        assert!(allowed.split(' ').any(|it| it == name), "{name} was passed on");
    }
    assert_eq!(described["env"]["PATH"], std::env::var("PATH").unwrap());
    assert_eq!(
        (&described["env"]["TOKEN"], &described["args"]),
        (&json!("t"), &json!(["a b; $HOME"]))
    );
    assert_eq!(described["dir"], json!(fake.dir.path().canonicalize().unwrap()));
}

#[tokio::test]
async fn dropping_the_toolset_closes_stdin_then_ends_the_group_and_reaps() {
    let fake = Fake::standard();
    let server = McpToolset::stdio("launched", launcher(&fake, STUBBORN));
    let leftover = list(&server).await;
    let pids = pids(&fake);
    assert!(pids.len() == 2 && pids.iter().all(|pid| is_running(pid)));

    drop(server);
    eventually("all have ended", || !exists(&pids[0]) && !is_running(&pids[1])).await;
    assert!(fake.dir.path().join("closed").exists(), "the server had its chance to end by itself");

    let leftover = FunctionToolset::new().with(leftover.iter().next().unwrap());
    assert_contains(told(&call(&leftover, "echo", json!({})).await), &["was dropped"]);
}

#[tokio::test]
async fn no_child_outlives_its_runtime() {
    let fake = Fake::standard();
    let server = McpToolset::stdio("launched", launcher(&fake, STUBBORN));
    let connect = || tokio::runtime::Runtime::new().unwrap().block_on(server.connect()).unwrap();
    std::thread::scope(|scope| scope.spawn(connect).join().unwrap());

    let first = pids(&fake);
    eventually("all have ended", || !first.iter().any(|pid| is_running(pid))).await;
    assert_eq!(told(&call(&server, "echo", json!({})).await), "echo got {}");
}

#[tokio::test]
async fn disconnecting_waits_for_the_child_and_reports_a_bad_end() {
    let fake = Fake::standard();
    for (script, expected) in [
        (r#"echo $$ >pids; exec "$@""#, None),
        (r#"echo $$ >pids; "$@"; exec sleep 600"#, None),
        (r#"echo $$ >pids; "$@"; echo not saved >&2; exit 4"#, Some("not saved")),
        (STUBBORN, Some("was killed")),
    ] {
        let server = McpToolset::stdio("leaving", launcher(&fake, script));
        server.connect().await.unwrap();
        match (server.disconnect().await, expected) {
            (Err(error), Some(expected)) => assert_contains(error, &["`leaving`", expected]),
            (ended, expected) => assert!(ended.is_ok() && expected.is_none(), "{ended:?}"),
        }
        assert!(!exists(&pids(&fake)[0]));
        server.disconnect().await.unwrap();
    }
}
