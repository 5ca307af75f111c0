use kist_tabular::{ExportOptions, Format, ImportOptions, ImportReport, Input, Result};
use kistdb::table::{Cell, ColumnType};
use kistdb::{Database, Table};
use tempfile::TempDir;

/// A new database in a temporary folder.
pub(crate) struct Fixture {
    pub(crate) db: Database,
    pub(crate) folder: TempDir,
}

impl Fixture {
    pub(crate) fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { db: Database::open(folder.path().join("db")).unwrap(), folder }
    }

    /// Imports `content` into the table `t`.
    pub(crate) fn import(
        &self,
        options: &ImportOptions,
        content: impl AsRef<[u8]>,
    ) -> Result<ImportReport> {
        options.open(Input::from_reader(content.as_ref())?)?.load(&self.db, "t")
    }

    pub(crate) fn export(&self, options: &ExportOptions) -> String {
        let mut out = Vec::new();
        options.export(&self.db.snapshot().open(Table::new("t")).unwrap(), &mut out).unwrap();
        String::from_utf8(out).unwrap()
    }

    pub(crate) fn csv(&self) -> String {
        self.export(&ExportOptions::new(Format::Csv))
    }

    pub(crate) fn rows(&self) -> Vec<Vec<Cell<'static>>> {
        let table = self.db.snapshot().open(Table::new("t")).unwrap();
        let rows = table.iter().unwrap().map(Result::unwrap);
        rows.map(|row| row.cells().iter().cloned().map(Cell::into_owned).collect()).collect()
    }
}

pub(crate) fn types(report: &ImportReport) -> Vec<ColumnType> {
    report.schema.columns().iter().map(|column| column.column_type).collect()
}
