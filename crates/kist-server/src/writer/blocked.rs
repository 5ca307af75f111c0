//! The clients that wait for an element, in the order in which they came.

use std::collections::{BTreeSet, HashMap};
use std::ops::Bound;
use std::sync::Arc;
use std::time::Duration;

use kist_commands::{Blocked, Reply, Request, Session};
use kistdb::{KeyspaceId, Kind};
use tokio::sync::oneshot;

use crate::client::Client;
use crate::script::Script;

/// A waiter's place in line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Ticket(u64);

/// The connection's end of a wait.
#[derive(Debug)]
pub(crate) struct Wait {
    pub(crate) ticket: Ticket,
    pub(crate) timeout: Option<Duration>,
    pub(crate) timeout_reply: Reply,
    pub(crate) served: oneshot::Receiver<Reply>,
}

/// The writer's end of a wait.
#[derive(Debug)]
pub(super) struct Waiter {
    /// The one command.
    pub(super) script: Script,
    pub(super) session: Session,
    pub(super) client: Arc<Client>,
    pub(super) kind: Kind,
    pub(super) sender: oneshot::Sender<Reply>,
    ticket: Ticket,
    keys: Vec<Vec<u8>>,
}

#[derive(Debug, Default)]
pub(super) struct Waiters {
    by_ticket: HashMap<Ticket, Waiter>,
    /// A line for each keyspace in which the key is waited for.
    by_key: HashMap<Vec<u8>, BTreeSet<(KeyspaceId, Ticket)>>,
    last: Ticket,
}

impl Waiters {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.by_ticket.is_empty()
    }

    pub(super) fn add(
        &mut self,
        request: Request<'_>,
        session: Session,
        client: Arc<Client>,
        blocked: Blocked,
    ) -> Wait {
        let Blocked { keys, kind, timeout, timeout_reply, .. } = blocked;
        self.last.0 += 1;
        let (ticket, mut script, (sender, served)) =
            (self.last, Script::default(), oneshot::channel());
        script.push(request);
        self.insert(Waiter { script, session, client, kind, sender, ticket, keys });
        Wait { ticket, timeout, timeout_reply, served }
    }

    /// Puts a waiter in the place that its ticket gives it.
    pub(super) fn insert(&mut self, waiter: Waiter) {
        for key in &waiter.keys {
            let place = (waiter.session.keyspace(), waiter.ticket);
            self.by_key.entry(key.clone()).or_default().insert(place);
        }
        self.by_ticket.insert(waiter.ticket, waiter);
    }

    pub(super) fn remove(&mut self, ticket: Ticket) -> Option<Waiter> {
        let waiter = self.by_ticket.remove(&ticket)?;
        for key in &waiter.keys {
            let Some(line) = self.by_key.get_mut(key) else { continue };
            line.remove(&(waiter.session.keyspace(), ticket));
            if line.is_empty() {
                self.by_key.remove(key);
            }
        }
        Some(waiter)
    }

    pub(super) fn wait_for(&self, key: &[u8]) -> bool {
        self.by_key.contains_key(key)
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = &[u8]> {
        self.by_key.keys().map(Vec::as_slice)
    }

    /// The first waiter for `key` whose place is after `after`.
    pub(super) fn next(&self, key: &[u8], after: Place) -> Option<(Place, &Waiter)> {
        let rest = (Bound::Excluded((after.keyspace, after.ticket)), Bound::Unbounded);
        let &(keyspace, ticket) = self.by_key.get(key)?.range(rest).next()?;
        Some((Place { keyspace, ticket }, self.by_ticket.get(&ticket)?))
    }
}

/// A position among the waiters for one key. The default is before them all.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Place {
    pub(super) keyspace: KeyspaceId,
    pub(super) ticket: Ticket,
}

impl Place {
    /// After every waiter of this keyspace.
    pub(super) fn end_of_line(self) -> Self {
        Self { ticket: Ticket(u64::MAX), ..self }
    }
}
