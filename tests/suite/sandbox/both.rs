//! What holds in both built-in sandboxes. The isolated one needs bubblewrap, so its tests are
//! ignored here and run by `tests/interop/run sandbox`.

use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use agent_core::CancellationToken;
use agent_core::message::ResultStatus;
use agent_core::prelude::*;
use agent_core::sandbox::{Command, Exit, IsolatedSandbox, LocalSandbox, Sandbox, Shell};
use agent_core::testing::ScriptedModel;
use tempfile::tempdir;

use super::command;
use crate::support::{assert_contains, statuses, told};

macro_rules! in_both {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use super::*;

            #[tokio::test]
            async fn local() {
                let folder = tempdir().unwrap();
                $test(Arc::new(LocalSandbox::new(folder.path())), folder.path()).await;
            }

            #[tokio::test]
            #[ignore = "needs bubblewrap"]
            async fn isolated() {
                let folder = tempdir().unwrap();
                let sandbox = IsolatedSandbox::builder(folder.path()).build().await.unwrap();
                $test(Arc::new(sandbox), folder.path()).await;
            }
        }
    )*};
}

in_both![
    processes_in_other_groups_end_with_the_command,
    processes_may_tidy_up_before_they_are_killed,
    a_time_out_holds_while_nobody_polls,
    a_cancelled_run_keeps_the_output,
    binary_output_keeps_to_the_limit,
    a_long_script_runs_as_it_is,
];

pub async fn until(what: &str, holds: impl Fn() -> bool) {
    for _ in 0..3000 {
        if holds() {
            return;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    panic!("it never came to pass that {what}");
}

/// Holds a lock on the file `held` while it lives, and does not heed `SIGTERM`.
pub const HOLDER: &str = r#"flock held sh -c 'trap "" TERM; touch ready; sleep 60'"#;
pub const UNTIL_READY: &str = "until [ -e ready ]; do sleep 0.01; done";

pub fn is_held(folder: &Path) -> bool {
    File::open(folder.join("held")).unwrap().try_lock().is_err()
}

async fn cancelled_when_ready(sandbox: &dyn Sandbox, folder: &Path, script: &str) -> String {
    let token = CancellationToken::new();
    let command = Command::new(script).with_cancellation_token(token.clone());
    let (output, ()) = tokio::join!(sandbox.run(command), async {
        until("it is ready", || folder.join("ready").exists()).await;
        token.cancel();
    });
    let output = output.unwrap();
    assert_eq!(output.exit(), Exit::Cancelled);
    fs::remove_file(folder.join("ready")).unwrap();
    output.stdout().into()
}

async fn processes_in_other_groups_end_with_the_command(sandbox: Arc<dyn Sandbox>, folder: &Path) {
    for launcher in ["timeout 60", "setsid -w"] {
        cancelled_when_ready(&*sandbox, folder, &format!("{launcher} {HOLDER}; true")).await;
        assert!(!is_held(folder), "it lives on under {launcher}");
    }
    let script = format!("timeout 60 {HOLDER} >/dev/null 2>&1 & {UNTIL_READY}");
    assert!(sandbox.run(Command::new(script)).await.unwrap().is_success());
    assert!(!is_held(folder));
}

async fn processes_may_tidy_up_before_they_are_killed(sandbox: Arc<dyn Sandbox>, folder: &Path) {
    let tidy = r#"sh -c 'trap "sleep 0.1; echo tidied; exit" TERM; sleep 60 & : >ready; wait'"#;
    let cancelled = cancelled_when_ready(&*sandbox, folder, &format!("{tidy}; true")).await;
    assert_eq!(cancelled, "tidied\n");
    let left_behind = sandbox.run(Command::new(format!("{tidy} & {UNTIL_READY}"))).await.unwrap();
    assert_eq!((left_behind.exit(), left_behind.stdout()), (Exit::Code(0), "tidied\n"));
}

async fn a_time_out_holds_while_nobody_polls(sandbox: Arc<dyn Sandbox>, folder: &Path) {
    let mut running = sandbox.run(Command::new(HOLDER).with_timeout(Duration::from_secs(2)));
    tokio::select! {
        output = &mut running => panic!("{output:?}"),
        () = until("it is ready", || folder.join("ready").exists()) => {}
    }
    until("it has ended", || !is_held(folder)).await;
    assert_eq!(running.await.unwrap().exit(), Exit::TimedOut);
}

async fn a_cancelled_run_keeps_the_output(sandbox: Arc<dyn Sandbox>, folder: &Path) {
    // More than a pipe holds, so the first line has been read by the time that it is ready.
    let script = format!("echo early; seq 50000; {HOLDER}");
    let model = ScriptedModel::new().call("shell", command(&script));
    let agent = Agent::builder(model).tool(Shell::new().without_approval().tool());
    let (agent, token) = (agent.sandbox(sandbox).build().unwrap(), CancellationToken::new());
    let (ended, ()) = tokio::join!(agent.run("Go").cancel_on(token.clone()).outcome(), async {
        until("it is ready", || folder.join("ready").exists()).await;
        token.cancel();
    });
    let messages = ended.unwrap_err().snapshot().messages();
    assert_eq!(statuses(&messages), [ResultStatus::Unknown]);
    assert_contains(&told(&messages)[0], &["early\n", "[cancelled]"]);
    until("it has ended", || !is_held(folder)).await;
}

async fn binary_output_keeps_to_the_limit(sandbox: Arc<dyn Sandbox>, _: &Path) {
    for bytes in [60_000, 300_000] {
        let noise = format!(r"head -c {bytes} /dev/zero | tr '\0' '\377'");
        let script = format!("{noise}; echo last; {noise} >&2; exit 3");
        let output = sandbox.run(Command::new(script)).await.unwrap();
        assert_eq!(output.exit(), Exit::Code(3));
        assert!(output.stdout().ends_with("\u{fffd}last\n"));
        let shown = output.stderr().matches('\u{fffd}').count();
        assert!(shown * 3 <= 64 * 1024);
        assert_contains(output.stderr(), &[&format!("[{} bytes left out", bytes - shown)]);
    }
}

async fn a_long_script_runs_as_it_is(sandbox: Arc<dyn Sandbox>, folder: &Path) {
    for lines in [1, 30_000] {
        let text = "$(false) `false` \"é\" \\ '\n".repeat(lines);
        let script = format!("cat; cat >text <<'END'\n{text}END\necho $#; exit 7");
        let output = sandbox.run(Command::new(script)).await.unwrap();
        assert_eq!((output.exit(), output.stdout()), (Exit::Code(7), "0\n"));
        assert!(fs::read_to_string(folder.join("text")).unwrap() == text);
    }
}
