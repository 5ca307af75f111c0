//! Tests of the public API. The many spellings of files and cells are tested through the `kist`
//! command, in `kist-cli`.

mod arithmetic;
mod errors;
mod events;
mod export;
mod import;
mod support;
