use std::collections::BTreeSet;
use std::error::Error;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use async_trait::async_trait;

use crate::tool::lock;

type Claimed = Result<bool, Box<dyn Error + Send + Sync>>;

/// The record that keeps an approval from being used twice.
///
/// A [`Chat`](super::Chat) has one in memory. [Several processes](super::Chat::across_processes)
/// need one that they share, such as a table with a unique key, or Redis's `SET id 1 NX EXAT ..`.
#[async_trait]
pub trait UsedApprovals: Send + Sync + 'static {
    /// Records `id`, and says whether it was new. Of any number of claims of one id, even at the
    /// same moment, only one may be answered `true`.
    ///
    /// The id can be forgotten once every server's clock has passed `expires_at`.
    ///
    /// # Errors
    /// If the record cannot be reached. Nothing runs then.
    async fn claim(
        &self,
        id: &str,
        expires_at: SystemTime,
    ) -> Result<bool, Box<dyn Error + Send + Sync>>;
}

macro_rules! forward_used_approvals {
    ($($pointer:ident),*) => {$(
        #[async_trait]
        impl<U: UsedApprovals + ?Sized> UsedApprovals for $pointer<U> {
            async fn claim(&self, id: &str, expires_at: SystemTime) -> Claimed {
                (**self).claim(id, expires_at).await
            }
        }
    )*};
}

forward_used_approvals!(Arc, Box);

/// An id always comes with the same expiry, so one ordered set both finds and forgets.
#[derive(Default)]
pub(super) struct InMemory(Mutex<BTreeSet<(SystemTime, String)>>);

#[async_trait]
impl UsedApprovals for InMemory {
    async fn claim(&self, id: &str, expires_at: SystemTime) -> Claimed {
        let mut used = lock(&self.0);
        let now = SystemTime::now();
        while used.first().is_some_and(|(expired, _)| *expired <= now) {
            used.pop_first();
        }
        Ok(used.insert((expires_at, id.into())))
    }
}
