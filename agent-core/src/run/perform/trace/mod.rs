//! `tracing` spans, named and filled as OpenTelemetry's conventions for generative AI say.
//!
//! Every function here returns before it computes anything if nobody observes the span.

mod content;

use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::Serialize;
use serde_json::{Value, json};
use tracing::Span;
use tracing::field::Empty;

use super::RawPerformer;
use crate::message::Usage;
use crate::model::{FinishReason, Model, ModelRequest, ModelResponse};
use crate::run::outcome::{End, RunErrorKind};
use crate::run::state::{CallRecord, State};
use crate::tool::{Context, RawTool};

/// A span with the fields that all have. `tracing` needs every name when the span is declared.
macro_rules! span {
    ($operation:literal, $performer:expr, $run_id:expr, $($fields:tt)*) => {{
        let span = tracing::info_span!(
            target: "agent_core",
            $operation,
            gen_ai.operation.name = $operation,
            agent.run.id = $run_id,
            $($fields)*
            user.id = Empty,
            session.id = Empty,
            gen_ai.conversation.id = Empty,
            agent.deps = Empty,
            "error.type" = Empty,
            otel.status_code = Empty,
            otel.status_description = Empty,
        );
        record_deps(&span, $performer);
        span
    }};
}

pub(in crate::run) fn run_span(performer: &RawPerformer, state: &State) -> Span {
    let (config, name) = (&performer.config, performer.config.tracing.name.as_deref());
    let span = span!(
        "invoke_agent",
        performer,
        &*state.run_id,
        otel.name = name.map(|name| format!("invoke_agent {name}")),
        gen_ai.agent.name = name,
        gen_ai.provider.name = provider_name(&*config.model),
        gen_ai.request.model = config.model.name(),
        gen_ai.usage.input_tokens = Empty,
        gen_ai.usage.output_tokens = Empty,
        gen_ai.usage.cache_read.input_tokens = Empty,
        gen_ai.usage.cache_creation.input_tokens = Empty,
        gen_ai.usage.reasoning.output_tokens = Empty,
        gen_ai.input.messages = Empty,
        gen_ai.output.messages = Empty,
        agent.run.outcome = Empty,
    );
    if wants_content(&span, performer) {
        span.record("gen_ai.input.messages", content::input(&state.history));
    }
    span
}

/// A resumed run's span counts only what was used since `usage_before`, so that sums are right.
/// An inner run has a span of its own, under its own model.
pub(in crate::run) fn run_ended(
    span: &Span,
    performer: &RawPerformer,
    state: &State,
    usage_before: Usage,
    end: &End,
) {
    record_usage(span, state.usage_without_inner_runs().since(usage_before));
    let outcome = match end {
        End::Done => "done",
        End::Paused => "paused",
        End::Stopped => "stopped",
        End::Failed(failure) => {
            record_failure(span, performer, failure);
            "failed"
        }
    };
    span.record("agent.run.outcome", outcome);
    let last = state.open.as_ref().map(|open| &open.step).or(state.steps.last());
    if let Some(step) = last.filter(|_| wants_content(span, performer)) {
        let output = content::output(step.response().parts(), finish_name(step.finish_reason()));
        span.record("gen_ai.output.messages", output);
    }
}

pub(in crate::run) fn request_span(
    performer: &RawPerformer,
    ctx: &Context,
    model: &dyn Model,
    request: &ModelRequest,
) -> Span {
    let span = span!(
        "chat",
        performer,
        ctx.run_id(),
        otel.name = format!("chat {}", model.name()),
        otel.kind = "client",
        agent.step = signed(ctx.step()),
        gen_ai.provider.name = provider_name(model),
        gen_ai.request.model = model.name(),
        gen_ai.request.temperature = request.settings().temperature(),
        gen_ai.request.max_tokens = request.settings().max_tokens().map(signed),
        gen_ai.request.stream = performer.sender.is_some().then_some(true),
        "gen_ai.output.type" = request.output().map(|_| "json"),
        gen_ai.response.id = Empty,
        gen_ai.response.model = Empty,
        gen_ai.response.finish_reasons = Empty,
        gen_ai.usage.input_tokens = Empty,
        gen_ai.usage.output_tokens = Empty,
        gen_ai.usage.cache_read.input_tokens = Empty,
        gen_ai.usage.cache_creation.input_tokens = Empty,
        gen_ai.usage.reasoning.output_tokens = Empty,
        gen_ai.system_instructions = Empty,
        gen_ai.tool.definitions = Empty,
        gen_ai.input.messages = Empty,
        gen_ai.output.messages = Empty,
    );
    if wants_content(&span, performer) {
        let instructions = request.instructions().map(content::instructions);
        span.record("gen_ai.system_instructions", instructions);
        span.record("gen_ai.tool.definitions", content::tools(request.tools()));
        span.record("gen_ai.input.messages", content::input(request.messages()));
    }
    span
}

pub(in crate::run) fn request_ended(
    span: Span,
    performer: &RawPerformer,
    answer: Result<&ModelResponse, &RunErrorKind>,
) {
    if span.is_disabled() {
        return;
    }
    let response = match answer {
        Ok(response) => response,
        Err(failure) => return record_failure(&span, performer, failure),
    };
    let finish = finish_name(response.finish_reason());
    span.record("gen_ai.response.id", response.id());
    span.record("gen_ai.response.model", response.model());
    // `tracing` has no arrays.
    span.record("gen_ai.response.finish_reasons", json!([finish]).to_string());
    record_usage(&span, response.usage());
    if wants_content(&span, performer) {
        span.record("gen_ai.output.messages", content::output(response.parts(), finish));
    }
}

pub(in crate::run) fn call_span(
    performer: &RawPerformer,
    ctx: &Context,
    tool: &RawTool,
    call: &CallRecord,
) -> Span {
    if call.data.from_text {
        return Span::none();
    }
    let span = span!(
        "execute_tool",
        performer,
        ctx.run_id(),
        otel.name = format!("execute_tool {}", call.name()),
        agent.step = signed(ctx.step()),
        gen_ai.tool.name = call.name(),
        gen_ai.tool.call.id = call.id().as_str(),
        "gen_ai.tool.type" = "function",
        gen_ai.tool.description = Empty,
        gen_ai.tool.call.arguments = Empty,
        gen_ai.tool.call.result = Empty,
        agent.tool.attempts = Empty,
    );
    if wants_content(&span, performer) {
        // A computed description may be made from the deps.
        span.record("gen_ai.tool.description", tool.spec().description());
        span.record("gen_ai.tool.call.arguments", call.arguments().map(Value::to_string));
    }
    span
}

pub(in crate::run) fn call_ended(
    span: &Span,
    performer: &RawPerformer,
    call: &CallRecord,
    failure: Option<&RunErrorKind>,
) {
    if span.is_disabled() {
        return;
    }
    span.record("agent.tool.attempts", i64::from(call.attempts()));
    match (call.error(), failure) {
        (Some(error), _) => record_error(span, performer, &variant_name(&error.kind()), error),
        (None, Some(failure)) => record_failure(span, performer, failure),
        (None, None) if wants_content(span, performer) => {
            span.record("gen_ai.tool.call.result", call.result().map(|result| result.text()));
        }
        (None, None) => {}
    }
}

fn wants_content(span: &Span, performer: &RawPerformer) -> bool {
    performer.config.tracing.content && !span.is_disabled()
}

fn record_deps(span: &Span, performer: &RawPerformer) {
    let Some(pick) = performer.config.tracing.deps.as_ref().filter(|_| !span.is_disabled()) else {
        return;
    };
    let Ok(mut fields) = catch_unwind(AssertUnwindSafe(|| pick(&*performer.deps))) else {
        return tracing::warn!("`trace_deps` panicked; the run goes on");
    };
    for name in ["user.id", "session.id", "gen_ai.conversation.id"] {
        match fields.shift_remove(name) {
            None | Some(Value::Null) => continue,
            Some(Value::String(text)) => span.record(name, text),
            Some(other) => span.record(name, other.to_string()),
        };
    }
    if !fields.is_empty() {
        span.record("agent.deps", Value::Object(fields).to_string());
    }
}

fn record_usage(span: &Span, usage: Usage) {
    // Zeros would claim that a provider which reports nothing used nothing.
    let counts = [
        ("gen_ai.usage.input_tokens", usage.input_tokens()),
        ("gen_ai.usage.output_tokens", usage.output_tokens()),
        ("gen_ai.usage.cache_read.input_tokens", usage.cache_read_tokens()),
        ("gen_ai.usage.cache_creation.input_tokens", usage.cache_write_tokens()),
        ("gen_ai.usage.reasoning.output_tokens", usage.reasoning_tokens()),
    ];
    for (name, count) in counts.into_iter().filter(|(_, count)| *count > 0) {
        span.record(name, signed(count));
    }
}

fn record_failure(span: &Span, performer: &RawPerformer, failure: &RunErrorKind) {
    let kind = match failure {
        RunErrorKind::Model(error) => variant_name(&error.kind()),
        other => variant_name(other),
    };
    record_error(span, performer, &kind, failure);
}

fn record_error(span: &Span, performer: &RawPerformer, kind: &str, error: &dyn std::fmt::Display) {
    span.record("error.type", kind);
    span.record("otel.status_code", "error");
    if wants_content(span, performer) {
        span.record("otel.status_description", error.to_string());
    }
}

/// The name under which an enum's variant is stored, which no release changes.
fn variant_name(value: &impl Serialize) -> String {
    match serde_json::to_value(value) {
        Ok(Value::String(name)) => Some(name),
        Ok(Value::Object(variant)) => variant.into_iter().next().map(|(name, _)| name),
        _ => None,
    }
    .unwrap_or_else(|| "_OTHER".into())
}

/// OpenTelemetry has no unsigned numbers, and the bridge to it would make them text.
fn signed(count: impl TryInto<i64>) -> i64 {
    count.try_into().unwrap_or(i64::MAX)
}

fn provider_name(model: &dyn Model) -> &str {
    match model.provider() {
        "google" => "gcp.gemini",
        "mistral" => "mistral_ai",
        "xai" => "x_ai",
        other => other,
    }
}

fn finish_name(reason: FinishReason) -> &'static str {
    match reason {
        FinishReason::Stop => "stop",
        FinishReason::ToolCalls => "tool_call",
        FinishReason::Length => "length",
        FinishReason::ContentFilter => "content_filter",
        FinishReason::Unfinished => "unfinished",
        FinishReason::Other => "other",
    }
}
