//! What functions written in Rust need to behave like those of Lua's C libraries: the same checks
//! of arguments, the same error texts, and allocations that count against the limits.

use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind};

use mlua::{
    BString, Either, FromLuaMulti, Function, IntoLua, IntoLuaMulti, Lua, LuaString, MultiValue,
    Table, Value,
};

use crate::catch;
use crate::limits::MAX_CALLBACK_DEPTH;
use crate::number::{to_int, to_long};
use crate::run::{End, Fault, Outcome, RUN, Run, signal};
use crate::sandbox::Sandbox;

/// About what Lua allocates for a table or for a string's header.
const OBJECT_BYTES: usize = 64;

/// What Lua allocates for a value in an array.
pub(crate) const SLOT_BYTES: usize = 16;

/// Makes a Lua function of `body`.
pub(crate) fn function<R: IntoLuaMulti>(
    lua: &Lua,
    body: impl Fn(&Call<'_>) -> Outcome<R> + 'static,
) -> mlua::Result<Function> {
    lua.create_function(move |_, arguments: MultiValue| {
        RUN.with(|run| {
            let call = Call { run, arguments };
            // A panic must not become a Lua error, which the script could catch.
            let outcome = run.in_rust(|| catch_unwind(AssertUnwindSafe(|| body(&call))));
            let outcome = outcome.unwrap_or_else(|payload| Err(run.stop(End::Panicked(payload))));
            outcome.map_err(|fault| {
                run.thrown.set(catch::value_of(run, fault));
                signal()
            })
        })
    })
}

/// Puts a Lua function made of `body` in `table`.
pub(crate) fn define<R: IntoLuaMulti>(
    lua: &Lua,
    table: &Table,
    name: &str,
    body: impl Fn(&Call<'_>) -> Outcome<R> + 'static,
) -> mlua::Result<()> {
    table.raw_set(name, function(lua, body)?)
}

impl Run<'_> {
    pub(crate) fn string(&self, bytes: &[u8]) -> Outcome<LuaString> {
        self.spend(OBJECT_BYTES + bytes.len())?;
        Ok(self.lua.create_string(bytes)?)
    }

    /// An empty table with room for `len` values in order.
    pub(crate) fn array(&self, len: usize) -> Outcome<Table> {
        self.spend(OBJECT_BYTES + len * SLOT_BYTES)?;
        Ok(self.lua.create_table_with_capacity(len, 0)?)
    }

    /// A table of `words` in order.
    pub(crate) fn strings(&self, words: &[&[u8]]) -> Outcome<Table> {
        let bytes = words.iter().map(|word| OBJECT_BYTES + SLOT_BYTES + word.len());
        self.spend(bytes.fold(OBJECT_BYTES, usize::saturating_add))?;
        // `mlua` puts text straight on Lua's stack, but makes a handle for other bytes first.
        let words = words.iter().map(|&word| {
            str::from_utf8(word).map_or_else(|_| Either::Right(BString::from(word)), Either::Left)
        });
        Ok(self.lua.create_sequence_from(words)?)
    }

    /// A table with one field.
    pub(crate) fn tagged(&self, name: &str, value: impl IntoLua) -> Outcome<Table> {
        let table = self.array(0)?;
        table.raw_set(name, value)?;
        Ok(table)
    }

    /// Sets a field, and fails as Lua does for a key that no table can have.
    pub(crate) fn put(&self, table: &Table, key: &Value, value: &Value) -> Outcome<()> {
        self.spend(OBJECT_BYTES)?;
        match key {
            Value::Nil => Err(self.throw("table index is nil")),
            Value::Number(number) if number.is_nan() => Err(self.throw("table index is NaN")),
            _ => Ok(table.raw_set(key, value)?),
        }
    }

    /// A string, or a number as Lua writes it.
    pub(crate) fn text(&self, value: &Value) -> Outcome<Option<LuaString>> {
        Ok(match value {
            Value::String(text) => Some(text.clone()),
            Value::Integer(_) | Value::Number(_) => {
                self.spend(OBJECT_BYTES)?;
                self.lua.coerce_string(value.clone())?
            }
            _ => None,
        })
    }

    /// A number, or a string as Lua reads it.
    pub(crate) fn number(&self, value: &Value) -> Outcome<Option<f64>> {
        Ok(match value {
            Value::String(text) => {
                self.work(text.as_bytes().len())?;
                self.lua.coerce_number(value.clone())?
            }
            _ => as_number(value),
        })
    }

    /// An error whose value is exactly `message`.
    #[cold]
    pub(crate) fn throw(&self, message: impl AsRef<[u8]>) -> Fault {
        match self.string(message.as_ref()) {
            Ok(text) => Fault::Thrown(Box::new(Value::String(text))),
            Err(fault) => fault,
        }
    }

    /// An error that starts with the place in the script that called the running function.
    #[cold]
    pub(crate) fn error(&self, message: impl AsRef<[u8]>) -> Fault {
        let place = catch::place(self.lua, catch::called_level(self.lua, 0) + 1);
        self.throw([place.as_bytes(), message.as_ref()].concat())
    }

    /// Calls a Lua function, and gives its first two results. `mlua` would turn the value of an error
    /// into text, so Lua catches it.
    pub(crate) fn invoke<R: FromLuaMulti>(
        &self,
        function: &Function,
        arguments: impl IntoLuaMulti,
    ) -> Outcome<R> {
        let (depth, Sandbox { pcall, first_two, .. }) = (self.callbacks.get(), self.sandbox);
        if depth == MAX_CALLBACK_DEPTH {
            return Err(self.too_deep());
        }
        self.callbacks.set(depth + 1);
        let outcome = self.in_lua(|| pcall.call((first_two, function, arguments)));
        self.callbacks.set(depth);
        let (has_returned, mut results): (bool, MultiValue) = outcome?;
        if has_returned {
            return Ok(R::from_lua_multi(results, self.lua)?);
        }
        let error = catch::caught(self, results.pop_front().unwrap_or_default())?;
        Err(Fault::Thrown(Box::new(error)))
    }
}

/// One call of a function written in Rust. As in Lua, its arguments are numbered from 1.
pub(crate) struct Call<'a> {
    pub(crate) run: &'a Run<'a>,
    pub(crate) arguments: MultiValue,
}

impl Call<'_> {
    pub(crate) fn count(&self) -> usize {
        self.arguments.len()
    }

    /// An argument, or nil if there are fewer.
    pub(crate) fn get(&self, position: usize) -> &Value {
        self.arguments.get(position - 1).unwrap_or(&Value::Nil)
    }

    pub(crate) fn any(&self, position: usize) -> Outcome<&Value> {
        self.arguments.get(position - 1).ok_or_else(|| self.bad(position, "value expected"))
    }

    pub(crate) fn table(&self, position: usize) -> Outcome<&Table> {
        self.get(position).as_table().ok_or_else(|| self.expected(position, "table"))
    }

    pub(crate) fn function(&self, position: usize) -> Outcome<&Function> {
        self.get(position).as_function().ok_or_else(|| self.expected(position, "function"))
    }

    pub(crate) fn string(&self, position: usize) -> Outcome<LuaString> {
        self.run.text(self.get(position))?.ok_or_else(|| self.expected(position, "string"))
    }

    pub(crate) fn number(&self, position: usize) -> Outcome<f64> {
        self.run.number(self.get(position))?.ok_or_else(|| self.expected(position, "number"))
    }

    /// An argument as a C `int`.
    pub(crate) fn int(&self, position: usize) -> Outcome<i32> {
        self.number(position).map(to_int)
    }

    pub(crate) fn int_or(&self, position: usize, default: i32) -> Outcome<i32> {
        self.long_or(position, default.into()).map(|number| number as i32)
    }

    pub(crate) fn long_or(&self, position: usize, default: i64) -> Outcome<i64> {
        if self.get(position).is_nil() { Ok(default) } else { self.number(position).map(to_long) }
    }

    /// Which of `options` an argument names.
    pub(crate) fn option(&self, position: usize, options: &[&str]) -> Outcome<usize> {
        let name = self.string(position)?.as_bytes();
        let name = until_nul(&name);
        options.iter().position(|option| option.as_bytes() == name).ok_or_else(|| {
            let name = String::from_utf8_lossy(&name[..name.len().min(128)]);
            self.bad(position, format_args!("invalid option '{name}'"))
        })
    }

    #[cold]
    pub(crate) fn expected(&self, position: usize, wanted: &str) -> Fault {
        let found = self.arguments.get(position - 1).map_or("no value", type_name);
        self.bad(position, format_args!("{wanted} expected, got {found}"))
    }

    /// The error for a bad argument. It names the function as the script did where it called it.
    #[cold]
    pub(crate) fn bad(&self, position: usize, reason: impl Display) -> Fault {
        let lua = self.run.lua;
        let names = lua.inspect_stack(catch::called_level(lua, 0), |frame| {
            let names = frame.names();
            (names.name.map(|name| name.into_owned()), names.name_what == Some("method"))
        });
        let (name, is_method) = names.unwrap_or_default();
        let name = name.as_deref().unwrap_or("?");
        self.run.error(match position as i64 - i64::from(is_method) {
            0 if is_method => format!("calling '{name}' on bad self ({reason})"),
            position => format!("bad argument #{position} to '{name}' ({reason})"),
        })
    }
}

/// Bytes that Rust code gathers outside Lua's heap. They count against the limit on memory.
pub(crate) struct Buffer<'a> {
    run: &'a Run<'a>,
    bytes: Vec<u8>,
    held_bytes: usize,
}

impl<'a> Buffer<'a> {
    pub(crate) fn new(run: &'a Run<'a>) -> Self {
        Self { run, bytes: Vec::new(), held_bytes: 0 }
    }

    pub(crate) fn as_slice(&self) -> &[u8] {
        &self.bytes
    }

    pub(crate) fn clear(&mut self) {
        self.bytes.clear();
    }

    /// The bytes so far, to which the caller may add at most `more`.
    #[inline]
    pub(crate) fn room(&mut self, more: usize) -> Outcome<&mut Vec<u8>> {
        if more > self.held_bytes - self.bytes.len() {
            self.grow(more)?;
        }
        Ok(&mut self.bytes)
    }

    fn grow(&mut self, more: usize) -> Outcome<()> {
        let len = self.bytes.len();
        let capacity = len.saturating_add(more).max(self.held_bytes + self.held_bytes / 2).max(128);
        self.run.hold(capacity - self.held_bytes)?;
        self.held_bytes = capacity;
        self.bytes.try_reserve_exact(capacity - len).map_err(|_| self.run.out_of_memory())
    }

    #[inline]
    pub(crate) fn push(&mut self, bytes: &[u8]) -> Outcome<()> {
        self.room(bytes.len())?.extend_from_slice(bytes);
        Ok(())
    }

    pub(crate) fn into_string(self) -> Outcome<LuaString> {
        self.run.string(&self.bytes)
    }
}

impl Drop for Buffer<'_> {
    fn drop(&mut self) {
        self.run.release(self.held_bytes);
    }
}

/// Lua 5.1 has one type of number, which `mlua` splits in two.
#[inline]
pub(crate) fn as_number(value: &Value) -> Option<f64> {
    match *value {
        Value::Integer(number) => Some(number as f64),
        Value::Number(number) => Some(number),
        _ => None,
    }
}

pub(crate) fn is_true(value: &Value) -> bool {
    !matches!(value, Value::Nil | Value::Boolean(false))
}

/// What Lua's `type` gives.
pub(crate) fn type_name(value: &Value) -> &'static str {
    match value {
        Value::Integer(_) => "number",
        Value::LightUserData(_) => "userdata",
        _ => value.type_name(),
    }
}

/// The part of a string that C code sees if it ignores the length.
pub(crate) fn until_nul(bytes: &[u8]) -> &[u8] {
    &bytes[..memchr::memchr(0, bytes).unwrap_or(bytes.len())]
}
