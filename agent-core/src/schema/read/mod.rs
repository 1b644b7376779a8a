//! From a model's argument text to a valid value, or to a message that says what to fix.

mod describe;
mod explain;
mod mend;
mod number;
mod parse;
mod path;
pub(crate) mod string;

use serde_json::Value;

use self::parse::{Fault, Parser};
use self::path::Log;
pub(super) use self::path::Path;
use super::room::text_size;
use super::walk::{self, MAX_DEPTH};
use super::{ArgumentError, Compiled, Repair, RepairKind, Room};

#[derive(Debug, Clone, Copy)]
pub(crate) struct ReadOptions {
    pub(crate) repair: bool,
    /// Set with `max_argument_bytes`.
    pub(crate) max_bytes: usize,
    /// Set with `max_argument_depth`; never above 100.
    pub(crate) max_depth: usize,
    pub(crate) max_parsed_bytes: usize,
}

/// Arguments that passed the schema. Without repairs, `value` is exactly what the text said.
pub(crate) struct Arguments {
    pub(crate) value: Value,
    pub(crate) repairs: Vec<Repair>,
}

pub(super) fn read(
    schema: &Compiled,
    text: &str,
    options: ReadOptions,
    room: &Room,
) -> Result<Arguments, ArgumentError> {
    if text.len() > options.max_bytes {
        return Err(ArgumentError::unreadable(format!(
            "the arguments are {} bytes of JSON, over the limit of {} bytes \
             (`max_argument_bytes`); send less in one call",
            text.len(),
            options.max_bytes,
        )));
    }
    let mut log = Log::default();
    let (mut value, has_whole_floats) = parse(text, options, room, &mut log)
        .map_err(|fault| fault.into_error(options.max_depth, room))?;

    let mut is_valid = is_valid(schema, &value);
    // `5.0` is a valid integer to JSON Schema, but not to the function that receives it.
    if options.repair && (!is_valid || has_whole_floats) {
        let scope = if is_valid { mend::Scope::WholeNumbers } else { mend::Scope::Everything };
        if mend::mend(schema, &mut value, scope, text.len(), options.max_depth, room, &mut log) {
            is_valid = self::is_valid(schema, &value);
        }
    }
    if !log.is_empty() {
        // A repaired call is written out anew, and that text is copied once.
        room.take(log.size() + 2 * text_size(&value));
    }
    // A repair that was left undone for lack of room is no mistake in the arguments.
    room.check()?;
    if !is_valid {
        return Err(explain::explain(schema, &value));
    }
    Ok(Arguments { value, repairs: log.into_repairs() })
}

/// The value of stored arguments, as [`read`] gave it: serde_json alone may read a float as its
/// neighbour. It is left what only it accepts, so that nothing stored fails to open.
pub(crate) fn read_again(text: &str) -> Option<Value> {
    let room = Room::unlimited();
    let exact =
        Parser::new(text, false, &room, &mut Log::default()).document(&Path::Root, MAX_DEPTH);
    exact.ok().or_else(|| serde_json::from_str(text).ok())
}

pub(super) fn validate(schema: &Compiled, value: &Value) -> Result<(), ArgumentError> {
    if walk::is_deeper_than(value, MAX_DEPTH) {
        let message = format!("the arguments nest more than {MAX_DEPTH} levels deep");
        return Err(ArgumentError::invalid(message));
    }
    if is_valid(schema, value) { Ok(()) } else { Err(explain::explain(schema, value)) }
}

fn is_valid(schema: &Compiled, value: &Value) -> bool {
    value.is_object() && schema.validator.is_valid(value)
}

/// The value of `text`, and whether it holds a number such as `5.0`.
fn parse(
    text: &str,
    options: ReadOptions,
    room: &Room,
    log: &mut Log,
) -> Result<(Value, bool), Fault> {
    // Text that needs no repair is stored as it is, so only JSON's own white space may pass.
    let mut text = text.trim_matches([' ', '\n', '\r', '\t']);
    if text.is_empty() && !options.repair {
        return Err(Fault::Blank);
    }
    if options.repair {
        if text.is_empty() || text == "null" {
            log.record(RepairKind::EmptyArguments, &Path::Root);
            return Ok((Value::Object(walk::Object::new()), false));
        }
        if let Some(opened) = text.strip_prefix("```") {
            let body = opened.trim_start_matches(|c: char| c.is_ascii_alphanumeric());
            match body.strip_suffix("```") {
                Some(body) => text = body,
                None if !body.contains("```") => return Err(Fault::CutOff),
                // Prose follows the fence, which the parser will refuse.
                None => {}
            }
            log.record(RepairKind::CodeFence, &Path::Root);
        }
    }
    let mut parser = Parser::new(text, options.repair, room, log);
    let value = parser.document(&Path::Root, options.max_depth)?;
    Ok((value, parser.saw_whole_float))
}
