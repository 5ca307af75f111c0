//! Builds a Lua state that holds only what scripts may use, and that they cannot change.
//!
//! Redis patches Lua to make tables read-only. Here each such table is an empty proxy, whose
//! metatable forwards reads to the real contents and refuses writes. The functions that bypass
//! metatables are replaced by ones that know of proxies, and no function gives out the contents.

use mlua::state::{GcIncParams, GcMode};
use mlua::{Function, Lua, LuaOptions, LuaString, StdLib, Table, Value};

use crate::catch::{self, PRELUDE};
use crate::library;
use crate::native::{self, Call};
use crate::run::{Outcome, RUN, Run, install_hook};

/// The globals that scripts see, beside `_G`, `KEYS` and `ARGV`.
const GLOBALS: &str = "_VERSION assert bit cjson cmsgpack collectgarbage coroutine error gcinfo \
    getmetatable ipairs load loadstring math next pairs pcall rawequal rawget rawset redis select \
    setmetatable string struct table tonumber tostring type unpack xpcall";

/// A step of the garbage collector covers about 1 MB. With Lua's default of 2 KB, a loop that makes
/// large strings would pass the limit on memory before the first of them was freed.
const GC_STEP_PERCENT: i32 = 100_000;

const READ_ONLY: &str = "Attempt to modify a readonly table";

/// The parts of a state that only Rust code can reach.
pub(crate) struct Sandbox {
    /// The contents of `_G`.
    pub(crate) globals: Table,
    /// The names `KEYS` and `ARGV`, which every run sets.
    pub(crate) list_names: [LuaString; 2],
    /// The contents of each proxy.
    contents: Table,
    /// These five are Lua's own functions.
    pub(crate) pcall: Function,
    pub(crate) xpcall: Function,
    pub(crate) next: Function,
    pub(crate) insert: Function,
    pub(crate) remove: Function,
    /// These four are the prelude's.
    pub(crate) compile: Function,
    pub(crate) first_two: Function,
    pub(crate) index: Function,
    pub(crate) proxy_next: Function,
    pub(crate) report: Function,
}

impl Sandbox {
    /// The contents of `table`, if it is a proxy.
    pub(crate) fn contents(&self, table: &Table) -> Outcome<Option<Table>> {
        Ok(if table.has_metatable() { self.contents.raw_get(table)? } else { None })
    }
}

impl Run<'_> {
    pub(crate) fn check_writable(&self, table: &Table) -> Outcome<()> {
        self.sandbox.contents(table)?.map_or(Ok(()), |_| Err(self.throw(READ_ONLY)))
    }
}

pub(crate) fn build() -> mlua::Result<(Lua, Sandbox)> {
    let lua = Lua::new_with(StdLib::TABLE | StdLib::STRING | StdLib::MATH, LuaOptions::new())?;
    let (all, contents, helpers) = (lua.globals(), lua.create_table()?, lua.create_table()?);
    let tables: Table = all.get("table")?;
    let (pcall, xpcall, next) = (all.get("pcall")?, all.get("xpcall")?, all.get("next")?);
    let (insert, remove) = (tables.get("insert")?, tables.get("remove")?);

    library::install(&lua, &all, &helpers)?;
    let collected = lua.create_function(|_, ()| {
        if RUN.is_set() {
            RUN.with(|run| run.check_soon());
        }
        Ok(())
    })?;
    helpers.set("collected", collected)?;
    let prelude = lua.load(include_str!("prelude.lua")).set_name(PRELUDE);
    let (compile, first_two, index, template): (_, _, _, Value) =
        prelude.call((helpers, &contents))?;
    // Without this, the finalizer would be collected with the first sentinel that uses it.
    lua.set_named_registry_value("sentinel", template)?;
    let proxy_next = all.get("next")?;

    let globals = freeze_globals(&lua, &contents)?;
    let report = native::function(&lua, |call| {
        catch::report(call);
        Ok(())
    })?;
    lua.gc_set_mode(GcMode::Incremental(GcIncParams::default().step_multiplier(GC_STEP_PERCENT)));
    install_hook(&lua);
    let sandbox = Sandbox {
        globals,
        list_names: [lua.create_string("KEYS")?, lua.create_string("ARGV")?],
        contents,
        pcall,
        xpcall,
        next,
        insert,
        remove,
        compile,
        first_two,
        index,
        proxy_next,
        report,
    };
    Ok((lua, sandbox))
}

/// Turns the state's globals and its libraries into proxies, and gives the contents of the globals.
fn freeze_globals(lua: &Lua, contents: &Table) -> mlua::Result<Table> {
    let refuse = native::function(lua, |call| Err::<(), _>(call.run.error(READ_ONLY)))?;
    // `shown` is what `getmetatable` gives in place of the real metatable.
    let freeze = |proxy: Table, real: &Table, shown: Value| {
        let metatable = lua.create_table()?;
        metatable.set("__index", real)?;
        metatable.set("__newindex", &refuse)?;
        metatable.set("__metatable", shown)?;
        proxy.set_metatable(Some(metatable))?;
        contents.set(&proxy, real)?;
        mlua::Result::Ok(Value::Table(proxy))
    };
    let proxy_of = |real: &Table| freeze(lua.create_table()?, real, Value::Boolean(false));

    let (all, globals) = (lua.globals(), lua.create_table()?);
    for name in GLOBALS.split(' ') {
        match all.get(name)? {
            Value::Table(library) => globals.set(name, proxy_of(&library)?)?,
            other => globals.set(name, other)?,
        }
    }
    globals.set("_G", &all)?;

    if let Some(metatable) = lua.type_metatable::<LuaString>() {
        let shown = lua.create_table_from([("__index", globals.get::<Value>("string")?)])?;
        metatable.set("__metatable", proxy_of(&shown)?)?;
    }
    let missing = lua.create_table_from([("__index", native::function(lua, missing_global)?)])?;
    let shown = proxy_of(&missing)?;
    globals.set_metatable(Some(missing))?;
    all.clear()?;
    freeze(all, &globals, shown)?;
    Ok(globals)
}

fn missing_global(call: &Call<'_>) -> Outcome<()> {
    let Some(name) = call.run.text(call.get(2))? else {
        let message = "Second argument to luaProtectedTableError must be a string or number";
        return Err(call.run.error(message));
    };
    let name = name.as_bytes();
    let start = b"Script attempted to access nonexistent global variable '";
    Err(call.run.error([start, &name[..name.len().min(1024)], b"'"].concat()))
}
