//! The rule for sensitive calls, which the gate asks like any other.

use std::collections::HashSet;
use std::sync::Arc;

use serde_json::Value;

use super::Reading;
use super::beside::Seat;
use super::occurs::Spellings;
use super::reading::Finding;
use crate::schema::{FieldPath, Position};
use crate::tool::{Approval, Call, Context, Definition, Hook, RunContext};

/// What a tool says about trust.
#[derive(Clone, Default)]
pub(crate) struct Marks {
    pub(crate) untrusted: bool,
    pub(crate) sensitive: bool,
    pub(crate) sensitive_fields: Vec<FieldPath>,
    /// It is an agent that is known to have marked tools.
    pub(crate) inside: bool,
}

impl Marks {
    pub(crate) fn is_guarded(&self) -> bool {
        self.sensitive || !self.sensitive_fields.is_empty()
    }

    pub(crate) fn any(&self) -> bool {
        self.untrusted || self.inside || self.is_guarded()
    }
}

/// A run's settings about trust, with what the runs around it have read.
#[derive(Clone, Default)]
pub(crate) struct Trust {
    pub(crate) denies: bool,
    /// Each with the context of the outer run that it was given to, if it was.
    pub(crate) vouchers: Vec<(Hook<SensitiveValue, bool>, Option<Context>)>,
    /// The outermost first.
    pub(crate) outer: Vec<Reading>,
    pub(crate) is_outer_marked: bool,
    pub(super) seats: Vec<Seat>,
    pub(crate) untrusted_tools: Option<Arc<HashSet<String>>>,
}

impl Trust {
    /// Makes these the settings of a run inside the call of `ctx`.
    pub(crate) fn inherit(&mut self, ctx: &Context) {
        (self.outer, self.is_outer_marked) = (ctx.readings(), ctx.scope.origins.is_marked);
        self.seats = Vec::from_iter(Seat::inside(ctx));
        let Some(outer) = &ctx.scope.run.trust else { return };
        self.seats.extend(outer.seats.iter().cloned());
        self.denies |= outer.denies;
        let bound = |(hook, own): &(Hook<_, _>, Option<Context>)| {
            (hook.clone(), Some(own.as_ref().unwrap_or(ctx).clone()))
        };
        self.vouchers.extend(outer.vouchers.iter().map(bound));
    }
}

/// One string, number or boolean in a `#[sensitive]` argument, which nothing in the run vouches for.
///
/// ```
/// # use agent_core::prelude::*;
/// # let builder = Agent::<Vec<String>>::builder(agent_core::testing::ScriptedModel::new());
/// let builder = builder.vouch(|ctx, it| {
///     it.argument() == "to" && ctx.deps().iter().any(|payee| it.value() == payee)
/// });
/// ```
#[derive(Debug, Clone)]
pub struct SensitiveValue {
    call: Call,
    argument: String,
    value: Value,
}

impl SensitiveValue {
    /// The call that has it.
    pub fn call(&self) -> &Call {
        &self.call
    }

    /// The name of the marked argument. A field inside another is `outer.inner`.
    pub fn argument(&self) -> &str {
        &self.argument
    }

    /// The value. Of a list or an object, each is asked about by itself.
    pub fn value(&self) -> &Value {
        &self.value
    }
}

impl<Deps> RunContext<Deps> {
    /// Whether the model had read [untrusted](crate::tool::Tool::untrusted) text, in this run or one
    /// around it, when it made the current step's calls.
    pub fn has_read_untrusted(&self) -> bool {
        self.readings().iter().any(|reading| reading.first_untrusted().is_some())
    }

    /// Those of the runs around this one and beside it, and then its own.
    fn readings(&self) -> Vec<Reading> {
        let trust = self.scope.run.trust.as_deref();
        let mut readings = trust.map(|trust| trust.outer.clone()).unwrap_or_default();
        readings.extend(self.reading_beside());
        readings.push(Reading {
            messages: self.scope.messages.clone(),
            origins: self.scope.origins.clone(),
            is_inner: !readings.is_empty(),
            untrusted_tools: trust.and_then(|trust| trust.untrusted_tools.clone()),
        });
        readings
    }
}

/// One answer for each reason to stop `call`.
pub(crate) async fn judge(tool: &Definition, ctx: &Context, call: &Call) -> Vec<Approval> {
    let (readings, trust) = (ctx.readings(), ctx.scope.run.trust.as_deref());
    let Some(source) = readings.iter().find_map(Reading::first_untrusted) else {
        return Vec::new();
    };
    let mut reasons = Vec::new();
    if tool.marks.sensitive {
        reasons.push(format!("`{}` is sensitive, and the run has read {source}", call.name()));
    }
    // A reviewer who edits a call gives all of its arguments.
    for path in tool.marks.sensitive_fields.iter().filter(|_| !call.edited) {
        let argument = if path.is_empty() { "arguments".into() } else { path.join(".") };
        let mut values = Vec::new();
        gather(call.arguments(), path, &Position::root(tool.spec.schema().as_value()), &mut values);
        let mut seen = HashSet::new();
        for value in values.into_iter().filter(|value| seen.insert(value.to_string())) {
            let (spellings, mut finding) = (Spellings::of(&value), Finding::default());
            readings.iter().for_each(|reading| reading.look_for(&spellings, &mut finding));
            let value = SensitiveValue { call: call.clone(), argument: argument.clone(), value };
            if !finding.is_vouched && !application_vouches(trust, ctx, value).await {
                reasons.push(match finding.seen_in {
                    Some(place) => format!("`{argument}` appears only in {place}"),
                    None => format!(
                        "`{argument}` comes from no trusted source, and the run has read {source}"
                    ),
                });
                break;
            }
        }
    }
    let answer =
        if trust.is_some_and(|trust| trust.denies) { Approval::deny() } else { Approval::ask() };
    reasons.into_iter().map(|reason| answer.clone().because(reason)).collect()
}

async fn application_vouches(trust: Option<&Trust>, ctx: &Context, value: SensitiveValue) -> bool {
    for (voucher, outer) in trust.into_iter().flat_map(|trust| &trust.vouchers) {
        match voucher.ask(outer.as_ref().unwrap_or(ctx), value.clone()).await {
            Ok(true) => return true,
            Ok(false) => {}
            Err(error) => {
                tracing::warn!(tool = ctx.tool_name(), %error, "a `vouch` function failed")
            }
        }
    }
    false
}

/// Adds all that the model chose at and below `path`. That includes the keys of a map.
fn gather(value: &Value, path: &[String], at: &Position<'_>, found: &mut Vec<Value>) {
    match (value, path.split_first()) {
        (Value::Null, _) => {}
        (Value::Array(items), _) => items.iter().for_each(|item| gather(item, path, at, found)),
        (Value::Object(fields), Some((name, rest))) => {
            // Beside a flattened map, a key that the schema does not name may be serde's `alias`.
            let may_be_alias = |key: &str| !fields.contains_key(name) && !at.field(key).exists();
            for (_, field) in fields.iter().filter(|(key, _)| *key == name || may_be_alias(key)) {
                gather(field, rest, &at.field(name), found);
            }
        }
        (Value::Object(fields), None) => {
            for (key, field) in fields {
                let named = at.field(key);
                let inner = if named.exists() {
                    named
                } else {
                    found.push(key.as_str().into());
                    at.map_values()
                };
                gather(field, path, &inner, found);
            }
        }
        (_, None) => found.push(value.clone()),
        // Another variant of an enum, which has no such field.
        (_, Some(_)) => {}
    }
}
