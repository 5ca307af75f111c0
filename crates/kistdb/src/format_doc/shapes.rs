//! Generates the parts of `docs/format/shapes.md`.

use kist_spec::{Dump, constants, table};
use serde::{Deserialize, Serialize};

use super::show::{database, hex, record, record_dump};
use crate::api::collections::value::Value;
use crate::codec::serde::Postcard;
use crate::model::error::Result;
use crate::model::shape::{Form, MAX_PART_NAME_BYTES, MAX_SHAPE_BYTES, NodeId};
use crate::store::record::Record;
use crate::store::shapes::SHAPES_BIT;

#[derive(Serialize, Deserialize)]
struct Folder {
    size: u64,
    children: Vec<Folder>,
}

fn form_row(form: Form) -> [String; 3] {
    let parts = match form {
        Form::Option => "The value inside",
        Form::Sequence => "The element",
        Form::Map => "The key, then the value",
        Form::Tuple => "Each element",
        Form::Struct => "Each field, with its name",
        Form::Enum => "The contents of each variant, with its name",
        _ => "None",
    };
    [(form as u8).to_string(), form.to_string(), parts.into()]
}

#[test]
fn the_page_is_current() -> Result<()> {
    let constants = constants! {
        SHAPES_BIT: "The bit of `read_features` that allows a record `HAS_SHAPE`",
        MAX_SHAPE_BYTES: "The longest encoded shape",
        MAX_PART_NAME_BYTES: "The longest name of a part",
    };
    let forms = table(["Number", "Form", "Parts"], Form::ALL.iter().copied().map(form_row));

    let database = database()?;
    let root = Folder { size: 7, children: Vec::new() };
    database.write(|tx| tx.open(Value::<Postcard<Folder>>::new("root"))?.set(&root))?;
    let snapshot = database.snapshot();
    let record = record(snapshot.view(), "root")?;
    let id = Record::parse(&record)?.holds.shape.unwrap();
    let (shape, encoded) = snapshot.view().shape(id)?;
    let mut dump = Dump::new(&encoded);
    dump.note(1, format_args!("{} nodes", encoded[0]));
    for number in 0..encoded[0].into() {
        let node = shape.node(NodeId(number));
        dump.note(2, format_args!("node {number}: {}, and its number of parts", node.form));
        for part in &node.parts {
            dump.note(2 + part.name.len(), format_args!("  {:?}: node {}", part.name, part.node.0));
        }
    }
    let (record, id) = (record_dump(&record)?, hex(&id.to_bytes()));
    let example = format!("{record}\nIts shape, which is the value of the name {id}:\n\n{dump}");
    kist_spec::page(
        "shapes",
        &[("constants", &constants), ("forms", &forms), ("example", &example)],
    );
    Ok(())
}
