//! The subcommands of `CLIENT`, `CONFIG` and `PUBSUB`.

use kist_commands::{Reply, Request};

use super::{Arguments, Outcome, client, config, excerpt, is, pubsub, refusal};
use crate::connection::Dialog;

struct Subcommand {
    /// Like `client|id`.
    name: &'static str,
    /// How many words it takes, both names included. `-n` stands for `n` or more.
    arity: i8,
    how: How,
}

enum How {
    /// With its summary.
    Run(fn(&mut Dialog, Arguments<'_>) -> Outcome, &'static str),
    Help,
    /// Redis has it, and this is what kistdb lacks for it.
    Unsupported(&'static str),
}

macro_rules! subcommands {
    ($($name:literal $arity:literal $how:expr;)*) => {
        &[$(Subcommand { name: $name, arity: $arity, how: $how }),*]
    };
}

use How::{Help, Run, Unsupported};

static SUBCOMMANDS: &[Subcommand] = subcommands! {
    "client|caching"        3 Unsupported("client-side caching");
    "client|getname"        2 Run(client::getname, "Gives the name of this connection");
    "client|getredir"       2 Unsupported("client-side caching");
    "client|help"           2 Help;
    "client|id"             2 Run(client::id, "Gives the number of this connection");
    "client|info"           2 Run(client::info, "Describes this connection");
    "client|kill"          -3 Run(client::kill, "Closes connections");
    "client|list"          -2 Run(client::list, "Describes connections");
    "client|no-evict"       3 Run(client::no_evict, "Does nothing, since no client is evicted");
    "client|pause"         -3 Unsupported("pausing of clients");
    "client|reply"          3 Run(client::reply, "Turns replies ON or OFF, or SKIPs the next");
    "client|setinfo"        4 Run(client::setinfo, "Records the client's LIB-NAME or LIB-VER");
    "client|setname"        3 Run(client::setname, "Names this connection");
    "client|tracking"      -3 Unsupported("client-side caching");
    "client|trackinginfo"   2 Unsupported("client-side caching");
    "client|unblock"       -3 Run(client::unblock, "Ends a client's wait for an element");
    "client|unpause"        2 Unsupported("pausing of clients");
    "config|get"           -3 Run(config::get, "Gives the settings that match globs");
    "config|help"           2 Help;
    "config|resetstat"      2 Run(config::resetstat, "Sets the counters of INFO to zero");
    "config|rewrite"        2 Run(config::rewrite, "Fails, since there is no file of settings");
    "config|set"           -4 Run(config::set, "Fails, since settings are fixed at the start");
    "pubsub|channels"      -2 Run(pubsub::channels, "Gives the channels that have listeners");
    "pubsub|help"           2 Help;
    "pubsub|numpat"         2 Run(pubsub::numpat, "Counts the patterns that have listeners");
    "pubsub|numsub"        -2 Run(pubsub::numsub, "Counts the listeners of channels");
    "pubsub|shardchannels" -2 Unsupported("cluster commands");
    "pubsub|shardnumsub"   -2 Unsupported("cluster commands");
};

/// The subcommands of `parent`, each with the second half of its name.
fn family(parent: &str) -> impl Iterator<Item = (&'static str, &'static Subcommand)> {
    SUBCOMMANDS
        .iter()
        .filter_map(move |sub| Some((sub.name.strip_prefix(parent)?.strip_prefix('|')?, sub)))
}

fn find(request: Request<'_>) -> Result<&'static Subcommand, Reply> {
    let (parent, words) = (request.command().name(), request.words());
    let word = words.get(1).copied().unwrap_or_default();
    let Some((_, sub @ &Subcommand { name, arity, .. })) =
        family(parent).find(|(name, _)| is(word, name))
    else {
        let (word, parent) = (excerpt(word), parent.to_ascii_uppercase());
        return Err(refusal!("unknown subcommand '{word}'. Try {parent} HELP."));
    };
    let least = usize::from(arity.unsigned_abs());
    if words.len() < least || (arity > 0 && words.len() > least) {
        return Err(refusal!("wrong number of arguments for '{name}' command"));
    }
    Ok(sub)
}

/// The name of a command, with that of its subcommand. The errors are those that abort a `MULTI`.
pub(crate) fn full_name(request: Request<'_>) -> Result<&'static str, Reply> {
    match request.command().name() {
        "client" | "config" | "pubsub" => find(request).map(|sub| sub.name),
        name => Ok(name),
    }
}

pub(super) fn run(dialog: &mut Dialog, request: Request<'_>) -> Outcome {
    let Subcommand { name, how, .. } = find(request)?;
    match how {
        Run(run, _) => run(dialog, &request.words()[2..]),
        Unsupported(lack) => Err(refusal!("'{name}' is not supported: kistdb has no {lack}")),
        Help => {
            let mut lines = Vec::new();
            for (_, sub) in family(request.command().name()) {
                if let Run(_, summary) = sub.how {
                    lines.push(sub.name.replace('|', " ").to_ascii_uppercase());
                    lines.push(format!("    {summary}."));
                }
            }
            Ok(Reply::Array(lines.into_iter().map(|line| Reply::Status(line.into())).collect()))
        }
    }
}

/// For a subcommand whose arguments fit none of its forms.
pub(super) fn misuse(parent: &str, name: &str) -> Reply {
    refusal!("unknown subcommand or wrong number of arguments for '{name}'. Try {parent} HELP.")
}
