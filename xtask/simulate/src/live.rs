//! A live reader beside a run, which stands for another process.

use anyhow::{Context, Result};
use kistdb::{Database, Snapshot};

use crate::model::Model;
use crate::run::expect;

/// How many steps a snapshot is held for.
const HELD_STEPS: usize = 5;

#[derive(Debug)]
pub(crate) struct LiveReader {
    database: Database,
    /// The snapshots of the last steps, oldest first, and what each must go on showing.
    held: Vec<(Snapshot, Model)>,
}

impl LiveReader {
    pub(crate) fn new(database: Database) -> Self {
        Self { database, held: Vec::new() }
    }

    /// Compares a new snapshot with `model`, and an old one with the model that it had.
    pub(crate) fn compare(&mut self, model: Model) -> Result<()> {
        let snapshot = self.database.snapshot();
        expect(&snapshot, &model).context("in a live reader")?;
        self.held.push((snapshot, model));
        if self.held.len() > HELD_STEPS {
            let (snapshot, model) = self.held.remove(0);
            expect(&snapshot, &model).context("in a live reader's old snapshot")?;
        }
        Ok(())
    }
}
