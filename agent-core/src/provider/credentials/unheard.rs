//! At the levels `DEBUG` and `TRACE`, the clouds' crates log what they send, sign and receive,
//! secrets included. So their code runs under a subscriber that hears nothing.

use std::sync::LazyLock;

use tracing::instrument::WithSubscriber as _;
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::{Dispatch, Event, Metadata, Subscriber};

pub(super) async fn unheard<T>(work: impl Future<Output = T>) -> T {
    match deaf() {
        Some(deaf) => work.with_subscriber(deaf.clone()).await,
        None => work.await,
    }
}

#[cfg(feature = "bedrock")]
pub(super) fn unheard_now<T>(work: impl FnOnce() -> T) -> T {
    match deaf() {
        Some(deaf) => tracing::dispatcher::with_default(deaf, work),
        None => work(),
    }
}

/// `None` if nobody listens that closely. Setting any subscriber, however briefly, would stop
/// `tracing` from passing events on to `log` in the whole process.
fn deaf() -> Option<&'static Dispatch> {
    // Not `Dispatch::none()`: a callsite that is first met under that stays off for everyone.
    static DEAF: LazyLock<Dispatch> = LazyLock::new(|| Dispatch::new(Deaf));
    (LevelFilter::current() >= LevelFilter::DEBUG).then(|| &*DEAF)
}

struct Deaf;

impl Subscriber for Deaf {
    fn enabled(&self, _: &Metadata<'_>) -> bool {
        false
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(LevelFilter::OFF)
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn event(&self, _: &Event<'_>) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}
