use std::collections::VecDeque;
use std::task::{Context, Poll};

use futures_util::StreamExt as _;
use futures_util::future::BoxFuture;
use futures_util::stream::FuturesUnordered;

use crate::run::machine::Report;

/// The effects that are being performed.
#[derive(Default)]
pub(in crate::run) struct Running<'a> {
    /// Mostly there is one. `FuturesUnordered` would allocate for it, and wake the task once more
    /// after each time that it has to wait.
    first: Option<BoxFuture<'a, Report>>,
    others: Option<FuturesUnordered<BoxFuture<'a, Report>>>,
}

impl<'a> Running<'a> {
    pub(in crate::run) fn is_empty(&self) -> bool {
        self.first.is_none() && self.others.as_ref().is_none_or(FuturesUnordered::is_empty)
    }

    pub(in crate::run) fn push(&mut self, effect: BoxFuture<'a, Report>) {
        if self.is_empty() {
            self.first = Some(effect);
        } else {
            self.others.get_or_insert_default().push(effect);
        }
    }

    /// Moves the reports that are ready to `arrived`.
    pub(in crate::run) fn poll_into(
        &mut self,
        arrived: &mut VecDeque<Report>,
        cx: &mut Context<'_>,
    ) {
        if let Some(Poll::Ready(report)) = self.first.as_mut().map(|it| it.as_mut().poll(cx)) {
            self.first = None;
            arrived.push_back(report);
        }
        let Some(others) = self.others.as_mut().filter(|others| !others.is_empty()) else { return };
        while let Poll::Ready(Some(report)) = others.poll_next_unpin(cx) {
            arrived.push_back(report);
        }
    }
}
