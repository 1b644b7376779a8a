//! Watching a command until it is over, and ending all that it started.

use std::io;
use std::os::unix::process::ExitStatusExt as _;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use process_wrap::std::ChildWrapper;
use rustix::process::{Pid, Signal, kill_process, kill_process_group, test_kill_process_group};

use super::Confinement;
use super::family::{Family, Member};
use super::pipes::Pipes;
use crate::sandbox::capped::Streams;
use crate::sandbox::{Command, Exit};

/// How long processes have after `SIGTERM`. Also the wait after `SIGKILL`, and for the last output,
/// since a daemon can hold a pipe for ever.
const GRACE: Duration = Duration::from_secs(1);
/// How often a running command is looked at.
const TICK: Duration = Duration::from_millis(20);

pub(super) struct Supervisor<'a> {
    child: Box<dyn ChildWrapper>,
    leader: Option<Pid>,
    pipes: Pipes<'a>,
    family: Family,
    confinement: Option<Confinement>,
}

impl<'a> Supervisor<'a> {
    pub(super) fn new(
        mut child: Box<dyn ChildWrapper>,
        streams: &'a Mutex<Streams>,
        confinement: Option<Confinement>,
    ) -> Self {
        let leader = i32::try_from(child.id()).ok().and_then(Pid::from_raw);
        let (pipes, family) = (Pipes::take(&mut *child, streams), Family::of(leader));
        Self { child, leader, pipes, family, confinement }
    }

    pub(super) fn run(
        mut self,
        command: &Command,
        started: tokio::time::Instant,
    ) -> io::Result<Exit> {
        let exit = self.watch(command, started);
        if !matches!(exit, Ok(Exit::MemoryLimit | Exit::ProcessLimit)) {
            self.terminate();
        }
        self.kill();
        let killed = Instant::now();
        while !self.pipes.are_closed() && killed.elapsed() < GRACE {
            self.pipes.read(TICK);
        }
        exit
    }

    fn watch(&mut self, command: &Command, started: tokio::time::Instant) -> io::Result<Exit> {
        let mut looked = Instant::now();
        let mut pause = Duration::from_micros(200);
        loop {
            if let Some(status) = self.child.inner_mut().try_wait()? {
                let signal = || Exit::Signal(status.signal().unwrap_or_default());
                return Ok(status.code().map_or_else(signal, Exit::Code));
            }
            if command.cancellation_token().is_cancelled() {
                return Ok(Exit::Cancelled);
            }
            if started.elapsed() >= command.timeout() {
                return Ok(Exit::TimedOut);
            }
            if looked.elapsed() >= TICK {
                if let Some(exit) = self.passed_limit()? {
                    return Ok(exit);
                }
                looked = Instant::now();
            }
            if self.pipes.are_closed() {
                // It is most likely about to exit.
                std::thread::sleep(pause);
                pause = TICK.min(pause * 2);
            } else {
                self.pipes.read(TICK);
            }
        }
    }

    fn passed_limit(&mut self) -> io::Result<Option<Exit>> {
        let Some(Confinement { memory_bytes, tasks }) = self.confinement else { return Ok(None) };
        let members = self.family.members().map_err(|error| {
            io::Error::other(format!("the command was ended, as /proc cannot be read: {error}"))
        })?;
        let total = |of: fn(&Member) -> u64| members.iter().map(of).fold(0, u64::saturating_add);
        if total(Member::threads) > tasks {
            return Ok(Some(Exit::ProcessLimit));
        }
        // The first sum is cheap, and never too low.
        if total(Member::resident_bytes) > memory_bytes && total(Member::own_bytes) > memory_bytes {
            return Ok(Some(Exit::MemoryLimit));
        }
        Ok(None)
    }

    fn terminate(&mut self) {
        // A stopped process acts on the first signal only after the second.
        if !self.signal(&[Signal::TERM, Signal::CONT]) {
            return;
        }
        let asked = Instant::now();
        while asked.elapsed() < GRACE && self.signal(&[]) {
            if matches!(self.passed_limit(), Ok(Some(_))) {
                return;
            }
            self.pipes.read(TICK);
        }
    }

    /// Goes on until none is left, since a process may start another just before it dies.
    fn kill(&mut self) {
        let first = Instant::now();
        while self.signal(&[Signal::KILL]) && first.elapsed() < GRACE {
            self.pipes.read(Duration::from_millis(1));
        }
    }

    /// Sends `signals` to each process, and tells whether there was any. Sending fails only for
    /// one that has just ended or that is another user's.
    fn signal(&mut self, signals: &[Signal]) -> bool {
        let members = self.family.members();
        let is_running = matches!(self.child.inner_mut().try_wait(), Ok(None));
        let Some(leader) = self.leader else { return false };
        let Ok(mut members) = members else {
            for signal in signals {
                let _ = kill_process_group(leader, *signal);
            }
            return test_kill_process_group(leader).is_ok();
        };
        members.retain(Member::is_alive);
        for signal in signals {
            for member in &members {
                // bubblewrap would die of it, and take the others along before they have tidied up.
                let is_spared =
                    *signal == Signal::TERM && self.confinement.is_some() && member.id == leader;
                if !is_spared {
                    let _ = kill_process(member.id, *signal);
                }
            }
        }
        is_running || !members.is_empty()
    }
}
