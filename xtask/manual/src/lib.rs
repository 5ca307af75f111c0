//! Runs the Rust examples of each page, in an empty folder.

#![cfg(test)]

type Page = (&'static str, fn() -> Result<(), Box<dyn std::error::Error>>);

/// One test for all, since the working folder belongs to the process.
#[test]
fn the_examples_of_every_page_run() {
    let pages: &[Page] = &include!(concat!(env!("OUT_DIR"), "/pages.rs"));
    assert!(pages.len() >= 2, "the README and the guide have examples");
    for (page, run) in pages {
        let folder = tempfile::tempdir().unwrap();
        std::env::set_current_dir(&folder).unwrap();
        run().unwrap_or_else(|error| panic!("{page}: {error}"));
    }
}
