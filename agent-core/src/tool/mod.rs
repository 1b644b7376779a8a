//! Tools: what they are given, what they give back, and how one call is checked and executed.
//!
//! Most tools are made by [`#[tool]`](macro@crate::tool) and its siblings. [`Tool::new`] makes one
//! from a closure, and [`Tool::from_schema`] from a schema that is known only at run time.

mod approval;
mod attempts;
pub(crate) mod budget;
mod build_error;
mod call;
mod cancel;
mod context;
mod define;
pub(crate) mod error;
mod execute;
mod gate;
mod hints;
mod hook;
mod hook_fn;
mod identity;
mod metadata;
mod name;
mod nearest;
mod once;
mod options;
mod output;
mod policy;
mod question;
mod state;
mod stopwatch;
mod threads;
mod trust;
pub(crate) mod typed;
mod value;

pub use approval::Approval;
pub(crate) use attempts::run_function;
pub(crate) use budget::{Budget, LimitExceeded, UsageLimits};
pub use build_error::BuildError;
pub use call::Call;
pub(crate) use cancel::{until_cancelled, within_grace};
pub use context::RunContext;
pub(crate) use context::{
    AnyDeps, AnySandbox, CallScope, Context, Erased, ProgressSink, RunScope, Scope, Tally,
    idempotency_key,
};
pub use error::{ToolError, ToolErrorKind};
pub use execute::Next;
pub(crate) use execute::{Middleware, execute};
pub(crate) use gate::{Rule, Verdict, gate, validate};
pub use hints::Hints;
pub use hook::HookResult;
pub(crate) use hook::{Answer, Hook, guard};
pub use hook_fn::{ContextFn, HookFn, MiddlewareFn};
pub(crate) use identity::{Declared, Origin, declared_name_in, is_call_of};
pub use metadata::Metadata;
pub(crate) use metadata::{MAX_OUTER_RUNS, storable};
pub(crate) use name::{check_name, resolve_name};
pub use once::{OnceCall, OnceHolder, OnceKey, OnceLedger, Settlement};
pub use options::Prepared;
pub use output::ToolOutput;
pub(crate) use policy::{Policy, RunRules};
pub(crate) use question::Question;
pub use state::RunState;
pub(crate) use state::{StateChange, States, apply_changes};
pub(crate) use stopwatch::Stopwatch;
use threads::Threads;
pub(crate) use trust::{Company, Marks, Origins, Reading, Trust};
pub use trust::{SensitiveValue, Untrusted};
pub(crate) use typed::AnyCall;
pub use typed::{Args, ToolCalls, TypedCall, TypedTool};
pub(crate) use value::{AnyValue, Definition, RawTool, downcast, unbox};
pub use value::{AsFunction, AsOutput, OutputTool, Tool};

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks `mutex`. No update under our locks can be left half done, so poison means nothing.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
