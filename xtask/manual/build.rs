//! Joins the Rust blocks of each page into the body of one function, so that the pages need no
//! hidden lines.

use std::error::Error;
use std::fmt::Write;
use std::path::PathBuf;
use std::{env, fs};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=../../README.md\ncargo::rerun-if-changed=../../docs");
    let mut pages = vec![PathBuf::from("../../README.md")];
    for entry in fs::read_dir("../../docs")? {
        pages.extend(
            Some(entry?.path()).filter(|path| path.extension().is_some_and(|end| end == "md")),
        );
    }
    let mut code = String::from("[\n");
    for page in pages {
        let text = fs::read_to_string(&page)?;
        let blocks = text.split("```rust\n").skip(1).filter_map(|rest| rest.split("\n```").next());
        let body = blocks.collect::<Vec<_>>().join("\n");
        if !body.is_empty() {
            writeln!(code, "({page:?}, || {{\n{body}\nOk(())\n}}),")?;
        }
    }
    Ok(fs::write(PathBuf::from(env::var("OUT_DIR")?).join("pages.rs"), code + "]")?)
}
