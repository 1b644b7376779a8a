//! Setting up an isolated sandbox, and proving that it works.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::os::unix::fs::PermissionsExt as _;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use std::{env, fmt, fs};

use super::error::INSTALL;
use super::mounts::{Access, Mounts};
use super::{IsolatedSandbox, IsolationError};
use crate::sandbox::process::{DEFAULT_OUTPUT_BYTES, DEFAULT_PATH};
use crate::sandbox::{Command, Exit, Sandbox as _};

const PROBE_TIMEOUT: Duration = Duration::from_secs(30);

/// The settings of an [`IsolatedSandbox`]. Folders have the same real paths inside as outside.
#[derive(Debug, Clone)]
#[must_use]
pub struct IsolatedSandboxBuilder {
    program: Option<PathBuf>,
    settings: Settings,
}

#[derive(Debug, Clone)]
pub(super) struct Settings {
    pub(super) folder: PathBuf,
    pub(super) mounts: Mounts,
    pub(super) variables: Variables,
    pub(super) network: bool,
    pub(super) max_memory_bytes: u64,
    pub(super) max_processes: u32,
    pub(super) max_output_bytes: usize,
}

#[derive(Clone)]
pub(super) struct Variables(pub(super) BTreeMap<OsString, OsString>);

/// The values are left out: they may be keys.
impl fmt::Debug for Variables {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.keys().fmt(f)
    }
}

impl IsolatedSandboxBuilder {
    pub(super) fn new(folder: &Path) -> Self {
        let settings = Settings {
            folder: folder.into(),
            mounts: Mounts::new(),
            variables: Variables(BTreeMap::new()),
            network: false,
            max_memory_bytes: 2 << 30,
            max_processes: 512,
            max_output_bytes: DEFAULT_OUTPUT_BYTES,
        };
        Self { program: None, settings }
            .writable(folder)
            .env("PATH", DEFAULT_PATH)
            .env("HOME", "/tmp")
    }

    /// Lets commands read and change another folder or file.
    pub fn writable(mut self, path: impl AsRef<Path>) -> Self {
        self.settings.mounts.entry(path.as_ref().into()).or_insert(Access::Write);
        self
    }

    /// Lets commands read a folder or file, but not change it, even if it is also
    /// [`writable`](Self::writable) or lies in a folder that is.
    pub fn readable(mut self, path: impl AsRef<Path>) -> Self {
        self.settings.mounts.insert(path.as_ref().into(), Access::Read);
        self
    }

    /// Gives commands this machine's whole network, with the services on its loopback address.
    pub fn with_network(mut self) -> Self {
        self.settings.network = true;
        self
    }

    /// Sets an environment variable. Otherwise there are only a standard `PATH` and `HOME=/tmp`.
    pub fn env(mut self, name: impl Into<OsString>, value: impl Into<OsString>) -> Self {
        self.settings.variables.0.insert(name.into(), value.into());
        self
    }

    /// Limits the memory of a command. The default is 2 GiB.
    ///
    /// No process can allocate more, and a command whose processes hold more together is killed.
    /// `/tmp` and `/dev/shm` can each hold as much again.
    pub fn max_memory_bytes(mut self, limit: u64) -> Self {
        self.settings.max_memory_bytes = limit;
        self
    }

    /// Limits the processes and threads that a command has at one time. The default is 512.
    ///
    /// Starting another fails. Linux exempts root from that, so root's command is killed instead.
    pub fn max_processes(mut self, limit: u32) -> Self {
        self.settings.max_processes = limit;
        self
    }

    /// Limits what is kept of standard output, and of standard error. The default is 64 KiB each.
    pub fn max_output_bytes(mut self, limit: usize) -> Self {
        self.settings.max_output_bytes = limit;
        self
    }

    /// Sets where bubblewrap is. The default is the first `bwrap` on this process's `PATH`.
    pub fn program(mut self, path: impl Into<PathBuf>) -> Self {
        self.program = Some(path.into());
        self
    }

    /// Makes the sandbox, and runs one trial command in it.
    ///
    /// # Errors
    /// If a chosen path does not exist, bubblewrap is missing or too old, or the system does not
    /// let it isolate.
    pub async fn build(self) -> Result<IsolatedSandbox, IsolationError> {
        let settings = with_real_paths(self.settings)?;
        let program = find_program(self.program, &settings.mounts)?;
        let sandbox = IsolatedSandbox { program, settings: Arc::new(settings) };
        // A program that merely succeeds does not give this code.
        match sandbox.run(Command::new("exit 42").with_timeout(PROBE_TIMEOUT)).await {
            Ok(output) if output.exit() == Exit::Code(42) => Ok(sandbox),
            Ok(output) => {
                Err(IsolationError::of_probe(&format!("{}: {}", output.exit(), output.stderr())))
            }
            Err(error) => Err(IsolationError::new(error.message(), INSTALL)),
        }
    }
}

fn with_real_paths(settings: Settings) -> Result<Settings, IsolationError> {
    let real = |path: &Path| {
        fs::canonicalize(path).map_err(|error| {
            let cause = format!("{} cannot be reached ({error})", path.display());
            IsolationError::new(cause, "Create it first, or leave it out")
        })
    };
    let mut mounts = Mounts::new();
    for (path, access) in &settings.mounts {
        let path = real(path)?;
        if path == Path::new("/") || path.starts_with("/proc") {
            let cause = format!("{} would show this machine's processes", path.display());
            return Err(IsolationError::new(cause, "Choose only the folders that commands need"));
        }
        let strictest = mounts.entry(path).or_insert(*access);
        *strictest = (*access).min(*strictest);
    }
    Ok(Settings { folder: real(&settings.folder)?, mounts, ..settings })
}

fn find_program(named: Option<PathBuf>, mounts: &Mounts) -> Result<PathBuf, IsolationError> {
    let (candidates, missing) = match named {
        Some(path) => (vec![path.clone()], format!("{} is no program", path.display())),
        None => {
            let path = env::var_os("PATH").unwrap_or_else(|| DEFAULT_PATH.into());
            let folders = env::split_paths(&path).filter(|folder| folder.is_absolute());
            (folders.map(|it| it.join("bwrap")).collect(), "`bwrap` is not on the PATH".into())
        }
    };
    let is_program = |path: &&PathBuf| {
        fs::metadata(path).is_ok_and(|it| it.is_file() && it.permissions().mode() & 0o111 != 0)
    };
    let found = candidates.iter().filter(is_program).find_map(|path| fs::canonicalize(path).ok());
    let program = found.ok_or_else(|| IsolationError::new(missing, INSTALL))?;
    if mounts.iter().any(|(path, access)| *access == Access::Write && program.starts_with(path)) {
        let cause = format!("a command could replace {}", program.display());
        let fix = "Name a `bwrap` outside the writable folders with `.program(..)`";
        return Err(IsolationError::new(cause, fix));
    }
    Ok(program)
}
