//! The refusals that a change to the request can overcome, by what servers say in them.

use crate::provider::Quirk;

#[derive(Clone, Copy)]
pub(super) enum Cure {
    /// The model has this quirk, in every conversation.
    Quirk(Quirk),
    /// These messages go without their images.
    Images(Suspects),
    /// The messages so far go without their reasoning and signatures.
    Reasoning,
}

/// A server seldom says which image it refuses, so these are tried in turn.
#[derive(Clone, Copy)]
pub(super) enum Suspects {
    Newest,
    Older,
    All,
}

pub(super) struct Remedy {
    /// In lower case. Any one will do, and ` & ` joins words that must all be there.
    signs: &'static [&'static str],
    pub(super) cure: Cure,
    pub(super) warning: &'static str,
}

impl Remedy {
    pub(super) fn answers(&self, complaint: &str) -> bool {
        self.signs.iter().any(|sign| sign.split(" & ").all(|word| complaint.contains(word)))
    }
}

const fn images(suspects: Suspects) -> Remedy {
    Remedy { signs: &["image"], cure: Cure::Images(suspects), warning: "an image was refused" }
}

/// In the order in which they are tried. A remedy that would not change the request is passed over.
pub(super) const REMEDIES: [Remedy; 15] = [
    Remedy {
        signs: &["bound to a different conversation"],
        cure: Cure::Quirk(Quirk::BoundThinking),
        warning: "earlier reasoning was dropped, because what came before it has changed",
    },
    Remedy {
        signs: &["missing a thought_signature", "missing a `thought_signature`"],
        cure: Cure::Quirk(Quirk::SignedCalls),
        warning: "the server needs signed calls, so those without a signature got a stand-in",
    },
    Remedy {
        signs: &[
            "reasoning_content & passed back",
            "reasoning_content & missing",
            "reasoning_content & required",
        ],
        cure: Cure::Quirk(Quirk::ReasoningInEveryAnswer),
        warning: "the server needs reasoning in every answer, so those without got an empty one",
    },
    Remedy {
        signs: UNKNOWN_FIELD,
        cure: Cure::Quirk(Quirk::KnownFieldsOnly),
        warning: "the server refuses parts of its own answers, so unknown ones were left out",
    },
    Remedy {
        signs: &[
            "reasoning_content & unsupported",
            "reasoning_content & not permitted",
            "reasoning_content & not allowed",
            "reasoning' is unsupported",
        ],
        cure: Cure::Quirk(Quirk::NoReasoningEcho),
        warning: "the server takes no earlier reasoning, so it was left out",
    },
    Remedy {
        signs: &[
            "encrypted",
            "decrypt",
            "signature & think",
            "signature & thought",
            "signature & reasoning",
            "invalid signature",
            "invalid `signature`",
            "thinking & block",
            "reasoning & item",
            "reasoning_details",
            "'rs_",
        ],
        cure: Cure::Reasoning,
        warning: "the server refused earlier reasoning",
    },
    Remedy {
        signs: &[
            "support image input",
            "image input is not supported",
            "image inputs are not supported",
            "model does not support images",
            "image_url is only supported by certain models",
            "unknown variant `image_url`",
            "not a multimodal model",
            "does not support multimodal",
            "does not support vision",
            "content must be a string",
        ],
        cure: Cure::Quirk(Quirk::NoImages),
        warning: "the model takes no images",
    },
    images(Suspects::Newest),
    images(Suspects::Older),
    images(Suspects::All),
    Remedy {
        signs: &["prefill", "last role", "must end with a user", "last message & user"],
        cure: Cure::Quirk(Quirk::NoPrefill),
        warning: "the conversation must end with the user, so the model was asked to go on",
    },
    Remedy {
        signs: &[
            "role",
            "alternat",
            "consecutive",
            "successive",
            "turn comes immediately",
            "start with a user",
        ],
        cure: Cure::Quirk(Quirk::AlternatingRoles),
        warning: "the server is strict about turns, so the conversation was mended for it",
    },
    Remedy {
        signs: &["pattern"],
        cure: Cure::Quirk(Quirk::AnchoredPatterns),
        warning: "the server refuses some patterns, so they were sent as descriptions",
    },
    Remedy {
        signs: &[
            "tool & response_format",
            "tool & response format",
            "tool & response type",
            "tool & json mode",
            "function calling & response mime type",
            "both json_schema and grammar",
        ],
        cure: Cure::Quirk(Quirk::NoSchemaBesideTools),
        warning: "the server refused an output schema beside tools",
    },
    Remedy {
        signs: &["toolconfig", "tools"],
        cure: Cure::Quirk(Quirk::CallsNeedTools),
        warning: "the server refuses calls in a request without tools, so they were sent as text",
    },
];

const UNKNOWN_FIELD: &[&str] = &[
    "not permitted",
    "unknown parameter",
    "unknown field",
    "unknown name",
    "unknown variant",
    "unrecognized",
    "additional propert",
    "is unsupported",
    "does not match any of the expected tags",
    "invalid value & supported values",
];
