use std::ffi::{OsStr, OsString};
use std::fmt;
use std::path::{Path, PathBuf};

/// What programs need to find their files and each other. None of it is a credential.
const INHERITED: &[&str] = if cfg!(windows) {
    &[
        "APPDATA",
        "COMSPEC",
        "HOMEDRIVE",
        "HOMEPATH",
        "LOCALAPPDATA",
        "PATH",
        "PATHEXT",
        "PROCESSOR_ARCHITECTURE",
        "PROGRAMFILES",
        "SYSTEMDRIVE",
        "SYSTEMROOT",
        "TEMP",
        "TMP",
        "USERNAME",
        "USERPROFILE",
    ]
} else {
    &["HOME", "LANG", "LC_ALL", "LOGNAME", "PATH", "SHELL", "TERM", "TMPDIR", "TZ", "USER"]
};

/// How to start an MCP server as a child process. No shell is involved.
///
/// The child gets what is set by [`env`](Self::env), and of this process's environment only
/// `HOME`, `LANG`, `LC_ALL`, `LOGNAME`, `PATH`, `SHELL`, `TERM`, `TMPDIR`, `TZ` and `USER`, or
/// their like on Windows.
#[derive(Clone)]
#[must_use]
pub struct McpCommand {
    program: OsString,
    args: Vec<OsString>,
    env: Vec<(OsString, OsString)>,
    dir: Option<PathBuf>,
}

impl McpCommand {
    /// Runs `program`, which is looked for on `PATH` unless it is a path.
    pub fn new(program: impl AsRef<OsStr>) -> Self {
        Self { program: program.as_ref().into(), args: Vec::new(), env: Vec::new(), dir: None }
    }

    /// Adds an argument.
    pub fn arg(mut self, arg: impl AsRef<OsStr>) -> Self {
        self.args.push(arg.as_ref().into());
        self
    }

    /// Adds arguments.
    pub fn args(self, args: impl IntoIterator<Item: AsRef<OsStr>>) -> Self {
        args.into_iter().fold(self, Self::arg)
    }

    /// Sets a variable of the child's environment. Its value is kept out of errors.
    pub fn env(mut self, name: impl AsRef<OsStr>, value: impl AsRef<OsStr>) -> Self {
        self.env.push((name.as_ref().into(), value.as_ref().into()));
        self
    }

    /// Sets the child's working directory.
    pub fn working_dir(self, dir: impl AsRef<Path>) -> Self {
        Self { dir: Some(dir.as_ref().into()), ..self }
    }

    pub(super) fn to_tokio(&self) -> tokio::process::Command {
        let inherited = INHERITED.iter().filter_map(|name| Some((name, std::env::var_os(name)?)));
        let mut command = tokio::process::Command::new(&self.program);
        command.args(&self.args).env_clear().envs(inherited).envs(self.env.iter().cloned());
        if let Some(dir) = &self.dir {
            command.current_dir(dir);
        }
        command
    }

    /// Says why the command did not start. The system gives one error for two missing things.
    pub(super) fn explain(&self, error: &std::io::Error) -> String {
        if let Some(dir) = self.dir.as_ref().filter(|dir| !dir.is_dir()) {
            return format!("its directory `{}` does not exist", dir.display());
        }
        let program = self.shown_program();
        match error.kind() {
            std::io::ErrorKind::NotFound if program.ends_with('…') => format!(
                "the command `{program}` was not found; give its arguments apart from it, in `args`"
            ),
            std::io::ErrorKind::NotFound => format!("the command `{program}` was not found"),
            _ => format!("`{program}`: {error}"),
        }
    }

    /// A whole command line that was given as the program may hold a key.
    fn shown_program(&self) -> String {
        let program = self.program.to_string_lossy();
        match program.split_once(' ').filter(|_| !Path::new(&self.program).exists()) {
            Some((first, _)) => format!("{first} …"),
            None => program.into_owned(),
        }
    }

    pub(super) fn secrets(&self) -> Vec<(String, String)> {
        let text = |text: &OsString| text.to_string_lossy().into_owned();
        self.env.iter().map(|(name, value)| (text(name), text(value))).collect()
    }
}

impl From<&str> for McpCommand {
    fn from(program: &str) -> Self {
        Self::new(program)
    }
}

/// Arguments and values are left out: they hold keys.
impl fmt::Debug for McpCommand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("McpCommand")
            .field("program", &self.shown_program())
            .field("env", &Vec::from_iter(self.env.iter().map(|(name, _)| name)))
            .field("dir", &self.dir)
            .finish_non_exhaustive()
    }
}
