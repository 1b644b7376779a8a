//! A Temporal server of a test's own, on loopback.

use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use agent_temporal::{Temporal, TemporalBuilder};
use serde_json::Value;
use tempfile::TempDir;

/// Killed with SIGKILL when dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Server {
    process: Option<Process>,
    port: u16,
    folder: TempDir,
    on_disk: bool,
    settings: &'static [&'static str],
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

pub async fn eventually<F: Future<Output = bool>>(what: &str, holds: impl Fn() -> F) {
    let waiting = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(180), waiting).await.expect(what);
}

fn cli() -> Command {
    let mut command = Command::new(std::env::var_os("TEMPORAL_CLI").expect("TEMPORAL_CLI is set"));
    command.env("TEMPORAL_VERSION_CHECK_DISABLED", "1");
    command
}

impl Server {
    pub async fn start() -> Self {
        Self::new(false, &[]).await
    }

    pub async fn start_with(settings: &'static [&'static str]) -> Self {
        Self::new(false, settings).await
    }

    pub async fn start_on_disk() -> Self {
        Self::new(true, &[]).await
    }

    async fn new(on_disk: bool, settings: &'static [&'static str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut server = Self { process: None, port: free_port(), folder, on_disk, settings };
        server.restart().await;
        server
    }

    /// The server picks further ports for itself, and now and then loses one to another process.
    pub async fn restart(&mut self) {
        for _ in 0..5 {
            if self.try_start().await {
                return;
            }
            if !self.path("temporal.db").exists() {
                self.port = free_port();
            }
        }
        panic!("the server does not start: {:?}", std::fs::read_to_string(self.path("log")));
    }

    async fn try_start(&mut self) -> bool {
        self.process = None;
        let mut command = cli();
        command.args(["server", "start-dev", "--headless", "--ip", "127.0.0.1"]);
        command.args(["--namespace", "other"]);
        command.args(["--port", &self.port.to_string()]);
        for setting in ["frontend.enableServerVersionCheck=false"].iter().chain(self.settings) {
            command.args(["--dynamic-config-value", setting]);
        }
        if self.on_disk {
            command.arg("--db-filename").arg(self.path("temporal.db"));
        }
        let log = std::fs::File::create(self.path("log")).unwrap();
        let mut process = Process(command.stdout(Stdio::null()).stderr(log).spawn().unwrap());
        for _ in 0..150 {
            tokio::time::sleep(Duration::from_millis(200)).await;
            if process.0.try_wait().unwrap().is_some() {
                break;
            }
            if self.ask(&["workflow", "count"]).is_some() {
                self.process = Some(process);
                return true;
            }
        }
        false
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    pub fn builder(&self) -> TemporalBuilder {
        Temporal::builder("tests").address(self.address()).namespace("default")
    }

    pub async fn connect(&self) -> Temporal {
        self.builder().connect().await.unwrap()
    }

    /// What Temporal's command line prints, if it succeeds.
    pub fn ask(&self, words: &[&str]) -> Option<Value> {
        let mut command = cli();
        command.args(words).args(["--output", "json", "--address", &self.address()]);
        let output = command.output().unwrap();
        output.status.success().then(|| serde_json::from_slice(&output.stdout).unwrap())
    }

    /// Has Temporal's command line do something.
    pub fn order(&self, words: &[&str]) {
        let output = cli().args(words).args(["--address", &self.address()]).output().unwrap();
        assert!(output.status.success(), "{output:?}");
    }

    /// Temporal's facts about the latest workflow of the run.
    pub fn describe(&self, id: &str) -> Value {
        let mut described = self.ask(&["workflow", "describe", "--workflow-id", id]).unwrap();
        described["workflowExecutionInfo"].take()
    }
}
