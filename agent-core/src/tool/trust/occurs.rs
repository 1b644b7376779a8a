//! Whether a value stands in a text as a whole, and not as part of a longer word or number.

use serde_json::{Number, Value};

use crate::message::Content;

/// The ways in which one string or number may be written.
pub(super) struct Spellings(Vec<String>);

impl Spellings {
    pub(super) fn of(value: &Value) -> Self {
        Self(match value {
            Value::String(text) => vec![text.clone()],
            Value::Number(number) => of_number(number),
            // `true` stands in too many texts to mean anything.
            _ => Vec::new(),
        })
    }

    pub(super) fn plain(&self) -> &str {
        self.0.first().map_or("", String::as_str)
    }

    pub(super) fn occur_in(&self, piece: &Content) -> bool {
        match piece {
            Content::Text(text) => self.occur_in_text(text),
            Content::Json(json) => json.parse().is_ok_and(|value| self.occur_in_json(&value)),
            _ => false,
        }
    }

    pub(super) fn occur_in_json(&self, value: &Value) -> bool {
        match value {
            Value::String(text) => self.0.contains(text) || self.occur_in_text(text),
            Value::Number(number) => of_number(number).iter().any(|it| self.0.contains(it)),
            Value::Array(items) => items.iter().any(|item| self.occur_in_json(item)),
            Value::Object(fields) => {
                fields.iter().any(|(key, field)| self.0.contains(key) || self.occur_in_json(field))
            }
            Value::Bool(_) | Value::Null => false,
        }
    }

    fn occur_in_text(&self, text: &str) -> bool {
        self.0.iter().filter(|it| it.contains(char::is_alphanumeric)).any(|value| {
            text.match_indices(value).any(|(at, _)| {
                begins_there(&text[..at], value) && ends_there(value, &text[at + value.len()..])
            })
        })
    }
}

fn of_number(number: &Number) -> Vec<String> {
    let exact = number.to_string();
    let plain = exact.strip_suffix(".0").unwrap_or(&exact);
    let (whole, fraction) = plain.split_once('.').unwrap_or((plain, ""));
    let digits = whole.trim_start_matches('-');
    let mut grouped = whole.to_owned();
    for at in (1..digits.len().div_ceil(3)).map(|group| whole.len() - 3 * group) {
        grouped.insert(at, ',');
    }
    let mut spellings = vec![plain.to_owned()];
    if !plain.contains('e') {
        let point = if fraction.is_empty() { "" } else { "." };
        spellings.push(format!("{grouped}{point}{fraction}"));
        spellings.extend([whole, &grouped].map(|whole| format!("{whole}.{fraction:0<2}")));
    }
    spellings
}

/// Chinese and Japanese put no space around a number or a Latin word.
pub(super) fn is_unspaced(letter: char) -> bool {
    matches!(letter, '\u{3040}'..='\u{9fff}')
}

/// Whether a word that has `edge` as its last or first letter goes on into `beyond`. It does so across
/// the signs of addresses, paths and numbers.
fn goes_on(edge: Option<char>, beyond: impl Iterator<Item = char>) -> bool {
    let is_word = |letter: char| {
        // Accents and the vowels of many scripts are not alphanumeric, and belong to their word.
        let is_joined = matches!(letter, '_' | '\u{300}'..='\u{36f}' | '\u{200b}'..='\u{200d}');
        is_joined
            || letter.is_alphanumeric() && (!is_unspaced(letter) || edge.is_some_and(is_unspaced))
    };
    let is_sign = |letter: &char| ".,-+@/\\:'’=#&%~?*".contains(*letter);
    beyond.skip_while(is_sign).take(1).any(is_word)
}

fn begins_there(before: &str, value: &str) -> bool {
    // As in `to:bob`, but not in `12:30`.
    let is_labelled =
        before.strip_suffix([':', '=']).is_some_and(|it| it.ends_with(char::is_alphabetic));
    let is_signed_or_rooted = before.ends_with(['-', '−', '.', '/', '\\', '~', '@']);
    let is_later_group = before.strip_suffix([' ', '\u{a0}', '\u{202f}']).is_some_and(|it| {
        let group = it.rsplit(|letter: char| !letter.is_alphanumeric() && letter != '-').next();
        group.is_some_and(|it| is_digits(it, 1..=3)) && is_digits(first_word(value), 3..=3)
    });
    let continues = goes_on(value.chars().next(), before.chars().rev());
    is_labelled || !(is_signed_or_rooted || is_later_group || continues)
}

fn ends_there(value: &str, after: &str) -> bool {
    let is_earlier_group = after.strip_prefix([' ', '\u{a0}', '\u{202f}']).is_some_and(|it| {
        value.split(' ').all(|it| is_digits(it, 1..=3)) && is_digits(first_word(it), 3..=3)
    });
    let is_possessive = ["'s", "’s"]
        .iter()
        .any(|it| after.strip_prefix(it).is_some_and(|it| first_word(it).is_empty()));
    is_possessive || !(is_earlier_group || goes_on(value.chars().next_back(), after.chars()))
}

fn first_word(text: &str) -> &str {
    text.split(|letter: char| !letter.is_alphanumeric()).next().unwrap_or_default()
}

fn is_digits(text: &str, count: std::ops::RangeInclusive<usize>) -> bool {
    count.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
}
