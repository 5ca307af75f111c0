//! Every layout against a model, against pinned bytes, and against damage.

mod bytes_model;
mod churn;
mod cost;
mod damage;
mod findings;
mod frozen;
mod keys;
mod layout;
mod limits;
mod meter;
mod model;
mod shapes;
mod subject;
mod support;
