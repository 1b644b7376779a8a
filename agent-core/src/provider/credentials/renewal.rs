//! Keeps what a source gave, and asks the source once for all who need it at the same time.

use std::collections::VecDeque;
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::FutureExt as _;
use futures_util::future::{BoxFuture, WeakShared};
use secrecy::{ExposeSecret as _, SecretString};
use tokio::time::{Instant, timeout};

use super::Grant;
use crate::message::prefix;
use crate::model::{ModelError, ModelErrorKind};

/// How long before it expires a grant is renewed, unless that is over half its life.
const EARLY: Duration = Duration::from_secs(240);
const FETCH_TIMEOUT: Duration = Duration::from_secs(60);
/// Requests that were sent with earlier grants may still be under way.
const REMEMBERED_SECRETS: usize = 16;

type Fetch = Box<dyn Fn() -> BoxFuture<'static, anyhow::Result<Grant>> + Send + Sync>;
type Fetched = Result<Arc<Grant>, ModelError>;

pub(crate) struct Renewal {
    /// The AWS profile that the source names, which may name a region too.
    #[cfg_attr(not(feature = "bedrock"), allow(dead_code))]
    pub(crate) aws_profile: Option<String>,
    fetch: Fetch,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    held: Option<Held>,
    /// Whoever waits drives it, so it outlasts the request that began it, but not the last one.
    fetching: Option<WeakShared<BoxFuture<'static, Fetched>>>,
    secrets: VecDeque<SecretString>,
}

struct Held {
    grant: Arc<Grant>,
    since: Instant,
    /// The age at which to ask for another.
    renew_at: Duration,
}

impl Renewal {
    pub(super) fn new(aws_profile: Option<String>, fetch: Fetch) -> Self {
        Self { aws_profile, fetch, state: Mutex::default() }
    }

    /// A grant that has not expired.
    pub(crate) async fn grant(self: &Arc<Self>) -> Fetched {
        let fetching = {
            let mut state = self.state();
            let under_way = state.fetching.as_ref().and_then(WeakShared::upgrade);
            if let Some(held) = state.valid()
                && (under_way.is_some() || held.since.elapsed() < held.renew_at)
            {
                return Ok(held.grant.clone());
            }
            under_way.unwrap_or_else(|| {
                let fetching = self.clone().renew().boxed().shared();
                state.fetching = fetching.downgrade();
                fetching
            })
        };
        fetching.await
    }

    /// Drops a grant that a server has refused, unless another has taken its place.
    pub(crate) fn discard(&self, grant: &Arc<Grant>) {
        self.state().held.take_if(|held| Arc::ptr_eq(&held.grant, grant));
    }

    pub(crate) fn redact(&self, mut text: String) -> String {
        for secret in &self.state().secrets {
            text = text.replace(secret.expose_secret(), "[redacted]");
        }
        text
    }

    async fn renew(self: Arc<Self>) -> Fetched {
        let since = Instant::now();
        let fetched = self.ask().await.map_err(|problem| {
            let message = format!("no credentials: {}", prefix(&self.redact(problem), 2048));
            ModelError::new(ModelErrorKind::Authentication, message)
        });
        let mut state = self.state();
        state.fetching = None;
        match fetched {
            Ok(grant) => Ok(state.hold(grant, since)),
            Err(error) => {
                let Some(held) = state.valid() else { return Err(error) };
                // What we hold still serves. Try again when half of what is left of it has passed.
                let age = held.since.elapsed();
                held.renew_at = age + held.grant.lifetime.saturating_sub(age) / 2;
                let grant = held.grant.clone();
                drop(state);
                tracing::warn!(%error, "credentials that will soon expire were not renewed");
                Ok(grant)
            }
        }
    }

    async fn ask(&self) -> Result<Grant, String> {
        // A panic would reach every request that waits.
        let fetch = AssertUnwindSafe(async { (self.fetch)().await }).catch_unwind();
        match timeout(FETCH_TIMEOUT, fetch).await {
            Ok(Ok(fetched)) => fetched.map_err(|error| format!("{error:#}")),
            Ok(Err(_)) => Err("their source panicked".into()),
            Err(_) => Err(format!("their source gave nothing in {FETCH_TIMEOUT:?}")),
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn valid(&mut self) -> Option<&mut Held> {
        self.held.as_mut().filter(|held| held.since.elapsed() < held.grant.lifetime)
    }

    fn hold(&mut self, grant: Grant, since: Instant) -> Arc<Grant> {
        // Anything shorter is a placeholder, and would match ordinary words.
        for secret in grant.secrets.iter().filter(|secret| secret.expose_secret().len() >= 8) {
            self.secrets.push_front(secret.clone());
        }
        self.secrets.truncate(REMEMBERED_SECRETS);
        let renew_at = grant.lifetime - EARLY.min(grant.lifetime / 2);
        let grant = Arc::new(grant);
        self.held = Some(Held { grant: grant.clone(), since, renew_at });
        grant
    }
}
