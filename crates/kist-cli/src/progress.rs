//! Progress on standard error. It is drawn only on a terminal, and is erased when dropped.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

/// A bar for work on `total` bytes.
pub(crate) fn bytes(task: &'static str, total: u64) -> ProgressBar {
    styled(ProgressBar::new(total), task, "{msg} {wide_bar} {bytes}/{total_bytes}, {eta} left")
}

/// A bar for work on `total` keys or rows.
pub(crate) fn items(task: &'static str, total: u64) -> ProgressBar {
    styled(ProgressBar::new(total), task, "{msg} {wide_bar} {human_pos}/{human_len}, {eta} left")
}

/// A sign of life for work whose length is not known.
pub(crate) fn spinner(task: &'static str) -> ProgressBar {
    let bar = styled(ProgressBar::new_spinner(), task, "{spinner} {msg} {elapsed}");
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(120));
    }
    bar
}

fn styled(bar: ProgressBar, task: &'static str, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the templates are constants");
    bar.with_style(style).with_message(task)
}
