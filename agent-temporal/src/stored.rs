//! What stands in Temporal's history. Every later release must read it, and replay it alike.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use agent_core::message::{CallId, Content, History};
use agent_core::run::{Decision, End, Machine, Report, Snapshot};
use agent_core::tool::Metadata;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use temporalio_common::data_converters::{
    PayloadConversionError, SerializationContext, TemporalDeserializable, TemporalSerializable,
};
use temporalio_common::protos::temporal::api::common::v1::Payload;

use crate::payload::labelled;

pub(crate) const FORMAT: u32 = 1;

/// The type of an activity's failure that counts as the loss of its worker.
pub(crate) const WORKER_DROPPED: &str = "agent.worker_dropped";

/// The type of the workflow's failure when nothing of the run has happened.
pub(crate) const NEVER_BEGAN: &str = "agent.never_began";

pub(crate) type Decisions = Vec<(CallId, Decision)>;

/// The workflow's input.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Launch {
    pub(crate) version: u32,
    pub(crate) target: Target,
    pub(crate) approval_timeout: Option<Duration>,
    pub(crate) origin: Origin,
}

impl Launch {
    /// The input of a run's next workflow.
    pub(crate) fn continued(
        target: Target,
        approval_timeout: Option<Duration>,
        begun: Begun,
        deadlines: Deadlines,
    ) -> Self {
        let origin = Origin::Continued { begun: Box::new(begun), deadlines };
        Self { version: FORMAT, target, approval_timeout, origin }
    }
}

/// Which agent runs, and what its deps are made from.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Target {
    pub(crate) agent: String,
    pub(crate) input: Box<RawValue>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Origin {
    New(Opening),
    /// An earlier workflow of the run grew too long.
    Continued {
        begun: Box<Begun>,
        deadlines: Deadlines,
    },
}

/// The input of the activity `begin`.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Opening {
    /// To go on from. Without it, the run begins with `history` and `prompt`.
    pub(crate) snapshot: Option<Snapshot>,
    /// For calls of the snapshot.
    pub(crate) decisions: Decisions,
    pub(crate) history: History,
    pub(crate) prompt: Vec<Content>,
    pub(crate) metadata: Metadata,
}

/// The result of `begin`: all that the workflow must know of the agent and its workers.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Begun {
    pub(crate) machine: Machine,
    pub(crate) heartbeat_timeout: Duration,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Deadlines {
    pub(crate) run: Option<SystemTime>,
    pub(crate) step: Option<SystemTime>,
    /// By call id.
    pub(crate) approvals: BTreeMap<String, SystemTime>,
}

/// The result of an activity that was to perform an effect.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Performed {
    Done {
        report: Report,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        output: Option<Output>,
        /// Why the call is unfinished, if a save point of its inner run could not be saved.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        unsaved: Option<String>,
    },
    /// Nothing of it happened, so it can safely be tried again.
    NotBegun(String),
}

/// The signal with which an activity saves its inner run.
#[derive(Serialize, Deserialize)]
pub(crate) struct Interim {
    pub(crate) id: InterimId,
    pub(crate) report: Report,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct InterimId {
    pub(crate) effect: u32,
    /// Counts the effect's interim reports.
    pub(crate) number: u32,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum InterimAnswer {
    Saved,
    /// It was saved, but the activity should end, so that the run can continue as new.
    GiveWay,
    Refused,
}

/// The run's output. It is wrapped, so that a `null` is not taken for none.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Output {
    pub(crate) json: Box<RawValue>,
}

/// How the run ended. The workflow gives `None` in its place if no payload can hold it.
#[derive(Serialize, Deserialize)]
pub(crate) struct Ending {
    pub(crate) machine: Machine,
    pub(crate) end: End,
    pub(crate) output: Option<Output>,
}

/// A JSON payload. The SDK's own converter reads by way of `serde_json::Value`, which would round
/// long numbers and respell arguments that must reach the provider again as they came.
#[derive(Clone)]
pub(crate) struct Json<T>(pub(crate) T);

impl<T: Serialize> TemporalSerializable for Json<T> {
    fn to_payload(&self, _: &SerializationContext<'_>) -> Result<Payload, PayloadConversionError> {
        let data = serde_json::to_vec(&self.0).map_err(conversion_error)?;
        Ok(labelled(b"json/plain", data))
    }
}

impl<T: DeserializeOwned> TemporalDeserializable for Json<T> {
    fn from_payload(
        _: &SerializationContext<'_>,
        payload: Payload,
    ) -> Result<Self, PayloadConversionError> {
        serde_json::from_slice(&payload.data).map(Self).map_err(conversion_error)
    }
}

/// Fails for a value that nests too deeply to be read again.
pub(crate) fn reads_back<T: Serialize + DeserializeOwned>(value: &T) -> serde_json::Result<()> {
    serde_json::from_slice::<T>(&serde_json::to_vec(value)?).map(drop)
}

fn conversion_error(error: serde_json::Error) -> PayloadConversionError {
    PayloadConversionError::EncodingError(error.into())
}
