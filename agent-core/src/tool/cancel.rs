use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use tokio::task::unconstrained;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

/// Awaits `work`, or gives `None` when `token` is cancelled.
///
/// `work` is always polled once after the cancellation. Whatever ends at once on seeing it, as a
/// run inside a tool does, so gets to hand back its result.
pub(crate) async fn until_cancelled<F: Future + Unpin>(
    token: &CancellationToken,
    mut work: F,
) -> Option<F::Output> {
    let mut cancelled = pin!(token.cancelled());
    std::future::poll_fn(|cx| match cancelled.as_mut().poll(cx) {
        Poll::Pending => pin!(&mut work).poll(cx).map(Some),
        Poll::Ready(()) => match pin!(unconstrained(&mut work)).poll(cx) {
            Poll::Ready(output) => Poll::Ready(Some(output)),
            Poll::Pending => Poll::Ready(None),
        },
    })
    .await
}

/// Awaits `work`, which has `grace` to finish once `cancel` is cancelled.
pub(crate) async fn within_grace<F: Future + Unpin>(
    cancel: &CancellationToken,
    grace: Duration,
    mut work: F,
) -> Option<F::Output> {
    match until_cancelled(cancel, &mut work).await {
        Some(output) => Some(output),
        None => timeout(grace, work).await.ok(),
    }
}
