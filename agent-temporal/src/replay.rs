//! Running the workflow over a history, with no server and no agent.

use temporalio_common::protos::temporal::api::history::v1::History;
use temporalio_sdk::workflow_replayer::{WorkflowReplayer, WorkflowReplayerOptions};
use tokio::runtime::Handle;
use tokio::sync::watch;

use crate::Error;
use crate::payload::Codec;
use crate::stored::Ending;
use crate::workflow::AgentRun;

/// How the run stands where `history` ends; `None` if it had not begun.
pub(crate) async fn replay(codec: &Codec, history: History) -> Result<Option<Ending>, Error> {
    let converter = codec.converter();
    let replaying = async move || {
        let witness = watch::Sender::new(None);
        let told = witness.clone();
        let options = WorkflowReplayerOptions::new()
            .data_converter(converter)
            .register_workflow_with_factory(move || AgentRun::witnessed(told.clone()))
            .map_err(Error::temporal)?;
        let replayer = WorkflowReplayer::new(options.build()).map_err(Error::temporal)?;
        replayer.replay_workflow(history.into()).await.map_err(Error::temporal)?;
        Ok(witness.send_replace(None))
    };
    // The SDK's replayer is not `Send`, and a large history keeps it busy for seconds.
    let replayed = tokio::task::spawn_blocking(|| Handle::current().block_on(replaying()));
    replayed.await.map_err(Error::temporal)?
}
