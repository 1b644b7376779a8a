use crate::model::ReasoningEffort;

/// What a model's name says about the settings that it takes. Versions are major and minor.
///
/// A name that says nothing is taken for a current model.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Family {
    /// OpenAI's models that do not reason: those before GPT-5, and `gpt-5-chat`.
    EarlyGpt,
    /// The o-series and GPT from 5 on, with the effort that turns reasoning off, if one does.
    ReasoningGpt(Option<&'static str>),
    Claude((u32, u32)),
    /// xAI's models, but for those whose name says that they do not reason.
    ReasoningGrok,
    Gemini((u32, u32)),
    Unknown,
}

impl Family {
    pub(super) fn of(name: &str) -> Self {
        let after = |word| name.split_once(word).and_then(|(_, rest)| version(rest));
        if let Some(version) = after("claude-") {
            return Self::Claude(version);
        }
        if let Some(version) = after("gemini-") {
            return Self::Gemini(version);
        }
        if name.starts_with("grok-") && !name.contains("non-reasoning") {
            return Self::ReasoningGrok;
        }
        let numbered = |start| {
            name.strip_prefix(start).filter(|rest: &&str| rest.starts_with(char::is_numeric))
        };
        match numbered("gpt-").and_then(version) {
            Some((5, 0)) if name.contains("-chat") => Self::EarlyGpt,
            Some(version @ (5..=9, _)) => Self::ReasoningGpt(gpt_off(name, version)),
            Some(_) => Self::EarlyGpt,
            None if numbered("o").is_some() => Self::ReasoningGpt(None),
            None => Self::Unknown,
        }
    }

    pub(crate) fn is_early_gemini(self) -> bool {
        matches!(self, Self::Gemini(version) if version < (3, 0))
    }

    /// OpenAI's name for `effort` on this model, if the model has it.
    pub(crate) fn openai_effort(self, effort: ReasoningEffort) -> Option<&'static str> {
        match (self, effort) {
            (Self::EarlyGpt, _) => None,
            (Self::ReasoningGpt(off), ReasoningEffort::Off) => off,
            _ => Some(super::effort_name(effort)),
        }
    }

    /// OpenAI's reasoning models take a temperature only with their reasoning off, and Claude
    /// takes none from 4.7 on.
    pub(crate) fn takes_temperature(self, effort: Option<ReasoningEffort>) -> bool {
        match self {
            Self::ReasoningGpt(off) => off == Some("none") && effort == Some(ReasoningEffort::Off),
            Self::Claude(version) => version < (4, 7),
            _ => true,
        }
    }
}

fn gpt_off(name: &str, version: (u32, u32)) -> Option<&'static str> {
    let always_reasons = ["-pro", "-chat", "-astra"].iter().any(|line| name.contains(line))
        || name.contains("-codex") && version <= (5, 1)
        || name.contains("-sol") && version >= (6, 1);
    (!always_reasons).then_some(if version == (5, 0) { "minimal" } else { "none" })
}

/// The version in `sonnet-4-5-20250929`, `2.5-flash` or `4o`. Longer numbers are dates.
fn version(text: &str) -> Option<(u32, u32)> {
    let number = |word: &str| {
        let digits = word.split(|c: char| !c.is_ascii_digit()).next()?;
        digits.parse().ok().filter(|_| digits.len() <= 2)
    };
    let mut words = text.split(['-', '.']);
    let major = words.find_map(number)?;
    Some((major, words.next().and_then(number).unwrap_or(0)))
}
