//! Two versions of one small shop. The second opens the file that the first has written, and the
//! first then refuses it.
//!
//! Run it with `cargo run -p kistdb --example shop --features derive`.

#![expect(clippy::print_stdout, reason = "an example shows its results")]

mod version_1;
mod version_2;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let path = folder.path().join("shop.kist");
    version_1::run(&path)?;

    let report = version_2::run(&path)?;
    println!("{}", report.join("\n"));
    assert_eq!(
        report,
        ["ada: 2 orders, 2549 cents, 120 points", "bo: 1 orders, 400 cents, 0 points"]
    );
    // The migration has run, so it does not run again.
    assert_eq!(version_2::run(&path)?, report);
    // A new file needs no special case.
    assert!(version_2::run(&folder.path().join("new.kist"))?.is_empty());

    let refusal = version_1::run(&path).expect_err("the file is too new for version 1");
    println!("{refusal}");
    Ok(())
}
