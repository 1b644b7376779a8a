//! Lists, a page at a time.

use std::fmt;
use std::pin::Pin;
use std::str::FromStr;

use futures_util::future::BoxFuture;
use serde::{Deserialize, Serialize};

use crate::db::{Db, Tx};
use crate::error::{Error, Result};

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;

/// Gives at most so many items after a key, in the order of their keys.
type Fetch<T> = Box<dyn FnOnce(Tx, i64, i64) -> BoxFuture<'static, Result<Vec<T>>> + Send>;

/// A page that has not been fetched. Await it. Items come oldest first, unless its list says
/// otherwise.
///
/// ```
/// # async fn example(runs: agent_store::Runs) -> Result<(), agent_store::Error> {
/// let mut after = None;
/// loop {
///     let page = runs.waiting().after(after).limit(50).await?;
///     for question in page.items() {
///         println!("{}: {}", question.run_id(), question.call().name());
///     }
///     after = page.next();
///     if after.is_none() {
///         break;
///     }
/// }
/// # Ok(()) }
/// ```
#[must_use = "nothing is listed unless this is awaited"]
pub struct Listing<T> {
    db: Db,
    fetch: Fetch<T>,
    key: fn(&T) -> i64,
    after: Option<Cursor>,
    limit: usize,
}

impl<T> Listing<T> {
    pub(super) fn new<F>(
        db: &Db,
        key: fn(&T) -> i64,
        fetch: impl FnOnce(Tx, i64, i64) -> F + Send + 'static,
    ) -> Self
    where
        F: Future<Output = Result<Vec<T>>> + Send + 'static,
    {
        let fetch: Fetch<T> = Box::new(|tx, after, limit| Box::pin(fetch(tx, after, limit)));
        Self { db: db.clone(), fetch, key, after: None, limit: DEFAULT_LIMIT }
    }

    /// Goes on from [the end](Page::next) of an earlier page.
    pub fn after(self, cursor: impl Into<Option<Cursor>>) -> Self {
        Self { after: cursor.into(), ..self }
    }

    /// Sets the size of the page, from 1 to 1,000. The default is 100.
    pub fn limit(self, items: usize) -> Self {
        Self { limit: items.clamp(1, MAX_LIMIT), ..self }
    }
}

impl<T: Send + 'static> IntoFuture for Listing<T> {
    type Output = Result<Page<T>, Error>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        let Self { db, fetch, key, after, limit } = self;
        Box::pin(async move {
            let after = after.map_or(0, |cursor| cursor.0);
            // One more tells whether there is another page.
            let mut items = db.read(move |tx| fetch(tx, after, limit as i64 + 1)).await?;
            let has_more = items.len() > limit;
            items.truncate(limit);
            let next = items.last().filter(|_| has_more).map(|last| Cursor(key(last)));
            Ok(Page { items, next })
        })
    }
}

impl<T> fmt::Debug for Listing<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut listing = f.debug_struct("Listing");
        listing.field("after", &self.after).field("limit", &self.limit).finish_non_exhaustive()
    }
}

/// A part of a list.
#[derive(Debug, Clone)]
pub struct Page<T> {
    items: Vec<T>,
    next: Option<Cursor>,
}

impl<T> Page<T> {
    /// What is on it.
    pub fn items(&self) -> &[T] {
        &self.items
    }

    /// Where the next page begins; `None` if this is the last.
    pub fn next(&self) -> Option<Cursor> {
        self.next
    }
}

impl<T> IntoIterator for Page<T> {
    type Item = T;
    type IntoIter = std::vec::IntoIter<T>;

    fn into_iter(self) -> Self::IntoIter {
        self.items.into_iter()
    }
}

/// A place in a list, which holds while items come and go. As text, it can be part of a link.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Cursor(i64);

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for Cursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        text.parse().map(Self).map_err(|_| Error::setup("that is no cursor of a page"))
    }
}

impl From<Cursor> for String {
    fn from(cursor: Cursor) -> Self {
        cursor.to_string()
    }
}

impl TryFrom<String> for Cursor {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}
