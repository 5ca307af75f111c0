//! One Lua state, with the scripts that it has compiled.

use std::collections::hash_map::Entry;

use foldhash::HashMap;
use kist_commands::{Protocol, Reply};
use mlua::{Function, Lua, RegistryKey, Value};

use crate::Limits;
use crate::catch::{self, error_text};
use crate::convert::to_reply;
use crate::host::Bridge;
use crate::run::{End, Fault, Outcome, RUN, Run, Shared};
use crate::sandbox::{self, Sandbox};
use crate::script::{Script, Sha};

/// The bounds of the heap that an idle interpreter may keep. Between them, it is a quarter of the
/// limit, since the collector waits for the heap to double and a script pays for its garbage.
const LEAST_IDLE_BYTES: usize = 512 << 10;
const MOST_IDLE_BYTES: usize = 32 << 20;

/// What a run is to do.
pub(crate) struct Job<'a> {
    pub(crate) script: &'a Script,
    pub(crate) keys: &'a [&'a [u8]],
    pub(crate) arguments: &'a [&'a [u8]],
    /// The client's protocol.
    pub(crate) protocol: Protocol,
    pub(crate) is_read_only: bool,
    pub(crate) bridge: &'a dyn Bridge,
}

/// The functions are in Lua's registry, because `mlua` has room for only 8,000 handles.
type Compiled = HashMap<Sha, RegistryKey>;

pub(crate) struct Interpreter {
    compiled: Compiled,
    sandbox: Sandbox,
    lua: Lua,
}

impl Interpreter {
    pub(crate) fn new() -> mlua::Result<Self> {
        let (lua, sandbox) = sandbox::build()?;
        Ok(Self { compiled: HashMap::default(), sandbox, lua })
    }

    pub(crate) fn compile(
        &mut self,
        shared: &Shared,
        kills: u64,
        job: &Job<'_>,
    ) -> Result<(), End> {
        self.within_run(shared, kills, job, |run, compiled| function(run, compiled).map(drop))
    }

    pub(crate) fn run(&mut self, shared: &Shared, kills: u64, job: &Job<'_>) -> Result<Reply, End> {
        self.within_run(shared, kills, job, |run, compiled| {
            let function = function(run, compiled)?;
            let Sandbox { globals, xpcall, report, list_names: [keys, arguments], .. } =
                run.sandbox;
            globals.raw_set(keys, run.strings(job.keys)?)?;
            globals.raw_set(arguments, run.strings(job.arguments)?)?;
            let (has_returned, value): (bool, Value) =
                run.in_lua(|| xpcall.call((function, report)))?;
            if has_returned {
                return to_reply(run, &value);
            }
            // Lua does not call the handler when it is out of memory, or fails within the handler.
            run.failure.take().ok_or_else(|| match catch::caught(run, value) {
                Ok(value) => Fault::Thrown(Box::new(value)),
                Err(fault) => fault,
            })
        })
    }

    /// Frees what a large run has left, and says whether the interpreter is worth keeping. Dropping
    /// it is also what frees the functions of evicted scripts.
    pub(crate) fn tidy(&self, limits: Limits) -> bool {
        let most_bytes = (limits.memory_bytes / 4).clamp(LEAST_IDLE_BYTES, MOST_IDLE_BYTES);
        if self.lua.used_memory() <= most_bytes {
            return true;
        }
        let cleared = self
            .sandbox
            .list_names
            .each_ref()
            .map(|name| self.sandbox.globals.raw_set(name, false));
        cleared.iter().all(Result::is_ok)
            && self.lua.gc_collect().is_ok()
            && self.lua.used_memory() <= most_bytes / 2
    }

    fn within_run<T>(
        &mut self,
        shared: &Shared,
        kills: u64,
        job: &Job<'_>,
        work: impl FnOnce(&Run<'_>, &mut Compiled) -> Outcome<T>,
    ) -> Result<T, End> {
        let Self { compiled, sandbox, lua } = self;
        let run = Run::new(lua, sandbox, shared, kills, job);
        let outcome = RUN.set(&run, || {
            work(&run, compiled).map_err(|fault| {
                let error = catch::value_of(&run, fault).unwrap_or_default();
                Reply::error(error_text(&run, &error).unwrap_or_default())
            })
        });
        run.finish().map_or_else(|| outcome.map_err(End::Refused), Err)
    }
}

/// The job's script as a function, which is compiled if this interpreter has not seen it before.
fn function<'c>(run: &Run<'_>, compiled: &'c mut Compiled) -> Outcome<&'c RegistryKey> {
    let script = run.job.script;
    let place = match compiled.entry(script.sha) {
        Entry::Occupied(known) => return Ok(known.into_mut()),
        Entry::Vacant(place) => place,
    };
    let code = run.string(&script.code)?;
    let (function, message): (Option<Function>, Value) = run.invoke(&run.sandbox.compile, code)?;
    let Some(function) = function else {
        let message = run.text(&message)?.map(|text| text.as_bytes().to_vec()).unwrap_or_default();
        return Err(run.throw([b"Error compiling script (new function): ", &message[..]].concat()));
    };
    Ok(place.insert(run.lua.create_registry_value(&function)?))
}
