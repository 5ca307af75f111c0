//! The server or the cluster that is being migrated to.

use std::time::Duration;
use std::{env, fmt};

use anyhow::{Result, anyhow, bail};
use redis::cluster::{ClusterClient, ClusterConnection, ClusterPipeline};
use redis::{
    Client, Cmd, Connection, ConnectionInfo, FromRedisValue, IntoConnectionInfo, Pipeline,
    RedisError, cmd,
};

use crate::exit::usage;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const REPLY_TIMEOUT: Duration = Duration::from_mins(1);

/// A parsed URL. It displays as the host and the port alone, and no error repeats the URL.
pub(super) struct Address(ConnectionInfo);

impl Address {
    pub(super) fn parse(url: &str) -> Result<Self> {
        if url.starts_with("rediss:") || url.starts_with("valkeys:") {
            return Err(usage(
                "TLS is not supported; \
                 migrate through a local tunnel, such as ssh -L or stunnel",
            ));
        }
        // A bare `/`, `?` or `#` in a password would make a part of it pass for the host.
        let (scheme, rest) = url.split_once("://").unwrap_or_default();
        let is_torn = !scheme.ends_with("unix")
            && rest.split_once(['/', '?', '#']).is_some_and(|(_, tail)| tail.contains('@'));
        let Some(mut info) = url.into_connection_info().ok().filter(|_| !is_torn) else {
            return Err(usage(
                "the URL is not of the form redis://[[USER]:PASSWORD@]HOST[:PORT][/N] or unix:///PATH \
                 (special characters in a password are percent-encoded)",
            ));
        };
        if let (None, Ok(password)) = (info.redis_settings().password(), env::var("REDISCLI_AUTH"))
        {
            let settings = info.redis_settings().clone().set_password(password);
            info = info.set_redis_settings(settings);
        }
        Ok(Self(info))
    }

    pub(super) fn database(&self) -> i64 {
        self.0.redis_settings().db()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.addr().fmt(out)
    }
}

pub(super) enum Target {
    Server { connection: Box<Connection>, database: i64 },
    Cluster { connection: Box<ClusterConnection>, database: i64 },
}

impl Target {
    /// Connects to the whole cluster if the server is a node of one.
    pub(super) fn connect(address: &Address) -> Result<Self> {
        Self::try_connect(address).map_err(plain)
    }

    fn try_connect(address: &Address) -> Result<Self, RedisError> {
        let mut connection =
            Client::open(address.0.clone())?.get_connection_with_timeout(CONNECT_TIMEOUT)?;
        connection.set_read_timeout(Some(REPLY_TIMEOUT))?;
        connection.set_write_timeout(Some(REPLY_TIMEOUT))?;
        cmd("PING").exec(&mut connection)?;
        let database = address.database();
        // Only a node of a cluster can answer this.
        if cmd("CLUSTER").arg("INFO").exec(&mut connection).is_err() {
            return Ok(Self::Server { connection: connection.into(), database });
        }
        let cluster =
            ClusterClient::builder([address.0.clone()]).connection_timeout(CONNECT_TIMEOUT);
        let connection = cluster.build()?.get_connection()?;
        connection.set_read_timeout(Some(REPLY_TIMEOUT))?;
        connection.set_write_timeout(Some(REPLY_TIMEOUT))?;
        Ok(Self::Cluster { connection: connection.into(), database })
    }

    pub(super) fn select(&mut self, number: i64) -> Result<()> {
        match self {
            Self::Server { database, .. } | Self::Cluster { database, .. }
                if *database == number => {}
            Self::Server { connection, database } => {
                cmd("SELECT").arg(number).exec(connection.as_mut()).map_err(plain)?;
                *database = number;
            }
            Self::Cluster { .. } => bail!("a cluster has only one"),
        }
        Ok(())
    }

    pub(super) fn one<T: FromRedisValue>(&mut self, command: &Cmd) -> Result<T> {
        self.query(command).map_err(plain)
    }

    /// Whether the server carries out `command`, or else answers with a plain `ERR`. Any other
    /// error, such as a lack of permission or of memory, is a failure.
    pub(super) fn accepts(&mut self, command: &Cmd) -> Result<bool> {
        match self.query::<()>(command) {
            Err(error) if error.code() == Some("ERR") => Ok(false),
            outcome => outcome.map(|()| true).map_err(plain),
        }
    }

    fn query<T: FromRedisValue>(&mut self, command: &Cmd) -> Result<T, RedisError> {
        match self {
            Self::Server { connection, .. } => command.query(connection.as_mut()),
            Self::Cluster { connection, .. } => command.query(connection.as_mut()),
        }
    }

    /// Sends all commands before it reads a reply. It fails if any of them does.
    pub(super) fn pipeline<T: FromRedisValue>(&mut self, commands: Vec<Cmd>) -> Result<Vec<T>> {
        if commands.is_empty() {
            return Ok(Vec::new());
        }
        match self {
            Self::Server { connection, .. } => {
                let mut pipeline = Pipeline::new();
                commands
                    .into_iter()
                    .fold(&mut pipeline, Pipeline::add_command)
                    .query(connection.as_mut())
            }
            Self::Cluster { connection, .. } => {
                let mut pipeline = ClusterPipeline::new();
                commands
                    .into_iter()
                    .fold(&mut pipeline, ClusterPipeline::add_command)
                    .query(connection)
            }
        }
        .map_err(plain)
    }
}

/// One cause, once: a pipeline's error lists every command that failed, and repeats its source.
fn plain(error: RedisError) -> anyhow::Error {
    let text = error.to_string();
    let first = error.into_server_errors().and_then(|errors| Some(errors.first()?.1.clone()));
    match first {
        Some(reply) => {
            anyhow!("the server replied {} {}", reply.code(), reply.details().unwrap_or_default())
        }
        None => anyhow!(text),
    }
}
