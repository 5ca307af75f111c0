//! Subscribing, publishing, and `PUBSUB`.
#![expect(clippy::unnecessary_wraps, reason = "the table of subcommands fixes the signature")]

use std::collections::BTreeSet;

use kist_commands::{Reply, glob_matches};

use super::subcommands::misuse;
use super::{Arguments, Outcome, count, refusal};
use crate::client::ClientId;
use crate::connection::{Dialog, cost};
use crate::pubsub::{Hub, Listen};

/// What one client listens to.
#[derive(Debug, Default)]
pub(crate) struct Subscriptions {
    /// By [`Listen`].
    names: [BTreeSet<Vec<u8>>; 2],
    bytes: usize,
    ever: bool,
}

impl Subscriptions {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.names[0].len() + self.names[1].len()
    }

    pub(crate) fn memory_bytes(&self) -> usize {
        self.bytes
    }

    /// Of channels, and of patterns.
    pub(crate) fn counts(&self) -> (usize, usize) {
        (self.names[Listen::Channel as usize].len(), self.names[Listen::Pattern as usize].len())
    }

    #[inline]
    pub(crate) fn may_have_messages(&self) -> bool {
        self.ever
    }

    pub(crate) fn clear(&mut self, hub: &Hub, client: ClientId) {
        for listen in [Listen::Channel, Listen::Pattern] {
            for name in std::mem::take(&mut self.names[listen as usize]) {
                hub.unsubscribe(listen, &name, client);
            }
        }
        self.bytes = 0;
    }
}

/// What the tables spend on a subscription.
fn size(name: &[u8]) -> usize {
    512 + 2 * name.len()
}

pub(super) fn subscribe(dialog: &mut Dialog, listen: Listen, names: Arguments<'_>) {
    let limit = dialog.shared.config.limits.request_bytes;
    if dialog.subscriptions.bytes + names.iter().map(|name| size(name)).sum::<usize>() > limit {
        let error = refusal!("the subscriptions are over the limit of {limit} bytes");
        return dialog.output.reply(error);
    }
    dialog.subscriptions.ever = true;
    for &name in names {
        if dialog.subscriptions.names[listen as usize].insert(name.to_vec()) {
            dialog.subscriptions.bytes += size(name);
            dialog.shared.hub.subscribe(listen, name, &dialog.client);
        }
        confirm(dialog, listen, "subscribe", Reply::bulk(name));
    }
}

pub(super) fn unsubscribe(dialog: &mut Dialog, listen: Listen, names: Arguments<'_>) {
    let names: Vec<_> = match names {
        [] => dialog.subscriptions.names[listen as usize].iter().cloned().collect(),
        _ => names.iter().map(|name| name.to_vec()).collect(),
    };
    if names.is_empty() {
        confirm(dialog, listen, "unsubscribe", Reply::Null);
    }
    for name in names {
        if dialog.subscriptions.names[listen as usize].remove(&name) {
            dialog.subscriptions.bytes -= size(&name);
            dialog.shared.hub.unsubscribe(listen, &name, dialog.client.id);
        }
        // After the confirmation, a client would take a message for the reply to its next command.
        dialog.collect_messages(usize::MAX);
        confirm(dialog, listen, "unsubscribe", Reply::Bulk(name));
    }
}

fn confirm(dialog: &mut Dialog, listen: Listen, verb: &str, name: Reply) {
    let verb =
        Reply::bulk(if listen == Listen::Pattern { format!("p{verb}") } else { verb.into() });
    dialog.output.reply(Reply::Push(vec![verb, name, count(dialog.subscriptions.len())]));
}

pub(super) fn publish(dialog: &mut Dialog, channel: &[u8], payload: &[u8]) -> Reply {
    let limit = dialog.shared.config.limits.message_bytes;
    let receivers = dialog.shared.hub.publish(channel, payload, limit);
    dialog.collect_messages(usize::MAX);
    count(receivers)
}

pub(super) fn channels(dialog: &mut Dialog, arguments: Arguments<'_>) -> Outcome {
    let mut channels = dialog.shared.hub.channels();
    match arguments {
        [] => {}
        [pattern] => {
            let bytes = channels.iter().map(|channel| channel.len() + 1).sum();
            cost::matching(pattern.len(), bytes, || {
                channels.retain(|channel| glob_matches(pattern, channel));
            });
        }
        _ => return Err(misuse("PUBSUB", "CHANNELS")),
    }
    Ok(Reply::Array(channels.iter().map(|channel| Reply::bulk(&channel[..])).collect()))
}

pub(super) fn numsub(dialog: &mut Dialog, channels: Arguments<'_>) -> Outcome {
    let pair = |&channel| [Reply::bulk(channel), count(dialog.shared.hub.count_listeners(channel))];
    Ok(Reply::Array(channels.iter().flat_map(pair).collect()))
}

pub(super) fn numpat(dialog: &mut Dialog, _: Arguments<'_>) -> Outcome {
    Ok(count(dialog.shared.hub.count(Listen::Pattern)))
}
