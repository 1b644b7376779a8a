use std::fmt;

/// Why commands cannot be isolated here. Its message names the fix.
#[derive(Debug, Clone)]
pub struct IsolationError {
    cause: String,
    fix: &'static str,
}

pub(super) const INSTALL: &str = "Install bubblewrap 0.8 or later (`apt install bubblewrap`, or \
    from conda-forge), or name its `bwrap` with `.program(..)`";

const ALLOW_NAMESPACES: &str = "Let this user make user namespaces: set the sysctl \
    `user.max_user_namespaces` above 0; on Ubuntu, give `bwrap` an AppArmor profile with `userns`; \
    in a container, allow namespaces and a new /proc in its security options";

impl IsolationError {
    pub(super) fn new(cause: impl Into<String>, fix: &'static str) -> Self {
        Self { cause: cause.into(), fix }
    }

    /// The error of a probe that ended with these words.
    pub(super) fn of_probe(said: &str) -> Self {
        let is_refusal = ["namespace", "uid map", "not permitted", "Permission denied"]
            .iter()
            .any(|words| said.contains(words));
        let fix = if is_refusal {
            ALLOW_NAMESPACES
        } else if said.contains("Unknown option") {
            INSTALL
        } else {
            "Check that the program is bubblewrap 0.8 or later and not setuid, and that \
             `max_memory_bytes` and `max_processes` leave room for a shell"
        };
        Self::new(format!("a trial command failed ({})", said.trim()), fix)
    }
}

impl fmt::Display for IsolationError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "commands cannot be isolated: {}. {}", self.cause, self.fix)
    }
}

impl std::error::Error for IsolationError {}
