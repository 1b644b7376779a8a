//! Models behind HTTP APIs.
//!
//! All in this module needs the feature `providers`, which is on by default.
//!
//! [`from_name`] gives a model of a known vendor. [`OpenAiChat`], [`OpenAiResponses`],
//! [`Anthropic`] and [`Gemini`] speak their protocol to any server. All are an [`HttpModel`], and
//! have its settings. [`Fallback`] tries several models in turn. [`Credentials`] are for tokens that
//! expire, as on the clouds.

mod anthropic;
mod chat;
mod cloud;
mod converse;
mod credentials;
mod fallback;
mod gemini;
mod http;
mod model;
mod responses;
mod rule;
mod table;
mod vendor;
mod wire;

pub use credentials::{AccessToken, Credentials};
pub use fallback::Fallback;
pub use model::{Anthropic, Gemini, HttpModel, OpenAiChat, OpenAiResponses};
/// The HTTP library, for [`HttpModel::http_client`]. Its version may change in any release.
pub use reqwest;
pub use rule::ModelRule;
pub use table::{Vendors, from_name};
pub use vendor::{Protocol, Quirk, Vendor};
