//! `RocksDB`, through the C interface of the system's shared library, which is loaded at run time.
//!
//! The `rocksdb` crate would make every build of the benchmarks compile all of `RocksDB` or need
//! `libclang`. This way the engine is simply left out where the library is not installed.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr::{null, null_mut};
use std::sync::LazyLock;
use std::time::Duration;

use anyhow::{Result, anyhow, bail};
use libloading::Library;

use super::{MEMORY_BYTES, SCAN_ENTRIES, Store, Syncing};
use crate::data::{Entry, verify};

/// Any of the library's opaque objects.
type Handle = *mut c_void;
/// Where a call puts its error message.
type Failure = *mut *mut c_char;

const BLOOM_BITS: f64 = 10.0;

/// Declares the functions of `rocksdb/c.h` that are used, without their prefix.
macro_rules! interface {
    ($($name:ident($($argument:ty),*) $(-> $result:ty)?;)*) => {
        pub(crate) struct Interface {
            $($name: unsafe extern "C" fn($($argument),*) $(-> $result)?,)*
            _library: Library,
        }

        fn load() -> Result<Interface, libloading::Error> {
            // SAFETY: loading the library has no conditions, the types are those of its header, and
            // it stays loaded as long as the pointers are kept.
            unsafe {
                let library = Library::new(libloading::library_filename("rocksdb"))?;
                $(let $name = *library.get(concat!("rocksdb_", stringify!($name)).as_bytes())?;)*
                Ok(Interface { $($name,)* _library: library })
            }
        }
    };
}

interface! {
    options_create() -> Handle;
    options_destroy(Handle);
    options_set_create_if_missing(Handle, u8);
    options_set_compression(Handle, c_int);
    options_set_block_based_table_factory(Handle, Handle);
    block_based_options_create() -> Handle;
    block_based_options_destroy(Handle);
    block_based_options_set_block_cache(Handle, Handle);
    block_based_options_set_filter_policy(Handle, Handle);
    filterpolicy_create_bloom_full(f64) -> Handle;
    cache_create_lru(usize) -> Handle;
    cache_destroy(Handle);
    open(Handle, *const c_char, Failure) -> Handle;
    close(Handle);
    writeoptions_create() -> Handle;
    writeoptions_destroy(Handle);
    writeoptions_set_sync(Handle, u8);
    writebatch_create() -> Handle;
    writebatch_destroy(Handle);
    writebatch_put(Handle, *const u8, usize, *const u8, usize);
    writebatch_delete(Handle, *const u8, usize);
    write(Handle, Handle, Handle, Failure);
    readoptions_create() -> Handle;
    readoptions_destroy(Handle);
    get_pinned(Handle, Handle, *const u8, usize, Failure) -> Handle;
    pinnableslice_value(Handle, *mut usize) -> *const u8;
    pinnableslice_destroy(Handle);
    create_iterator(Handle, Handle) -> Handle;
    iter_destroy(Handle);
    iter_seek(Handle, *const u8, usize);
    iter_valid(Handle) -> u8;
    iter_next(Handle);
    iter_key(Handle, *mut usize) -> *const u8;
    iter_value(Handle, *mut usize) -> *const u8;
    create_snapshot(Handle) -> Handle;
    release_snapshot(Handle, Handle);
    flushoptions_create() -> Handle;
    flushoptions_destroy(Handle);
    flush(Handle, Handle, Failure);
    property_int(Handle, *const c_char, *mut u64) -> c_int;
    compact_range(Handle, *const u8, usize, *const u8, usize);
}

pub(crate) fn find() -> Result<&'static Interface> {
    static LOADED: LazyLock<Result<Interface, libloading::Error>> = LazyLock::new(load);
    LOADED.as_ref().map_err(|cause| anyhow!("RocksDB is left out: {cause}"))
}

/// An object of the library, and the function that frees it.
struct Owned(Handle, unsafe extern "C" fn(Handle));

// SAFETY: the objects that threads share are a database and its options, which allow that.
unsafe impl Sync for Owned {}

impl Owned {
    /// The bytes that `get` lends from this object.
    ///
    /// # Safety
    /// `get` must be for this kind of object, which must not change while they are borrowed.
    unsafe fn lent(&self, get: unsafe extern "C" fn(Handle, *mut usize) -> *const u8) -> &[u8] {
        let mut len = 0;
        // SAFETY: the caller vouches for the call, which gives the start and the length.
        unsafe { std::slice::from_raw_parts(get(self.0, &raw mut len), len) }
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        if !self.0.is_null() {
            // SAFETY: the function is the one for this object, and nothing else frees it.
            unsafe { self.1(self.0) }
        }
    }
}

fn checked<T>(call: impl FnOnce(Failure) -> T) -> Result<T> {
    let mut failure = null_mut();
    let outcome = call(&raw mut failure);
    if !failure.is_null() {
        // SAFETY: the library left a C string there, which is never freed.
        bail!("{}", unsafe { CStr::from_ptr(failure) }.to_string_lossy());
    }
    Ok(outcome)
}

pub(super) struct Rocksdb {
    api: &'static Interface,
    db: Owned,
    reading: Owned,
    writing: Owned,
}

impl Rocksdb {
    /// With Bloom filters, and without compression, which random values would only pay for.
    pub(super) fn open(folder: &Path, syncing: Syncing) -> Result<Self> {
        let (api, path) = (find()?, CString::new(folder.as_os_str().as_bytes())?);
        // SAFETY: each call gets live objects of its kind. The table's options take over the
        // filter, and share the cache.
        let mut store = unsafe {
            let options = Owned((api.options_create)(), api.options_destroy);
            let table = Owned((api.block_based_options_create)(), api.block_based_options_destroy);
            let cache = Owned((api.cache_create_lru)(MEMORY_BYTES as usize), api.cache_destroy);
            (api.block_based_options_set_block_cache)(table.0, cache.0);
            let filter = (api.filterpolicy_create_bloom_full)(BLOOM_BITS);
            (api.block_based_options_set_filter_policy)(table.0, filter);
            (api.options_set_block_based_table_factory)(options.0, table.0);
            (api.options_set_create_if_missing)(options.0, 1);
            (api.options_set_compression)(options.0, 0);
            let db = checked(|failure| (api.open)(options.0, path.as_ptr(), failure))?;
            let reading = Owned((api.readoptions_create)(), api.readoptions_destroy);
            let writing = Owned((api.writeoptions_create)(), api.writeoptions_destroy);
            Self { api, db: Owned(db, api.close), reading, writing }
        };
        store.set_syncing(syncing).map(|()| store)
    }

    fn write(&self, entries: &[Entry], add: impl Fn(Handle, &Entry)) -> Result<()> {
        let api = self.api;
        // SAFETY: each call gets live objects of its kind.
        unsafe {
            let batch = Owned((api.writebatch_create)(), api.writebatch_destroy);
            for entry in entries {
                add(batch.0, entry);
            }
            checked(|failure| (api.write)(self.db.0, self.writing.0, batch.0, failure))
        }
    }

    fn is_positive(&self, property: &CStr) -> bool {
        let mut value = 0;
        // SAFETY: the database is open, and both pointers are valid for the call.
        unsafe { (self.api.property_int)(self.db.0, property.as_ptr(), &raw mut value) };
        value > 0
    }
}

impl Store for Rocksdb {
    fn insert(&self, entries: &[Entry]) -> Result<()> {
        self.write(entries, |batch, entry| {
            let (key, value, put) = (&entry.key, entry.value(), self.api.writebatch_put);
            // SAFETY: the batch is live, and copies the bytes.
            unsafe { put(batch, key.as_ptr(), key.len(), value.as_ptr(), value.len()) }
        })
    }

    fn remove(&self, entries: &[Entry]) -> Result<()> {
        self.write(entries, |batch, Entry { key, .. }| {
            // SAFETY: the batch is live, and copies the bytes.
            unsafe { (self.api.writebatch_delete)(batch, key.as_ptr(), key.len()) }
        })
    }

    fn get(&self, entries: &[Entry]) -> Result<()> {
        let Self { api, db, reading, .. } = self;
        entries.iter().try_for_each(|entry @ Entry { key, .. }| {
            // SAFETY: each call gets live objects of its kind, and a null value is not read.
            unsafe {
                let get =
                    |failure| (api.get_pinned)(db.0, reading.0, key.as_ptr(), key.len(), failure);
                let found = Owned(checked(get)?, api.pinnableslice_destroy);
                entry.verify((!found.0.is_null()).then(|| found.lent(api.pinnableslice_value)))
            }
        })
    }

    fn scan(&self, entries: &[Entry]) -> Result<u64> {
        let (api, mut count) = (self.api, 0);
        // SAFETY: the cursor is read only while it is valid, and moves only after that.
        unsafe {
            let cursor = Owned((api.create_iterator)(self.db.0, self.reading.0), api.iter_destroy);
            for Entry { key, .. } in entries {
                (api.iter_seek)(cursor.0, key.as_ptr(), key.len());
                for _ in (0..SCAN_ENTRIES).take_while(|_| (api.iter_valid)(cursor.0) != 0) {
                    verify(cursor.lent(api.iter_key), Some(cursor.lent(api.iter_value)))?;
                    (api.iter_next)(cursor.0);
                    count += 1;
                }
            }
        }
        Ok(count)
    }

    fn snapshots(&self, count: u64) -> Result<()> {
        for _ in 0..count {
            // SAFETY: the database is open, and the snapshot is its own.
            unsafe { (self.api.release_snapshot)(self.db.0, (self.api.create_snapshot)(self.db.0)) }
        }
        Ok(())
    }

    fn set_syncing(&mut self, syncing: Syncing) -> Result<()> {
        let syncs = u8::from(syncing == Syncing::EachCommit);
        // SAFETY: the options are live, and no write is using them.
        unsafe { (self.api.writeoptions_set_sync)(self.writing.0, syncs) };
        Ok(())
    }

    fn settle(&self) -> Result<()> {
        // SAFETY: each call gets live objects of its kind.
        unsafe {
            let options = Owned((self.api.flushoptions_create)(), self.api.flushoptions_destroy);
            checked(|failure| (self.api.flush)(self.db.0, options.0, failure))?;
        }
        while self.is_positive(c"rocksdb.num-running-compactions") {
            std::thread::sleep(Duration::from_millis(1));
        }
        Ok(())
    }

    fn compact(self: Box<Self>) -> Result<()> {
        self.settle()?;
        // SAFETY: the database is open, and null bounds stand for all keys.
        unsafe { (self.api.compact_range)(self.db.0, null(), 0, null(), 0) };
        Ok(())
    }
}
