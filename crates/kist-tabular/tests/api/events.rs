//! Progress and warnings reach the callback while the work runs.

use std::sync::mpsc::{Receiver, channel};

use kist_tabular::{Event, ExportOptions, Format, ImportOptions, Quoting};

use crate::support::Fixture;

/// Returns a callback, and the events that it gets as text.
fn recorder() -> (impl Fn(Event<'_>) + Send + Sync, Receiver<String>) {
    let (sender, receiver) = channel();
    let callback = move |event: Event<'_>| {
        let text = match event {
            Event::Started { stage, total: Some(total), .. } => format!("{stage:?}/{total}"),
            Event::Started { stage, .. } => format!("{stage:?}"),
            Event::Advanced { done, .. } => done.to_string(),
            Event::Warning(warning) => format!("{:?}", warning.kind()),
            other => format!("{other:?}"),
        };
        sender.send(text).unwrap();
    };
    (callback, receiver)
}

fn summary(events: &Receiver<String>) -> String {
    let mut events: Vec<_> = events.try_iter().collect();
    events.dedup();
    events.join(" ")
}

#[test]
fn an_import_counts_bytes() {
    let (callback, events) = recorder();
    Fixture::new().import(&ImportOptions::new().on_event(callback), "a\n1\n007\n").unwrap();
    assert_eq!(
        summary(&events),
        "Decoding/8 8 Ended Inspecting/8 8 Ended ColumnStaysText \
         Indexing Ended Loading/8 8 Ended Indexing Ended Committing Ended"
    );
}

#[test]
fn a_failed_import_gives_its_warnings_and_ends_its_stage() {
    let (callback, events) = recorder();
    let options = ImportOptions::new().quoting(Quoting::Double).on_event(callback);
    Fixture::new().import(&options, "a,a\n1,\"\n").unwrap_err();
    assert_eq!(summary(&events), "Decoding/8 8 Ended ColumnRenamed Inspecting/8 8 Ended");
}

#[test]
fn an_export_counts_rows() {
    let fixture = Fixture::new();
    fixture.import(&ImportOptions::new(), format!("a\n{}", "x\n".repeat(1500))).unwrap();
    let (callback, events) = recorder();
    fixture.export(&ExportOptions::new(Format::Csv).on_event(callback));
    assert_eq!(summary(&events), "Inspecting/1500 1024 1500 Ended Writing/1500 1024 1500 Ended");
}
