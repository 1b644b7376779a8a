use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use async_trait::async_trait;
use tokio::time::Instant;

use crate::message::Part;
use crate::model::ModelErrorKind::{Authentication, Network, RateLimit, Server};
use crate::model::{
    Delta, DeltaSink, Flaw, Model, ModelError, ModelErrorKind, ModelRequest, ModelResponse,
};

/// A model that asks several in order, until one answers.
///
/// The failures before an answer become warnings of the step. A model that has just failed is
/// [asked last for a while](Self::cool_down). One that fails after it has streamed something ends
/// the request, because the next would repeat it. A response that a run could not use, since its
/// server marks it as broken, counts as a failure.
///
/// ```
/// use agent_core::provider::{Anthropic, Fallback, OpenAiResponses};
///
/// let model = Fallback::new(Anthropic::new("claude-sonnet-4-6")).or(OpenAiResponses::new("gpt-5"));
/// ```
#[derive(Clone)]
pub struct Fallback {
    /// Never empty.
    choices: Vec<Arc<Choice>>,
    when: Arc<dyn Fn(&ModelError) -> bool + Send + Sync>,
    cool_down: Duration,
}

impl Fallback {
    /// Starts with the preferred model, whose name the whole goes by.
    pub fn new(model: impl Model) -> Self {
        let choices = vec![Choice::new(Arc::new(model))];
        Self { choices, when: Arc::new(|_| true), cool_down: Duration::from_secs(30) }
    }

    /// Adds a model to ask when those before it fail.
    #[must_use]
    pub fn or(mut self, model: impl Model) -> Self {
        self.choices.push(Choice::new(Arc::new(model)));
        self
    }

    /// Goes on to the next model only after errors that `condition` accepts, instead of any.
    #[must_use]
    pub fn when(mut self, condition: impl Fn(&ModelError) -> bool + Send + Sync + 'static) -> Self {
        self.when = Arc::new(condition);
        // What failed under another condition may not count under this one.
        for choice in &mut self.choices {
            *choice = Choice::new(choice.model.clone());
        }
        self
    }

    /// Sets how long a model is passed over once its network, server, rate limit or key has failed.
    /// The default is 30 seconds; with zero, every request starts with the first model.
    ///
    /// Meanwhile it is asked only if all others fail. Afterwards one request tries it again, and
    /// the rest follow once that is answered. Clones share what they learn.
    #[must_use]
    pub fn cool_down(mut self, duration: Duration) -> Self {
        self.cool_down = duration;
        self
    }

    async fn answer(
        &self,
        request: &ModelRequest,
        mut sink: Option<Watched<'_>>,
    ) -> Result<ModelResponse, ModelError> {
        let mut failures = Vec::new();
        let mut order = Order { fallback: self, next: 0, passed_over: Vec::new() };
        let mut choice = order.next().unwrap_or(&self.choices[0]);
        loop {
            let model = &choice.model;
            let answer = match &mut sink {
                Some(sink) => model.stream(request, sink).await,
                None => model.request(request).await,
            };
            let streamed = sink.as_ref().is_some_and(|sink| sink.used);
            let error = match answer {
                Ok(mut response) => {
                    *choice.failed_at() = None;
                    // If no other can be asked, the run gets it, and so counts its tokens.
                    if let Some(error) = why_useless(&response)
                        && !streamed
                        && (self.when)(&error)
                        && let Some(next) = order.next()
                        && request.pay_for_another_attempt()
                    {
                        failures.push(format!("{model:?} gave no answer: {error}"));
                        choice = next;
                        continue;
                    }
                    response.model.get_or_insert_with(|| model.name().to_owned());
                    let answerer = || Box::new((model.provider().into(), model.name().into()));
                    response.answerer.get_or_insert_with(answerer);
                    let passed_over = order.passed_over.iter().map(|choice| {
                        format!("{:?} was passed over, because it has just failed", choice.model)
                    });
                    response.warnings.splice(..0, passed_over.chain(failures));
                    return Ok(response);
                }
                Err(error) => error,
            };
            let falls = (self.when)(&error);
            // Any other error may be this request's alone.
            if falls && matches!(error.kind(), Authentication | Network | RateLimit | Server) {
                *choice.failed_at() = Some(Instant::now());
            }
            let next = if falls && !streamed { order.next() } else { None };
            match next.filter(|_| !error.may_be_billed() || request.pay_for_another_attempt()) {
                Some(next) => {
                    failures.push(format!("{model:?} gave no answer: {error}"));
                    choice = next;
                }
                None if failures.is_empty() => return Err(error),
                None => {
                    let message =
                        format!("{}; before that, {}", error.message(), failures.join("; "));
                    return Err(error.with_message(message));
                }
            }
        }
    }
}

/// The error of a response that would end a run. After a slip, the run asks again by itself.
fn why_useless(response: &ModelResponse) -> Option<ModelError> {
    let has_calls = || response.parts.iter().any(|part| matches!(part, Part::ToolCall(_)));
    match response.flaw.as_deref()? {
        Flaw::Broken(error) => Some(error.clone()),
        Flaw::Stopped(reason) if has_calls() || response.text().trim().is_empty() => {
            let message = format!("the model stopped with {reason}");
            Some(ModelError::new(ModelErrorKind::InvalidResponse, message))
        }
        _ => None,
    }
}

struct Choice {
    model: Arc<dyn Model>,
    failed_at: Mutex<Option<Instant>>,
}

impl Choice {
    fn new(model: Arc<dyn Model>) -> Arc<Self> {
        Arc::new(Self { model, failed_at: Mutex::new(None) })
    }

    fn failed_at(&self) -> MutexGuard<'_, Option<Instant>> {
        self.failed_at.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Whether to ask it now. Whoever finds its cool-down over starts another, and so tries alone.
    fn claim(&self, cool_down: Duration) -> bool {
        match &mut *self.failed_at() {
            Some(time) if time.elapsed() < cool_down => false,
            Some(time) => {
                *time = Instant::now();
                true
            }
            None => true,
        }
    }
}

/// The models in the order in which one request asks them: those that have just failed come last.
struct Order<'a> {
    fallback: &'a Fallback,
    next: usize,
    passed_over: Vec<&'a Choice>,
}

impl<'a> Iterator for Order<'a> {
    type Item = &'a Choice;

    fn next(&mut self) -> Option<&'a Choice> {
        while let Some(choice) = self.fallback.choices.get(self.next) {
            self.next += 1;
            if choice.claim(self.fallback.cool_down) {
                return Some(choice);
            }
            self.passed_over.push(choice);
        }
        (!self.passed_over.is_empty()).then(|| self.passed_over.remove(0))
    }
}

#[async_trait]
impl Model for Fallback {
    fn name(&self) -> &str {
        self.choices[0].model.name()
    }

    fn provider(&self) -> &str {
        self.choices[0].model.provider()
    }

    fn candidates(&self) -> Vec<Arc<dyn Model>> {
        self.choices.iter().map(|choice| choice.model.clone()).collect()
    }

    async fn request(&self, request: &ModelRequest) -> Result<ModelResponse, ModelError> {
        self.answer(request, None).await
    }

    async fn stream(
        &self,
        request: &ModelRequest,
        sink: &mut dyn DeltaSink,
    ) -> Result<ModelResponse, ModelError> {
        self.answer(request, Some(Watched { sink, used: false })).await
    }
}

impl fmt::Debug for Fallback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Fallback")?;
        f.debug_list().entries(self.choices.iter().map(|choice| &choice.model)).finish()
    }
}

/// A sink that remembers whether anything went through it.
struct Watched<'a> {
    sink: &'a mut dyn DeltaSink,
    used: bool,
}

#[async_trait]
impl DeltaSink for Watched<'_> {
    fn push(&mut self, delta: Delta<'_>) {
        self.used = true;
        self.sink.push(delta);
    }

    async fn flush(&mut self) {
        self.sink.flush().await;
    }
}
