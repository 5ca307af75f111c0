//! Who listens to which channel, and the sending of messages.
//!
//! A message is encoded once and shared by its receivers. Globs are matched outside the lock, since
//! that can take long.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use kist_commands::{Protocol, Reply, glob_matches};
use parking_lot::Mutex;

use crate::client::{Client, ClientId};
use crate::connection::cost;

/// What a subscription names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Listen {
    Channel,
    Pattern,
}

type Listeners = HashMap<Arc<[u8]>, BTreeMap<ClientId, Arc<Client>>>;

#[derive(Debug, Default)]
pub(crate) struct Hub(Mutex<Tables>);

#[derive(Debug, Default)]
struct Tables {
    /// By [`Listen`].
    listeners: [Listeners; 2],
    /// The patterns again, for publishers to take along.
    patterns: Arc<BTreeSet<Arc<[u8]>>>,
}

impl Hub {
    pub(crate) fn subscribe(&self, listen: Listen, name: &[u8], client: &Arc<Client>) {
        let (mut tables, name) = (self.0.lock(), Arc::<[u8]>::from(name));
        if listen == Listen::Pattern && !tables.patterns.contains(&name) {
            Arc::make_mut(&mut tables.patterns).insert(name.clone());
        }
        let listeners = tables.listeners[listen as usize].entry(name).or_default();
        listeners.insert(client.id, client.clone());
    }

    pub(crate) fn unsubscribe(&self, listen: Listen, name: &[u8], client: ClientId) {
        let mut tables = self.0.lock();
        let Some(listeners) = tables.listeners[listen as usize].get_mut(name) else { return };
        listeners.remove(&client);
        if listeners.is_empty() {
            tables.listeners[listen as usize].remove(name);
            if listen == Listen::Pattern {
                Arc::make_mut(&mut tables.patterns).remove(name);
            }
        }
    }

    /// Gives the number of receivers. One with over `limit_bytes` waiting is dismissed.
    pub(crate) fn publish(&self, channel: &[u8], payload: &[u8], limit_bytes: usize) -> usize {
        let patterns = self.0.lock().patterns.clone();
        let pattern_bytes: usize = patterns.iter().map(|pattern| pattern.len()).sum();
        let matching: Vec<_> = cost::matching(pattern_bytes, channel.len(), || {
            patterns.iter().filter(|pattern| glob_matches(pattern, channel)).collect()
        });
        let tables = self.0.lock();
        let send = |listen: Listen, name: &[u8], start: &[&[u8]]| {
            let Some(listeners) = tables.listeners[listen as usize].get(name) else { return 0 };
            let words = start.iter().copied().chain([channel, payload]);
            let mut message = Vec::new();
            Reply::Array(words.map(Reply::bulk).collect()).encode(Protocol::Resp2, &mut message);
            let message = message.into();
            for client in listeners.values() {
                client.post(&message, limit_bytes);
            }
            listeners.len()
        };
        let by_pattern = |name: &Arc<[u8]>| send(Listen::Pattern, name, &[b"pmessage", name]);
        send(Listen::Channel, channel, &[b"message"])
            + matching.into_iter().map(by_pattern).sum::<usize>()
    }

    pub(crate) fn channels(&self) -> Vec<Arc<[u8]>> {
        self.0.lock().listeners[Listen::Channel as usize].keys().cloned().collect()
    }

    /// How many channels or patterns have a listener.
    pub(crate) fn count(&self, listen: Listen) -> usize {
        self.0.lock().listeners[listen as usize].len()
    }

    pub(crate) fn count_listeners(&self, channel: &[u8]) -> usize {
        self.0.lock().listeners[Listen::Channel as usize].get(channel).map_or(0, BTreeMap::len)
    }
}
