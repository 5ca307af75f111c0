//! Queries on tables, and changes to their schemas, through `TableHandle`.

mod model;

use kistdb as facade;
