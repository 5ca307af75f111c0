//! `redis-benchmark` against `kist serve` and against Redis, both syncing before each reply, over
//! loopback TCP.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};
use test_redis::Server;

use crate::harness::Harness;
use crate::suite::{Base, Engine, Row, Suite};

const COMMANDS: [&str; 5] = ["set", "get", "lpush", "hset", "zadd"];
/// Commands in a pipeline, and the tenths of the entries that are sent as requests.
const PIPELINES: [(u64, u64); 2] = [(1, 1), (16, 6)];

pub(super) fn suites() -> Vec<Suite> {
    let names = ["", "-pipelined"]
        .into_iter()
        .flat_map(|how| COMMANDS.map(|command| format!("server-{command}{how}")));
    let row = |name: String, factor| Row::rate(name).must(factor, Base::Peer(Engine::Redis));
    let rows: Vec<_> =
        names.map(|name| row(name, 0.9)).chain([row("server-mean".into(), 1.0)]).collect();
    vec![Suite::new("Server", &[Engine::Kistdb, Engine::Redis], rows, run)]
}

pub(super) fn durable_redis(folder: &Path) -> Result<Server> {
    let folder = folder.to_str().context("the folder's path is not text")?;
    Ok(Server::start_on_loopback(&[
        "--appendonly",
        "yes",
        "--appendfsync",
        "always",
        "--dir",
        folder,
    ])?)
}

fn run(harness: &Harness, engine: Engine) -> Result<Vec<f64>> {
    let folder = harness.folder()?;
    if engine == Engine::Redis {
        let redis = durable_redis(folder.path())?;
        return measure(harness, redis.address().context("no address")?);
    }
    let (_kist, address) = Served::start(folder.path())?;
    measure(harness, address)
}

/// 50 clients, and keys or members drawn from 100,000. The last rate is the geometric mean.
fn measure(harness: &Harness, address: SocketAddr) -> Result<Vec<f64>> {
    let mut rates = Vec::new();
    for (pipeline, tenths) in PIPELINES {
        for command in COMMANDS {
            let (port, requests) = (address.port(), harness.entries * tenths / 10);
            let arguments = format!(
                "-h 127.0.0.1 -p {port} -r 100000 -n {requests} -P {pipeline} -t {command} --csv"
            );
            let output = Command::new("redis-benchmark")
                .args(arguments.split(' '))
                .output()
                .context("redis-benchmark")?;
            ensure!(
                output.status.success(),
                "redis-benchmark: {}",
                String::from_utf8_lossy(&output.stderr)
            );
            let table = String::from_utf8(output.stdout)?;
            let rate =
                table.lines().last().and_then(|line| line.split(',').nth(1)).context("no rate")?;
            rates.push(rate.trim_matches('"').parse()?);
        }
    }
    let mean = (rates.iter().copied().map(f64::ln).sum::<f64>() / rates.len() as f64).exp();
    Ok([rates, vec![mean]].concat())
}

/// A `kist serve`, from beside this program, killed on drop.
struct Served(Child);

impl Served {
    /// Returns the address that it says it has taken.
    fn start(folder: &Path) -> Result<(Self, SocketAddr)> {
        let mut command = Command::new(std::env::current_exe()?.with_file_name("kist"));
        command
            .arg("serve")
            .arg(folder.join("data"))
            .args(["--port", "0"])
            .env_remove("KIST_PASSWORD");
        let mut served = Self(command.stdout(Stdio::piped()).spawn().context("cannot start kist")?);
        let mut line = String::new();
        BufReader::new(served.0.stdout.as_mut().context("no pipe")?).read_line(&mut line)?;
        let address = line.split_whitespace().find_map(|word| word.parse().ok());
        Ok((served, address.with_context(|| format!("kist serve said {line:?}, and no address"))?))
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
