//! Bounds on a number that is written as a string, as a decimal may be. JSON Schema lets every
//! string pass `minimum` and `maximum`, so the validator is given a keyword of our own beside them.

use std::borrow::Cow;
use std::cmp::Ordering;

use jsonschema::paths::Location;
use jsonschema::{Keyword, ValidationError};
use serde_json::Value;

use super::walk::{self, Object};

pub(super) const KEYWORD: &str = "x-bounds-on-strings";

/// Each with how a value may compare to it.
const BOUNDS: [(&str, &[Ordering]); 4] = [
    ("minimum", &[Ordering::Greater, Ordering::Equal]),
    ("maximum", &[Ordering::Less, Ordering::Equal]),
    ("exclusiveMinimum", &[Ordering::Greater]),
    ("exclusiveMaximum", &[Ordering::Less]),
];

/// `document` with the keyword wherever a string could slip past a bound.
pub(super) fn on_strings_too(document: &Value) -> Cow<'_, Value> {
    fn any_needs_it(schema: &Value) -> bool {
        needs_keyword(schema) || walk::children(schema).into_iter().any(any_needs_it)
    }
    fn add(schema: &mut Value) {
        if needs_keyword(schema) {
            schema[KEYWORD] = true.into();
        }
        for (keyword, value) in schema.as_object_mut().into_iter().flatten() {
            walk::held_mut(keyword, value).into_iter().for_each(add);
        }
    }
    let mut document = Cow::Borrowed(document);
    if any_needs_it(&document) {
        add(document.to_mut());
    }
    document
}

fn needs_keyword(schema: &Value) -> bool {
    let allows_strings = match &schema["type"] {
        Value::Array(names) => names.iter().any(|name| name == "string"),
        name => name.is_null() || name == "string",
    };
    allows_strings && BOUNDS.iter().any(|(keyword, _)| schema[keyword].is_number())
}

pub(super) fn keyword<'a>(
    schema: &'a Object,
    _: &'a Value,
    _: Location,
) -> Result<Box<dyn for<'i> Keyword<'i>>, ValidationError<'a>> {
    let bounds = BOUNDS.iter().filter_map(|(keyword, allowed)| {
        Some((Exact::read(&schema.get(*keyword)?.as_number()?.to_string())?, *allowed))
    });
    Ok(Box::new(Bounds(bounds.collect())))
}

struct Bounds(Vec<(Exact, &'static [Ordering])>);

impl<'i> Keyword<'i> for Bounds {
    fn validate(&self, value: &'i Value) -> Result<(), ValidationError<'i>> {
        if self.is_valid(value) {
            Ok(())
        } else {
            Err(ValidationError::custom("it is out of bounds"))
        }
    }

    fn is_valid(&self, value: &'i Value) -> bool {
        let Some(text) = value.as_str() else { return true };
        match Exact::read(text) {
            Some(number) => {
                self.0.iter().all(|(bound, allowed)| allowed.contains(&number.compare(bound)))
            }
            // A type may read `1_000` or `0x10` as a number, and a word such as `auto` as none.
            None => !text.chars().any(char::is_numeric),
        }
    }
}

/// A decimal number with all its digits: `0.digits × 10^magnitude`, with no zero at either end.
struct Exact {
    sign: Ordering,
    magnitude: i128,
    digits: String,
}

impl Exact {
    fn read(text: &str) -> Option<Self> {
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let unsigned = mantissa.strip_prefix(['-', '+']).unwrap_or(mantissa);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let all = [whole, fraction].concat();
        if all.is_empty() || !all.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let significant = all.trim_start_matches('0');
        let magnitude = i128::from(exponent.parse::<i64>().ok()?) + significant.len() as i128
            - fraction.len() as i128;
        let sign = match significant {
            "" => Ordering::Equal,
            _ if mantissa.starts_with('-') => Ordering::Less,
            _ => Ordering::Greater,
        };
        Some(Self { sign, magnitude, digits: significant.trim_end_matches('0').into() })
    }

    fn compare(&self, other: &Self) -> Ordering {
        let by_size = (self.magnitude, &self.digits).cmp(&(other.magnitude, &other.digits));
        self.sign.cmp(&other.sign).then(match self.sign {
            Ordering::Greater => by_size,
            Ordering::Less => by_size.reverse(),
            Ordering::Equal => Ordering::Equal,
        })
    }
}
