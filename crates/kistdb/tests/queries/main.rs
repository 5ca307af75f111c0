//! Queries on tables, and changes to their schemas, through `TableHandle`.

mod conflicts;
mod feature_flag;
mod limits;
mod maintenance;
mod model;
mod support;

use kistdb as facade;
