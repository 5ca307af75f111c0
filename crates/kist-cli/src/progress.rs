//! Progress on standard error. It is drawn only on a terminal, and is erased when dropped.

use std::sync::Mutex;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use kist_tabular::{Event, Stage};

use crate::advice;

/// A bar for work on `total` bytes.
pub(crate) fn bytes(task: &'static str, total: u64) -> ProgressBar {
    styled(ProgressBar::new(total), task, "{msg} {wide_bar} {bytes}/{total_bytes}, {eta} left")
}

/// A bar for work on `total` keys or rows.
pub(crate) fn items(task: &'static str, total: u64) -> ProgressBar {
    styled(ProgressBar::new(total), task, "{msg} {wide_bar} {human_pos}/{human_len}, {eta} left")
}

/// A spinner for work whose length is not known.
pub(crate) fn spinner(task: &'static str) -> ProgressBar {
    let bar = styled(ProgressBar::new_spinner(), task, "{spinner} {msg} {elapsed}");
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(120));
    }
    bar
}

/// Returns a callback that shows the warnings and the progress of an import or an export.
///
/// `bar` makes the bar for a stage whose length is known, and other stages get a spinner.
pub(crate) fn show_events(
    bar: fn(&'static str, u64) -> ProgressBar,
) -> impl Fn(Event<'_>) + Send + Sync {
    let current = Mutex::new(None);
    move |event| {
        let mut current = current.lock().expect("a panic here ends the command");
        match event {
            Event::Started { stage, total, .. } => {
                let task = label(stage);
                *current = Some(total.map_or_else(|| spinner(task), |total| bar(task, total)));
            }
            Event::Advanced { done, .. } => current.iter().for_each(|bar| bar.set_position(done)),
            Event::Ended => *current = None,
            Event::Warning(warning) => advice::warn(warning),
            _ => {}
        }
    }
}

fn label(stage: Stage) -> &'static str {
    match stage {
        Stage::Decoding => "Decoding",
        Stage::Inspecting => "Inspecting",
        Stage::Loading => "Loading",
        Stage::Indexing => "Indexing",
        Stage::Committing => "Saving",
        Stage::Writing => "Writing",
        _ => "Working",
    }
}

fn styled(bar: ProgressBar, task: &'static str, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the templates are constants");
    bar.with_style(style).with_message(task)
}
