/// A line of models, as far as they differ in what Converse may send them.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Line {
    Claude,
    Nova,
    Mistral,
    Llama,
    GptOss,
    Qwen,
    Other,
}

/// What is in the ids of each line, whatever profile or ARN stands before it.
const SIGNS: [(&str, Line); 6] = [
    ("claude", Line::Claude),
    ("nova", Line::Nova),
    ("mistral", Line::Mistral),
    ("llama", Line::Llama),
    ("gpt-oss", Line::GptOss),
    ("qwen", Line::Qwen),
];

impl Line {
    pub(crate) fn of(model: &str) -> Self {
        SIGNS.iter().find(|(sign, _)| model.contains(sign)).map_or(Self::Other, |(_, line)| *line)
    }

    /// What is stored with its reasoning.
    pub(super) fn name(self) -> &'static str {
        SIGNS.iter().find(|(_, line)| *line == self).map_or("", |(sign, _)| sign)
    }

    /// Whether it takes cache points, a result's status, images in a result and text beside one.
    pub(super) fn takes_all_blocks(self) -> bool {
        matches!(self, Self::Claude | Self::Nova)
    }
}
