//! Each misuse of a derive fails to compile with the message in its `.stderr` file.
//!
//! After a change to a message, `TRYBUILD=overwrite cargo test -p kist-derive --test ui` writes
//! those files again.

#[test]
#[rustversion::attr(not(stable(1.95)), ignore = "the messages are in the words of Rust 1.95")]
fn misuse_is_explained() {
    // With no case that must pass, trybuild only checks kistdb and generates no code for it.
    trybuild::TestCases::new().compile_fail("tests/ui/*.rs");
}
