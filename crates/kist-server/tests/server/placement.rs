//! Batches on the I/O thread, on the writer threads, and moving between them.
//!
//! The other modules' tests run with batches on the writer threads. Two tests here start this program
//! again, to run them all with another placement.

use std::env;
use std::process::Command;

use kist_server::Config;
use kist_server::testing::Placement;

use crate::peer::bulk;
use crate::support::Running;

const PLACEMENT: &str = "KIST_TEST_PLACEMENT";

/// Returns `config` with the placement of this run of the tests.
pub(crate) fn placed(config: Config) -> Config {
    let placement = match env::var(PLACEMENT).as_deref() {
        Ok("inline") => Placement::Inline,
        Ok("alternating") => Placement::Alternating,
        _ => Placement::Writer,
    };
    placement.apply_to(config)
}

fn run_other_tests(placement: &str) {
    let mut command = Command::new(env::current_exe().unwrap());
    let output =
        command.args(["--skip", "placement::"]).env(PLACEMENT, placement).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stdout));
}

#[test]
fn all_tests_pass_with_batches_on_the_io_thread() {
    run_other_tests("inline");
}

#[test]
fn all_tests_pass_with_batches_that_change_threads_after_each_sync() {
    run_other_tests("alternating");
}

#[test]
fn clients_are_served_while_an_inline_batch_waits_for_the_write_lock() {
    let mut database = None;
    let server = Running::on(
        |options, path| database.insert(options.open(path).unwrap()).clone(),
        |config| Placement::Inline.apply_to(config),
    );
    let (database, mut writer) = (database.unwrap(), server.connect());
    for round in 1..=3 {
        let tx = database.begin().unwrap();
        assert_eq!(writer.call("ECHO first\nINCR n\nGET n"), "$5 first");
        // Each of these takes a round of the event loop, so the batch has begun before the last.
        let mut reader = server.connect();
        for _ in 0..20 {
            assert_eq!(reader.call("EXISTS n"), if round == 1 { ":0" } else { ":1" });
        }
        assert!(!writer.has_reply());
        drop(tx);
        assert_eq!([writer.reply(), writer.reply()], [format!(":{round}"), bulk(round)]);
    }
}
