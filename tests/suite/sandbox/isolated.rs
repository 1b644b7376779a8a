//! The limits of the isolated sandbox. `tests/interop/run sandbox` runs those that are ignored.
//!
//! Each command is small enough to do no harm if its limit should fail.

use std::fs;
use std::io::Write as _;
use std::net::TcpListener;
use std::os::unix::fs::{PermissionsExt as _, symlink};
use std::path::Path;

use agent_core::sandbox::{Command, CommandOutput, Exit, IsolatedSandbox, Sandbox};
use tempfile::tempdir;

use super::both::{HOLDER, UNTIL_READY, is_held, until};
use crate::support::assert_contains;

async fn run(sandbox: &IsolatedSandbox, script: &str) -> CommandOutput {
    sandbox.run(Command::new(script)).await.unwrap()
}

async fn plain(folder: &Path) -> IsolatedSandbox {
    IsolatedSandbox::builder(folder).build().await.unwrap()
}

#[tokio::test]
async fn a_failure_to_isolate_names_its_fix() {
    let (folder, programs) = (tempdir().unwrap(), tempdir().unwrap());
    let failure = async |program: &Path| {
        IsolatedSandbox::builder(folder.path()).program(program).build().await.unwrap_err()
    };
    let bwrap = programs.path().join("bwrap");
    assert_contains(failure(&bwrap).await, &["is no program", "apt install bubblewrap"]);
    assert_contains(failure(Path::new("/bin/true")).await, &["trial command", "bubblewrap 0.8"]);

    let inside = folder.path().join("bwrap");
    fs::write(&inside, "").unwrap();
    fs::set_permissions(&inside, fs::Permissions::from_mode(0o755)).unwrap();
    assert_contains(failure(&inside).await, &["could replace", ".program(..)"]);

    // A child writes it: a file that this process has open for writing cannot be run.
    let refusing = "#!/bin/sh\necho 'bwrap: No permissions to create new namespace' >&2; exit 1";
    let mut write = std::process::Command::new("sh");
    write.args(["-c", r#"printf %s "$1" >"$0"; chmod +x "$0""#]).arg(&bwrap).arg(refusing);
    assert!(write.status().unwrap().success());
    assert_contains(failure(&bwrap).await, &["No permissions", "user.max_user_namespaces"]);

    let missing = IsolatedSandbox::builder(folder.path().join("missing")).build().await;
    assert_contains(missing.unwrap_err(), &["missing", "Create it"]);
    assert_contains(IsolatedSandbox::builder("/").build().await.unwrap_err(), &["Choose only"]);
}

#[tokio::test]
#[ignore = "needs bubblewrap"]
async fn only_the_chosen_folders_are_there() {
    let scratch = tempdir().unwrap();
    let at = |name: &str| scratch.path().join(name);
    for name in ["work/deep/kept", "--more", "shown", "unseen"] {
        fs::create_dir_all(at(name)).unwrap();
        fs::write(at(name).join("note"), "text\n").unwrap();
    }
    symlink(at("unseen"), at("work/link")).unwrap();
    let sandbox = IsolatedSandbox::builder(at("work")).writable(at("--more"));
    let sandbox =
        sandbox.readable(at("shown")).readable(at("work/deep/kept")).build().await.unwrap();

    let allowed =
        run(&sandbox, "touch a deep/b ../--more/c; cat ../shown/note deep/kept/note").await;
    assert_eq!((allowed.stdout(), allowed.stderr()), ("text\ntext\n", ""));
    assert!(["work/a", "work/deep/b", "--more/c"].iter().all(|name| at(name).exists()));
    for refused in [
        "touch ../shown/new",
        "touch deep/kept/new",
        "mv deep elsewhere",
        "cat ../unseen/note",
        "cat link/note",
    ] {
        assert!(!run(&sandbox, refused).await.is_success(), "{refused}");
    }
    let elsewhere = Command::new("cat note").with_working_dir("../unseen");
    assert_contains(sandbox.run(elsewhere).await.unwrap().stderr(), &["unseen", "No such file"]);

    fs::remove_dir_all(at("shown")).unwrap();
    symlink(at("unseen"), at("shown")).unwrap();
    assert_contains(sandbox.run(Command::new("true")).await.unwrap_err(), &["become a link"]);
}

#[tokio::test]
#[ignore = "needs bubblewrap"]
async fn the_system_is_read_only_and_home_is_unseen() {
    let folder = tempdir().unwrap();
    let sandbox = plain(folder.path()).await;
    let writable = "for it in / /usr /usr/bin /etc /etc/passwd /dev /proc/sys/kernel/hostname /tmp; \
                    do [ ! -w $it ] || echo $it; done";
    assert_eq!(run(&sandbox, writable).await.stdout(), "/tmp\n");
    let unseen = format!("ls -d '{}' /etc/shadow /run /sys", std::env::var("HOME").unwrap());
    assert_eq!(run(&sandbox, &unseen).await.stdout(), "");
    let capabilities = run(&sandbox, "grep CapEff /proc/self/status").await;
    assert_eq!(capabilities.stdout(), "CapEff:\t0000000000000000\n");

    assert!(run(&sandbox, "touch ~/note && [ -e /tmp/note ]").await.is_success());
    assert!(run(&sandbox, "[ ! -e /tmp/note ]").await.is_success());
}

#[tokio::test]
#[ignore = "needs bubblewrap"]
async fn our_process_and_its_variables_are_unseen() {
    let folder = tempdir().unwrap();
    let sandbox = IsolatedSandbox::builder(folder.path()).env("GIVEN", "a secret");
    let sandbox = sandbox.build().await.unwrap();
    assert_eq!(run(&sandbox, "echo /proc/[0-9]*").await.stdout(), "/proc/1 /proc/2 /proc/3\n");
    let names = run(&sandbox, "env | cut -d= -f1 | grep -vxE 'SHLVL|_|OLDPWD' | sort").await;
    assert_eq!(names.stdout(), "GIVEN\nHOME\nPATH\nPWD\n");
    assert!(!format!("{sandbox:?}").contains("secret"));
}

#[tokio::test]
#[ignore = "needs bubblewrap"]
async fn there_is_no_network_unless_asked_for() {
    let (folder, server) = (tempdir().unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let fetch =
        format!("bash -c 'cat </dev/tcp/127.0.0.1/{}'", server.local_addr().unwrap().port());
    let serving = std::thread::spawn(move || server.accept().unwrap().0.write_all(b"hello"));

    assert_contains(run(&plain(folder.path()).await, &fetch).await.stderr(), &["refused"]);
    let connected = IsolatedSandbox::builder(folder.path()).with_network().build().await.unwrap();
    assert_eq!(run(&connected, &fetch).await.stdout(), "hello");
    serving.join().unwrap().unwrap();
}

#[tokio::test]
#[ignore = "needs bubblewrap"]
async fn memory_is_limited() {
    let folder = tempdir().unwrap();
    let sandbox = IsolatedSandbox::builder(folder.path()).max_memory_bytes(32 << 20);
    let sandbox = sandbox.build().await.unwrap();
    let take = |size: &str| format!("dd if=/dev/zero bs={size} count=1");

    assert!(run(&sandbox, &format!("{} of=/dev/null", take("20M"))).await.is_success());
    let alone = run(&sandbox, &format!("{} of=/dev/null", take("64M"))).await;
    assert_contains(alone.stderr(), &["memory exhausted"]);
    let together = format!("for _ in 1 2 3 4; do {} | sleep 20 & done; wait", take("20M"));
    assert_eq!(run(&sandbox, &together).await.exit(), Exit::MemoryLimit);
    for place in ["/tmp", "/dev/shm"] {
        let filled = run(&sandbox, &format!("head -c 64M /dev/zero >{place}/full")).await;
        assert_contains(filled.stderr(), &["No space left"]);
    }
}

#[tokio::test]
#[ignore = "needs bubblewrap"]
async fn processes_are_limited() {
    let folder = tempdir().unwrap();
    let sandbox = IsolatedSandbox::builder(folder.path()).max_processes(10).build().await.unwrap();
    let sleepers =
        |count: usize, seconds: f32| format!("{}wait", format!("sleep {seconds} & ").repeat(count));

    assert!(run(&sandbox, &sleepers(9, 0.3)).await.is_success());
    let output = run(&sandbox, &sleepers(10, 20.0)).await;
    if run(&sandbox, "id -u").await.stdout() == "0\n" && output.exit() == Exit::ProcessLimit {
        return;
    }
    assert_contains(output.stderr(), &["fork"]);
}

#[tokio::test]
#[ignore = "needs bubblewrap"]
async fn a_daemon_ends_with_its_command() {
    let folder = tempdir().unwrap();
    let script = format!("(setsid {HOLDER} >/dev/null 2>&1 &); {UNTIL_READY}");
    assert!(run(&plain(folder.path()).await, &script).await.is_success());
    assert!(!is_held(folder.path()));
}

#[tokio::test]
#[ignore = "needs bubblewrap"]
async fn a_command_ends_when_our_process_is_killed() {
    const FOLDER: &str = "SANDBOX_TEST_FOLDER";
    if let Some(folder) = std::env::var_os(FOLDER) {
        run(&plain(Path::new(&folder)).await, HOLDER).await;
        return;
    }
    let folder = tempdir().unwrap();
    let mut again = std::process::Command::new(std::env::current_exe().unwrap());
    again
        .args(["--ignored", "a_command_ends_when_our_process_is_killed"])
        .env(FOLDER, folder.path());
    let mut again = again.stdout(std::process::Stdio::null()).spawn().unwrap();
    until("it is ready", || folder.path().join("ready").exists()).await;
    assert!(is_held(folder.path()));
    again.kill().unwrap();
    again.wait().unwrap();
    until("it has ended", || !is_held(folder.path())).await;
}
