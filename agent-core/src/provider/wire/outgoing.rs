//! One request, through the forms that refusals and continuations give it.

use std::sync::Arc;

use bytes::Bytes;

use super::continuation::Continuation;
use super::fit::{fit, narrow_choice};
use super::recovery::{Lessons, Recovery};
use super::{Draft, Renamed, Target, found};
use crate::model::{ModelError, ModelRequest, ModelResponse};

/// A request, ready to send.
pub(crate) struct Outgoing<'a> {
    pub(crate) body: Bytes,
    /// Whether the body asks for a stream, as it may even if nobody listens.
    pub(crate) stream: bool,
    /// A header that this body needs.
    pub(crate) header: Option<(&'static str, &'static str)>,
    /// A later version of the API than the usual one, which this body also suits.
    pub(crate) api_version: Option<&'static str>,
    pub(super) warnings: Vec<String>,
    pub(super) renamed: Option<Arc<Renamed>>,
    pub(super) request: &'a ModelRequest,
    pub(super) recovery: Option<Box<Recovery>>,
    pub(super) continuation: Option<Box<Continuation>>,
}

pub(crate) fn encode<'a>(target: &Target, request: &'a ModelRequest, stream: bool) -> Outgoing<'a> {
    write(target, request, stream, target.memory.lessons().as_deref(), None)
}

fn write<'a>(
    target: &Target,
    request: &'a ModelRequest,
    stream: bool,
    lessons: Option<&Lessons>,
    continuation: Option<&Continuation>,
) -> Outgoing<'a> {
    let quirks = lessons.map(Lessons::quirks).filter(|quirks| *quirks != 0);
    let taught = quirks.map(|quirks| target.clone().with_quirks(quirks));
    let target = taught.as_ref().unwrap_or(target);
    let mut warnings = Vec::new();
    let fitted = fit(target, request, lessons, &mut warnings);
    let fitted = fitted.map(|messages| request.clone().with_messages(messages));
    let fitted = narrow_choice(target, fitted.as_ref().unwrap_or(request)).or(fitted);
    let fitted = found::adapt(target, fitted.as_ref().unwrap_or(request)).or(fitted);
    let mut draft = Draft::new(target, fitted.as_ref().unwrap_or(request), stream, warnings);
    super::write(&mut draft, stream);
    if let Some(continuation) = continuation {
        continuation.ask(&mut draft);
    }
    draft.finish(request)
}

impl Outgoing<'_> {
    /// Changes the request so that `refusal` may not come again, if there is an untried way.
    pub(crate) fn amend(&mut self, target: &Target, refusal: &ModelError) -> bool {
        let Some(complaint) = refusal.complaint() else { return false };
        // The request stays as it is unless a remedy changes it, and so must the record of it.
        let mut recovery = self.recovery.clone().unwrap_or_default();
        recovery.hear(complaint);
        let mut before = None;
        while let Some(lesson) = recovery.next_lesson(target, self.request, refusal) {
            let before: &Bytes =
                before.get_or_insert_with(|| self.rewritten(target, &recovery).body);
            // Another request may have learned the same while this one was under way.
            let is_outdated = self.recovery.is_none() && *before != self.body;
            recovery.adopt(lesson);
            let after = self.rewritten(target, &recovery);
            if after.body != self.body && (after.body != *before || is_outdated) {
                let continuation = self.continuation.take();
                *self = Self { continuation, recovery: Some(recovery), ..after };
                return true;
            }
            recovery.drop_last();
        }
        false
    }

    /// The whole response; or `None` if the model has more to say, and the request now asks for it.
    pub(crate) fn conclude(
        &mut self,
        target: &Target,
        response: ModelResponse,
    ) -> Option<ModelResponse> {
        if let Some(recovery) = &self.recovery {
            recovery.remember(&target.memory);
        }
        let Some(mut response) = Continuation::join(&mut self.continuation, response, self.request)
        else {
            let recovery = self.recovery.take().unwrap_or_default();
            let next = self.rewritten(target, &recovery);
            *self =
                Self { continuation: self.continuation.take(), recovery: Some(recovery), ..next };
            return None;
        };
        let recovered = self.recovery.iter().flat_map(|recovery| recovery.warnings());
        response.warnings.splice(..0, recovered.chain(self.warnings.drain(..)));
        Some(response)
    }

    fn rewritten(&self, target: &Target, recovery: &Recovery) -> Self {
        let lessons = recovery.lessons(&target.memory);
        write(target, self.request, self.stream, Some(&lessons), self.continuation.as_deref())
    }
}
