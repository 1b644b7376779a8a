//! The local sandbox, the shell tool, and which sandbox a call gets.

#[cfg(target_os = "linux")]
mod both;
#[cfg(target_os = "linux")]
mod isolated;

use std::io::Read as _;
use std::path::Path;
use std::time::Duration;

use agent_core::message::ResultStatus;
use agent_core::prelude::*;
use agent_core::run::Action;
use agent_core::sandbox::{Command, CommandOutput, Exit, LocalSandbox, Sandbox, Shell};
use agent_core::testing::{ScriptedModel, TestContext};
use agent_core::{CancellationToken, async_trait};
use serde_json::{Value, json};
use tempfile::{TempDir, tempdir};

use crate::support::{assert_contains, paused, statuses, told};

async fn run(sandbox: &LocalSandbox, script: &str) -> CommandOutput {
    sandbox.run(Command::new(script)).await.unwrap()
}

#[tokio::test]
async fn gives_both_streams_and_how_the_command_ended() {
    let sandbox = LocalSandbox::new(".");
    let output = run(&sandbox, r"cat; printf 'out\377'; echo err >&2; exit 3").await;
    assert_eq!((output.stdout(), output.stderr()), ("out\u{fffd}", "err\n"));
    assert_eq!(output.exit(), Exit::Code(3));
    assert_eq!(run(&sandbox, "kill -9 $$").await.exit(), Exit::Signal(9));
    assert_eq!(run(&sandbox, "-x").await.exit(), Exit::Code(127));
}

#[tokio::test]
async fn clears_the_environment() {
    let sandbox = LocalSandbox::new(".").env("GIVEN", "a secret");
    let output = run(&sandbox, "env").await;
    assert_contains(output.stdout(), &["GIVEN=a secret", "PATH=/usr"]);
    let set_by_the_shell = ["PWD", "OLDPWD", "SHLVL", "_"];
    let names = output.stdout().lines().filter_map(|line| line.split('=').next());
    assert_eq!(names.filter(|name| !set_by_the_shell.contains(name)).count(), 2, "{output:?}");
    assert!(!format!("{sandbox:?}").contains("secret"));
}

#[tokio::test]
async fn runs_in_the_given_folder() {
    let folder = tempdir().unwrap();
    let sandbox = LocalSandbox::new(folder.path());
    run(&sandbox, "mkdir inner").await;
    let inner = sandbox.run(Command::new("touch made").with_working_dir("inner")).await.unwrap();
    assert!(inner.is_success() && folder.path().join("inner/made").exists());
    let missing = sandbox.run(Command::new("true").with_working_dir("missing")).await;
    assert_contains(missing.unwrap_err(), &["could not be started", "missing"]);
    assert!(sandbox.run(Command::new("echo \0")).await.is_err());
}

#[tokio::test]
async fn keeps_the_start_and_the_end_of_long_output() {
    let sandbox = LocalSandbox::new(".").max_output_bytes(10);
    let output = run(&sandbox, "printf start; head -c 3000000 /dev/zero; printf final").await;
    assert_eq!(output.stdout(), "start\n[3000000 bytes left out: `max_output_bytes` is 10]\nfinal");
    assert_eq!(run(&sandbox, "printf 123456789é").await.stdout().matches("left out").count(), 1);
    assert_eq!(run(&sandbox, "printf 1234é5678").await.stdout(), "1234é5678");
}

/// A grandchild that ignores polite signals, and holds the pipe `alive` open while it lives.
const GRANDCHILD: &str = "(trap '' TERM HUP INT; exec sleep 600) 3>alive & echo begun;";

/// Tells when the grandchild has started and when it is gone, without a clock.
struct Watch(TempDir);

impl Watch {
    async fn new() -> (Self, LocalSandbox) {
        let folder = tempdir().unwrap();
        let sandbox = LocalSandbox::new(folder.path());
        assert!(run(&sandbox, "mkfifo alive").await.is_success());
        (Self(folder), sandbox)
    }

    async fn started(&self) -> std::fs::File {
        tokio::fs::File::open(self.0.path().join("alive")).await.unwrap().into_std().await
    }

    async fn assert_gone(mut pipe: std::fs::File) {
        let (closed, gone) = tokio::sync::oneshot::channel();
        std::thread::spawn(move || closed.send(pipe.read(&mut [0]).unwrap()));
        let gone = tokio::time::timeout(Duration::from_secs(60), gone).await;
        assert_eq!(gone.expect("the grandchild lives on"), Ok(0));
    }
}

#[tokio::test]
async fn a_time_out_ends_the_whole_group() {
    let (watch, sandbox) = Watch::new().await;
    let command = Command::new(format!("{GRANDCHILD} wait"));
    let (output, pipe) = tokio::join!(sandbox.run(command), async {
        let pipe = watch.started().await;
        tokio::time::pause();
        tokio::time::advance(Duration::from_secs(121)).await;
        tokio::time::resume();
        pipe
    });
    assert_eq!(output.unwrap().exit(), Exit::TimedOut);
    Watch::assert_gone(pipe).await;
}

#[tokio::test]
async fn cancelling_ends_the_whole_group_and_keeps_the_output() {
    let ((watch, sandbox), token) = (Watch::new().await, CancellationToken::new());
    let script = format!("echo early; {GRANDCHILD} wait");
    let command = Command::new(script).with_cancellation_token(token.clone());
    let (output, pipe) = tokio::join!(sandbox.run(command), async {
        let pipe = watch.started().await;
        token.cancel();
        pipe
    });
    let output = output.unwrap();
    assert!(output.exit() == Exit::Cancelled && output.stdout().starts_with("early\n"));
    Watch::assert_gone(pipe).await;
}

#[tokio::test]
async fn dropping_a_run_ends_the_whole_group() {
    let (watch, sandbox) = Watch::new().await;
    let model = ScriptedModel::new().call("shell", command(&format!("{GRANDCHILD} wait")));
    let agent = Agent::builder(model).tool(Shell::new().without_approval().tool());
    let pipe = tokio::select! {
        ended = agent.sandbox(sandbox).build().unwrap().run("Go").outcome() => panic!("{ended:?}"),
        pipe = watch.started() => pipe,
    };
    Watch::assert_gone(pipe).await;
}

#[tokio::test]
async fn background_processes_end_with_their_command() {
    let (watch, sandbox) = Watch::new().await;
    let script = "exec 3>alive; sleep 600 & echo done";
    let (output, pipe) = tokio::join!(run(&sandbox, script), watch.started());
    assert_eq!((output.exit(), output.stdout()), (Exit::Code(0), "done\n"));
    Watch::assert_gone(pipe).await;
}

fn command(script: &str) -> Value {
    json!({ "command": script })
}

fn touch(path: &Path) -> Value {
    command(&format!("touch '{}'", path.display()))
}

#[tokio::test]
async fn the_shell_waits_for_approval() {
    let folder = tempdir().unwrap();
    let model = ScriptedModel::new().call("shell", command("touch made; echo a; ls b")).reply("Ok");
    let agent = Agent::builder(model).tool(Shell::new().tool());
    let agent = agent.sandbox(LocalSandbox::new(folder.path())).build().unwrap();

    let snapshot = paused(agent.run("Go").outcome().await);
    let call = snapshot.pending().remove(0);
    assert_contains(call.args::<Shell>().unwrap().command, &["touch made"]);
    assert!(!folder.path().join("made").exists());

    let result = agent.resume(snapshot).decide(call.id(), Decision::Approve).await.unwrap();
    assert!(folder.path().join("made").exists());
    assert_eq!(statuses(result.messages()), [ResultStatus::Error]);
    assert_contains(&told(result.messages())[0], &["a\n[stderr]\nls: ", "\n[exit code "]);
}

#[tokio::test]
async fn without_a_sandbox_nothing_runs_and_nobody_is_asked() {
    let folder = tempdir().unwrap();
    let made = folder.path().join("made");
    for shell in [Shell::new(), Shell::new().without_approval()] {
        let model = ScriptedModel::new().call("shell", touch(&made)).reply("I cannot.");
        let result = Agent::builder(model).tool(shell.tool()).build().unwrap().run("Go").await;
        assert_contains(&told(result.unwrap().messages())[0], &["no sandbox", ".sandbox(..)"]);
        assert!(!made.exists());
    }
}

/// Answers with its name and the command's time-out.
struct Named(&'static str);

#[async_trait]
impl Sandbox for Named {
    fn description(&self) -> String {
        format!("This is {}.", self.0)
    }

    async fn run(&self, command: Command) -> Result<CommandOutput, ToolError> {
        let said = format!("{} {:?}", self.0, command.timeout());
        Ok(CommandOutput::new(Exit::Code(0)).with_stdout(said))
    }
}

fn places(history: &History) -> Vec<String> {
    told(history).iter().map(|text| text.lines().next().unwrap().into()).collect()
}

fn second_step_apart(step: agent_core::run::StepContext) -> StepSettings {
    match step.step() {
        2 => StepSettings::new().sandbox(Named("step")),
        _ => StepSettings::new(),
    }
}

fn three_commands() -> ScriptedModel {
    let waiting = |seconds: u64| json!({ "command": "ls", "timeout_seconds": seconds });
    let model = ScriptedModel::new().call("shell", command("ls")).call("shell", waiting(5));
    model.call("shell", waiting(u64::MAX)).reply("Done.")
}

#[tokio::test]
async fn a_step_overrides_the_run_and_the_run_the_agent() {
    let model = three_commands();
    let agent = Agent::builder(model.clone()).tool(Shell::new().without_approval().tool());
    let agent = agent.sandbox(Named("agent")).prepare_step(second_step_apart).build().unwrap();
    let result = agent.run("Go").sandbox(Named("run")).await.unwrap();

    assert_eq!(places(result.messages()), ["run 120s", "step 5s", "run 120s"]);
    for (request, place) in model.requests().iter().zip(["run", "step", "run", "run"]) {
        assert_contains(request.tools()[0].description(), &[&format!("This is {place}.")]);
    }
}

#[tokio::test]
async fn a_steps_sandbox_holds_with_a_new_performer_for_each_effect() {
    let agent = Agent::builder(three_commands()).tool(Shell::new().without_approval().tool());
    let agent = agent.sandbox(Named("agent")).prepare_step(second_step_apart).build().unwrap();
    let (mut machine, _) = agent.run("Go").manual();
    while let Action::Perform(effect) = machine.next_action() {
        machine.complete(agent.performer(()).perform(effect).await).unwrap();
    }
    assert_eq!(places(&machine.snapshot().messages()), ["agent 120s", "step 5s", "agent 120s"]);
}

#[tokio::test]
async fn an_approved_command_runs_in_its_steps_sandbox_or_not_at_all() {
    let model = ScriptedModel::new().call("shell", command("ls")).reply("Done.");
    let agent = Agent::builder(model).tool(Shell::new().tool()).sandbox(Named("agent"));
    let agent = agent.build().unwrap();
    let apart = |_| StepSettings::new().sandbox(Named("step"));
    let snapshot = paused(agent.run("Go").prepare_step(apart).outcome().await);
    let approved = || agent.resume(snapshot.clone()).decide("call_1_1", Decision::Approve);

    assert_contains(approved().await.unwrap_err(), &["prepare_step", "gives none now"]);
    assert_eq!(places(approved().prepare_step(apart).await.unwrap().messages()), ["step 120s"]);
}

#[tokio::test]
async fn an_inner_agent_shares_the_sandbox_unless_it_has_one() {
    for (own, place) in [(None, "outer 120s"), (Some(Named("inner")), "inner 120s")] {
        let model = ScriptedModel::new().call("shell", command("ls")).reply("Done.");
        let inner = Agent::builder(model.clone()).tool(Shell::new().tool());
        let inner = own.into_iter().fold(inner, |inner, own| inner.sandbox(own)).build().unwrap();
        let outer = ScriptedModel::new().call("helper", json!({ "prompt": "Go" })).reply("Done.");
        let outer = Agent::builder(outer).tool(inner.as_tool("helper", "Helps."));
        let outer = outer.sandbox(Named("outer")).approver(|_, _| Decision::Approve);
        outer.build().unwrap().run("Go").await.unwrap();
        assert_eq!(places(model.requests()[1].messages()), [place]);
    }
}

#[test]
fn a_test_context_takes_a_sandbox() {
    assert!(TestContext::new(()).build().sandbox().is_none());
    let ctx = TestContext::new(()).sandbox(Named("test")).build();
    assert_eq!(ctx.sandbox().unwrap().description(), "This is test.");
}
