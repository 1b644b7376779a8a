//! Inner runs that one response started. They see nothing of each other, but one may store what it was
//! told by a stranger where the other reads it with a trusted tool.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Arc, Mutex};

use serde_json::Value;

use super::written::of_arguments;
use super::{Origins, Reading};
use crate::message::{CallId, History, Provenance, ResultMark};
use crate::tool::{Context, RunContext, RunScope, lock};

/// What the runs inside the calls of one step have done, by the call that each is inside of.
#[derive(Default)]
pub(crate) struct Company(Mutex<(usize, HashMap<CallId, Doings>)>);

#[derive(Default)]
struct Doings {
    has_read_untrusted: bool,
    written: BTreeSet<String>,
}

impl Company {
    pub(crate) fn tell(&self, step: usize, call: &CallId, mark: &ResultMark) {
        let (known_step, by_call) = &mut *lock(&self.0);
        if step > *known_step {
            *known_step = step;
            by_call.clear();
        }
        let doings = by_call.entry(call.clone()).or_default();
        doings.has_read_untrusted |= mark.untrusted;
        doings.written.extend(mark.written.iter().cloned());
    }
}

/// The place of an inner run in the company of one of the runs around it.
#[derive(Clone)]
pub(super) struct Seat {
    run: Arc<RunScope>,
    step: usize,
    call: CallId,
}

impl Seat {
    pub(super) fn inside(ctx: &Context) -> Option<Self> {
        let call = ctx.scope.call.as_ref()?.id.clone();
        Some(Self { run: ctx.scope.run.clone(), step: ctx.scope.step, call })
    }
}

impl<Deps> RunContext<Deps> {
    fn seats(&self) -> &[Seat] {
        self.scope.run.trust.as_deref().map_or(&[], |trust| &trust.seats)
    }

    /// To be called before a tool that may store its `arguments` runs.
    pub(crate) fn tell_runs_beside(&self, arguments: &Value) {
        if self.scope.origins.is_marked && !self.seats().is_empty() && self.has_read_untrusted() {
            let written = vec![of_arguments(arguments)];
            let mark = ResultMark { untrusted: true, written, ..ResultMark::default() };
            self.seats().iter().for_each(|it| it.run.company.tell(it.step, &it.call, &mark));
        }
    }

    /// What the runs beside this one may have put into its results.
    pub(super) fn reading_beside(&self) -> Option<Reading> {
        let (mut has_read_untrusted, mut written) = (false, Vec::new());
        for seat in self.seats() {
            let (_, by_call) = &*lock(&seat.run.company.0);
            for (_, doings) in by_call.iter().filter(|(call, _)| **call != seat.call) {
                has_read_untrusted |= doings.has_read_untrusted;
                written.extend(doings.written.iter().cloned());
            }
        }
        let has_results = || self.scope.messages.iter().any(|it| !it.results().is_empty());
        if !has_read_untrusted && written.is_empty() || !has_results() {
            return None;
        }
        let source = "results that another agent may have shaped after it read untrusted text";
        let origins = Origins {
            provenance: Some(Arc::new(Provenance { written, ..Provenance::default() })),
            unseen: has_read_untrusted.then(|| source.into()),
            ..Origins::default()
        };
        Some(Reading { messages: History::new(), origins, is_inner: true, untrusted_tools: None })
    }
}
