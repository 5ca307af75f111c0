//! The commands that are about connections and the server. They run in the connection's task.

mod client;
mod config;
mod greeting;
mod info;
mod pubsub;
mod save;
mod subcommands;

use std::borrow::Cow;

use kist_commands::{Reply, Request};

pub(crate) use self::pubsub::Subscriptions;
pub(crate) use self::subcommands::full_name;
use crate::connection::Dialog;
use crate::failure::Failure;
use crate::pubsub::Listen;

/// The release of Redis whose commands and replies these are. Clients choose features by it.
const REDIS_VERSION: &str = "7.0.15";

const SYNTAX: Reply = Reply::Error(Cow::Borrowed("ERR syntax error"));
const NOT_AN_INTEGER: Reply =
    Reply::Error(Cow::Borrowed("ERR value is not an integer or out of range"));

/// A reply, or an error reply that ends the command early.
type Outcome = Result<Reply, Reply>;

/// The words of a command after its name, or after the name of its subcommand.
type Arguments<'a> = &'a [&'a [u8]];

/// Runs a command of the server's own, and writes its replies.
pub(crate) fn run(dialog: &mut Dialog, request: Request<'_>) {
    let arguments = &request.words()[1..];
    let outcome = match request.command().name() {
        "subscribe" => return pubsub::subscribe(dialog, Listen::Channel, arguments),
        "psubscribe" => return pubsub::subscribe(dialog, Listen::Pattern, arguments),
        "unsubscribe" => return pubsub::unsubscribe(dialog, Listen::Channel, arguments),
        "punsubscribe" => return pubsub::unsubscribe(dialog, Listen::Pattern, arguments),
        "publish" => Ok(pubsub::publish(dialog, arguments[0], arguments[1])),
        "auth" => greeting::auth(dialog, arguments),
        "hello" => greeting::hello(dialog, arguments),
        "reset" => Ok(greeting::reset(dialog)),
        "quit" => {
            dialog.closing = true;
            Ok(Reply::OK)
        }
        "watch" => finish_watch(dialog, arguments),
        "unwatch" => {
            dialog.watched = None;
            Ok(Reply::OK)
        }
        "info" => info::info(dialog, arguments),
        "save" => save::save(&dialog.shared),
        "bgsave" => save::bgsave(&dialog.shared, arguments),
        "lastsave" => Ok(Reply::Integer(dialog.shared.backups.status().last_save() as i64)),
        "shutdown" => match save::shutdown(dialog, arguments) {
            Ok(()) => return,
            Err(error) => Err(error),
        },
        _ => subcommands::run(dialog, request),
    };
    let (Ok(reply) | Err(reply)) = outcome;
    dialog.output.reply(reply);
}

/// The half of `WATCH` that comes after the wait for earlier writes.
fn finish_watch(dialog: &Dialog, keys: Arguments<'_>) -> Outcome {
    let (snapshot, keyspace) = (dialog.shared.database.snapshot(), dialog.session.keyspace());
    for key in keys {
        if let Some(watched) = &dialog.watched {
            watched.look(&snapshot, keyspace, key).map_err(storage_error)?;
        }
    }
    Ok(Reply::OK)
}

fn storage_error(error: kistdb::Error) -> Reply {
    Failure::from(error).report()
}

/// An error reply with the code `ERR`, and a message as `format!` takes it.
macro_rules! refusal {
    ($($message:tt)*) => {
        kist_commands::Reply::error(format!("ERR {}", format_args!($($message)*)))
    };
}
use refusal;

fn is(word: &[u8], name: &str) -> bool {
    word.eq_ignore_ascii_case(name.as_bytes())
}

/// The start of a client's word, for an error message.
fn excerpt(word: &[u8]) -> Cow<'_, str> {
    String::from_utf8_lossy(word.get(..128).unwrap_or(word))
}

fn count(count: usize) -> Reply {
    Reply::Integer(count as i64)
}
