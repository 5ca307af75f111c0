//! Importing a file into a table.
//!
//! An import has two steps. [`ImportOptions::open`] decodes the text and finds the header, which
//! needs no database. [`Import::load`] then makes two passes over the rows in one transaction: the
//! first infers the column types (`infer`), and the second parses and inserts the rows (`load`).

mod design;
mod load;
mod options;
mod report;

use kistdb::Database;

pub use self::options::{IfExists, ImportOptions};
pub use self::report::{ColumnReport, ImportReport};
use crate::error::Result;
use crate::event::Reporter;
use crate::input::Input;
use crate::read::TableFile;

/// A file that [`ImportOptions::open`] has prepared for loading.
#[derive(Debug)]
#[must_use = "nothing is imported until `load` is called"]
pub struct Import {
    input_name: String,
    file: TableFile,
    options: ImportOptions,
    reporter: Reporter,
}

impl Import {
    fn open(mut input: Input, options: ImportOptions) -> Result<Self> {
        if options.reading.format.is_none() {
            input.check_signature()?;
        }
        let Input { source, name, format_hint } = input;
        let mut reporter = Reporter::new(options.listener.clone());
        let file = TableFile::open(source, format_hint, &options.reading, &mut reporter)
            .map_err(|error| error.in_input(&name))?;
        Ok(Self { input_name: name, file, options, reporter })
    }

    /// Loads the rows into the table called `table` in the default keyspace, which is created if it
    /// is missing. All columns of a new table are nullable, except those of the key.
    ///
    /// This is one exclusive transaction, so other writers wait for it, and a failure leaves the
    /// database as it was. It reads the file twice, in memory that does not grow with the file.
    pub fn load(self, database: &Database, table: &str) -> Result<ImportReport> {
        let input_name = self.input_name.clone();
        self.run(database, table).map_err(|error| error.in_input(&input_name))
    }
}
