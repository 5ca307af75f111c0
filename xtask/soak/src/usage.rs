//! Sampling a worker's file and memory, and the rules that the samples must meet.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};

use crate::size::Size;
use crate::worker::Worker;

const SAMPLE_INTERVAL: Duration = Duration::from_millis(100);

/// The last third of a run may exceed the middle third by this share, plus [`GROWTH_SLACK`].
const GROWTH_PERCENT: u64 = 10;
const GROWTH_SLACK: Size = Size::mb(16);

/// Limits that end a run as soon as one sample passes them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Caps {
    pub(crate) file: Size,
    /// On resident memory without the mapped files, which the kernel can take back.
    pub(crate) heap: Size,
}

/// The samples of one worker.
#[derive(Debug)]
pub(crate) struct Usage {
    database: PathBuf,
    status: PathBuf,
    caps: Caps,
    start: Instant,
    next_sample: Instant,
    file: Series,
    resident: Series,
    heap: Series,
}

impl Usage {
    pub(crate) fn new(worker: &Worker, database: &Path, caps: Caps) -> Self {
        let now = Instant::now();
        Self {
            database: database.to_owned(),
            status: format!("/proc/{}/status", worker.id()).into(),
            caps,
            start: now,
            next_sample: now,
            file: Series::new("the file"),
            resident: Series::new("resident memory"),
            heap: Series::new("the heap"),
        }
    }

    /// Takes a sample if one is due, and fails if it is over a cap.
    pub(crate) fn sample(&mut self) -> Result<()> {
        if Instant::now() < self.next_sample {
            return Ok(());
        }
        self.next_sample = Instant::now() + SAMPLE_INTERVAL;
        let status = fs::read_to_string(&self.status)?;
        // A process that has just exited has no such fields.
        let (Some(resident), Some(heap)) = (field(&status, "VmRSS:"), field(&status, "RssAnon:"))
        else {
            return Ok(());
        };
        let file = Size::of_file(&self.database)?;
        self.file.samples.push(file);
        self.resident.samples.push(resident);
        self.heap.samples.push(heap);

        let after = self.start.elapsed();
        for (name, size, cap) in
            [(self.file.name, file, self.caps.file), (self.heap.name, heap, self.caps.heap)]
        {
            ensure!(size <= cap, "{name} reached {size} after {after:.0?}, over its cap of {cap}");
        }
        Ok(())
    }

    pub(crate) fn print(&self, part: &str) {
        let Caps { file, heap } = self.caps;
        println!("{part}: the caps are {file} for the file and {heap} for the heap");
        for series in self.series() {
            if let (Some([first, middle, last]), Some(peak)) =
                (series.levels(), series.samples.iter().max())
            {
                let name = series.name;
                println!("{part}: {name} by thirds: {first}, {middle}, {last}; peak {peak}");
            }
        }
    }

    pub(crate) fn ensure_level(&self) -> Result<()> {
        self.series().into_iter().try_for_each(Series::ensure_level)
    }

    fn series(&self) -> [&Series; 3] {
        [&self.file, &self.resident, &self.heap]
    }
}

fn field(status: &str, name: &str) -> Option<Size> {
    let value = status.lines().find_map(|line| line.strip_prefix(name))?;
    value.trim().strip_suffix(" kB")?.parse().ok().map(Size::kib)
}

#[derive(Debug)]
struct Series {
    name: &'static str,
    samples: Vec<Size>,
}

impl Series {
    fn new(name: &'static str) -> Self {
        Self { name, samples: Vec::new() }
    }

    /// The 90th percentile of each third. Unlike the peak, it ignores the spike of a short stall.
    fn levels(&self) -> Option<[Size; 3]> {
        let len = self.samples.len() / 3;
        (len > 0).then(|| {
            [0, 1, 2].map(|third| {
                let mut samples = self.samples[third * len..][..len].to_vec();
                *samples.select_nth_unstable(len * 9 / 10).1
            })
        })
    }

    /// The first third is left for warming up.
    fn ensure_level(&self) -> Result<()> {
        let name = self.name;
        let Some([_, middle, last]) = self.levels() else {
            bail!("{name} was not sampled");
        };
        let limit = middle.percent(100 + GROWTH_PERCENT) + GROWTH_SLACK;
        ensure!(last <= limit, "{name} did not level off: from {middle} to {last}, over {limit}");
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_level(megabytes_at: impl Fn(u64) -> u64) -> bool {
        let samples = (0..900).map(|second| Size::mb(megabytes_at(second))).collect();
        Series { name: "it", samples }.ensure_level().is_ok()
    }

    #[test]
    fn warming_up_a_sawtooth_and_a_late_spike_are_level() {
        assert!(is_level(|second| second.min(300)));
        assert!(is_level(|second| 100 + second % 40 * 5));
        assert!(is_level(|second| if (800..820).contains(&second) { 500 } else { 100 }));
    }

    #[test]
    fn a_slow_leak_is_not_level() {
        assert!(!is_level(|second| 100 + second / 7));
        assert!(!is_level(|second| 100 + second % 40 + second / 5));
    }

    #[test]
    fn no_samples_are_not_level() {
        assert!(Series::new("it").ensure_level().is_err());
    }
}
