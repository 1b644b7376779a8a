//! The processes, and what is done to them.

use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tokio::process::{Child, Command};
use tokio::time::sleep;

use super::bank::LEASE;

/// After this the workers are left in peace, so that the test ends on a slow machine too.
const LONGEST: Duration = Duration::from_secs(75);

pub struct Mayhem {
    url: String,
    ledger: PathBuf,
    /// With the time at which each is thawed, if it is frozen.
    workers: Vec<(Child, Option<Instant>)>,
    restart: Option<Child>,
    kills: usize,
    freezes: usize,
    restarts: usize,
}

impl Mayhem {
    pub fn new(url: &str, ledger: &Path) -> Self {
        let (url, ledger) = (url.to_owned(), ledger.to_owned());
        let workers = (0..3).map(|_| (start_worker(&url, &ledger), None)).collect();
        Self { url, ledger, workers, restart: None, kills: 0, freezes: 0, restarts: 0 }
    }

    /// `progress` is the percentage of the runs that have been started.
    pub async fn go_on(&mut self, progress: impl Fn() -> usize) {
        let began = Instant::now();
        loop {
            sleep(Duration::from_millis(fastrand::u64(100..700))).await;
            for (worker, thaw_at) in &mut self.workers {
                assert!(worker.try_wait().unwrap().is_none(), "a worker ended by itself");
                if thaw_at.take_if(|at| *at <= Instant::now()).is_some() {
                    signal(worker, Signal::CONT);
                }
            }
            let (worker, thaw_at) = &mut self.workers[fastrand::usize(..3)];
            if thaw_at.is_some() || began.elapsed() > LONGEST {
                continue;
            } else if fastrand::u8(..3) == 0 {
                signal(worker, Signal::STOP);
                *thaw_at = Some(Instant::now() + LEASE.mul_f64(fastrand::f64() * 3.0));
                self.freezes += 1;
            } else {
                worker.kill().await.unwrap();
                *worker = start_worker(&self.url, &self.ledger);
                self.kills += 1;
            }
            if let Ok(command) = std::env::var("AGENT_STORE_TEST_RESTART")
                && progress() > 35 * (self.restarts + 1)
            {
                self.finish_restart().await;
                self.restart = Some(Command::new("sh").arg("-c").arg(command).spawn().unwrap());
                self.restarts += 1;
            }
        }
    }

    /// Lets frozen workers do whatever they would on waking, ends them all, and says what was done.
    pub async fn end(mut self) -> String {
        self.finish_restart().await;
        for (worker, _) in &self.workers {
            signal(worker, Signal::CONT);
        }
        sleep(LEASE / 2).await;
        for (worker, _) in &mut self.workers {
            worker.kill().await.unwrap();
        }
        format!("{} kills, {} freezes, {} restarts", self.kills, self.freezes, self.restarts)
    }

    async fn finish_restart(&mut self) {
        if let Some(restart) = &mut self.restart {
            assert!(restart.wait().await.unwrap().success(), "the database did not restart");
        }
    }
}

fn start_worker(url: &str, ledger: &Path) -> Child {
    Command::new(std::env::current_exe().unwrap())
        .args(["--ignored", "--exact", "--nocapture", "chaos::bank::worker"])
        .env("CHAOS_URL", url)
        .env("CHAOS_LEDGER", ledger)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .kill_on_drop(true)
        .spawn()
        .unwrap()
}

fn signal(worker: &Child, signal: Signal) {
    kill_process(Pid::from_raw(worker.id().unwrap().cast_signed()).unwrap(), signal).unwrap();
}
