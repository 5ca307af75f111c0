//! Every layout against a model, against pinned bytes, and against damage.

mod bytes_model;
mod support;
