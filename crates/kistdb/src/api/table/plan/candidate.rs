//! What one path can do for a query: which of its ranges hold the matching rows, and how much of the
//! order it gives.
//!
//! Take an index on `(shop, day, total)`, the condition `shop IN (1, 2) AND day >= 7`, and the order
//! `day, id`. The index has one range for each shop, and *serves* both conditions. `shop` is not in
//! the order, so it is a *leading* column: each of its values starts a [`Run`], and the runs are
//! merged. Each run gives one step of the order, `day`. Rows of the same day still need a sort.

use smallvec::{SmallVec, smallvec};

use super::Goal;
use super::run::{Run, SeekPart};
use crate::api::table::filter::{Filter, Predicate};
use crate::api::table::order::{Order, Term};
use crate::model::range::KeyBuf;
use crate::store::kinds::table::layout::{IndexKind, Layout};
use crate::store::kinds::table::path::{Path, Values};

/// Several `IN` lists multiply. A column that would take the ranges past this is filtered instead.
const MAX_RANGES: usize = 4096;
/// The most runs that one path is split into. Each takes a few reads to start, whatever the limit.
const MAX_RUNS: usize = 1024;

/// One way to find the rows.
#[derive(Debug)]
pub(super) struct Candidate {
    pub(super) runs: Vec<Run>,
    /// The columns whose filters every row of the runs meets.
    pub(super) serves: SmallVec<[usize; 4]>,
    /// How many steps of the order every run gives.
    pub(super) steps: usize,
    /// Whether it is expected to leave out a good part of the table.
    pub(super) is_selective: bool,
    /// For a union, the position of its choice in the predicate.
    pub(super) choice: Option<usize>,
}

impl Candidate {
    /// Returns `None` if the key or index neither narrows down the rows nor helps with the order.
    pub(super) fn new(
        layout: &Layout,
        path: Path,
        predicate: &Predicate,
        goal: Goal<'_>,
    ) -> Option<Self> {
        let columns = path.columns(layout);
        let filters = served_filters(columns, predicate);
        let is_selective = filters.first().is_some_and(|filter| filter.is_selective());
        let could_sort = columns.first().is_some_and(|&column| goal.order.has(column));
        if path != Path::Rows && !is_selective && !could_sort {
            return None;
        }
        let points = filters.iter().take_while(|filter| filter.is_points()).count();
        if matches!(path, Path::Index(at) if layout.indexes[at].kind == IndexKind::Hashed && points == 0)
        {
            return None;
        }
        let first = goal.order.terms.first().map(|term| term.column);
        let leading = columns[..points].iter().take_while(|&&column| Some(column) != first).count();
        let mut model = Run::new(path, goal.order.first_end());
        if combinations(&filters[..leading]) <= MAX_RUNS {
            match_order(layout, &mut model, leading, predicate, goal.order);
        }
        if path != Path::Rows && !is_selective && model.steps == 0 {
            return None;
        }

        let steps = model.steps;
        let leading = if steps == 0 { 0 } else { leading };
        let mut builder = Builder { layout, filters: &filters, leading, model, runs: Vec::new() };
        builder.build();
        let mut runs = builder.runs;
        if let Some(after) = goal.after {
            for run in &mut runs {
                run.seek(layout, after);
            }
        }
        let serves = SmallVec::from_slice(&columns[..filters.len()]);
        Some(Self { runs, serves, steps, is_selective, choice: None })
    }

    /// Whether it reads no more rows than `other`, and gives as much of the order.
    pub(super) fn is_as_good_as(&self, other: &Self) -> bool {
        (self.choice.is_none() && other.choice.is_none())
            && self.steps >= other.steps
            && other.serves.iter().all(|column| self.serves.contains(column))
    }
}

/// The filters of the first columns of a path, as far as ranges can express them: all but the last
/// accept only single values.
fn served_filters<'p>(columns: &[usize], predicate: &'p Predicate) -> SmallVec<[&'p Filter; 4]> {
    let mut filters = SmallVec::<[&Filter; 4]>::new();
    for filter in columns.iter().map_while(|&column| predicate.filter_of(column)) {
        let ranges = combinations(&filters).saturating_mul(filter.values.len());
        if !filters.is_empty() && filter.values.len() > 1 && ranges > MAX_RANGES {
            break;
        }
        filters.push(filter);
        if !filter.is_points() {
            break;
        }
    }
    filters
}

fn combinations(filters: &[&Filter]) -> usize {
    filters.iter().fold(1, |count, filter| count.saturating_mul(filter.values.len()))
}

/// Works out how many steps of `order` a run gives if its `leading` columns have one value each, and
/// how it finds a position in that order.
fn match_order(
    layout: &Layout,
    run: &mut Run,
    leading: usize,
    predicate: &Predicate,
    order: &Order,
) {
    let columns = &run.path.columns(layout)[leading..];
    for &column in columns {
        if run.steps == order.steps() {
            return;
        }
        if order.terms.get(run.steps) == Some(&Term { column, from: run.from }) {
            run.parts.push((column, SeekPart::Term(run.steps)));
            run.steps += 1;
        } else if let Some(value) = predicate.filter_of(column).and_then(Filter::fixed) {
            let value = value.point().flatten().map(KeyBuf::from_slice);
            run.parts.push((column, SeekPart::Fixed(value)));
        } else {
            return;
        }
    }
    let is_required = |&column: &usize| !layout.schema.columns[column].nullable;
    let has_no_ties = match run.path {
        Path::Rows => false,
        Path::Key => true,
        Path::Index(at) => {
            layout.indexes[at].unique && layout.indexes[at].columns.iter().all(is_required)
        }
    };
    if has_no_ties {
        run.steps = order.steps();
    } else if order.by_id && run.steps == order.terms.len() && order.last_end() == run.from {
        run.by_id = true;
        run.steps += 1;
    }
}

/// Lists the ranges of a path in ascending order, and divides them into runs.
struct Builder<'a> {
    layout: &'a Layout,
    filters: &'a [&'a Filter],
    leading: usize,
    /// A run without ranges, of which every run is a copy.
    model: Run,
    runs: Vec<Run>,
}

impl Builder<'_> {
    fn build(&mut self) {
        let (layout, path) = (self.layout, self.model.path);
        if self.leading == 0 {
            self.runs.push(self.model.clone());
        }
        if !self.filters.is_empty() {
            self.add_ranges(0, &mut Vec::with_capacity(32));
            // Conditions that no row can meet still name their path, in a run without ranges.
            if self.runs.is_empty() {
                self.runs.push(self.model.clone());
            }
            return;
        }
        self.runs[0].ranges = smallvec![Values::ALL.into()];
        if path.is_bare(layout) && layout.schema.columns[path.columns(layout)[0]].nullable {
            self.runs[0].ranges.insert(0, Values::Null.into());
        }
    }

    /// Adds the ranges whose keys start with `prefix`, which has the first `depth` columns.
    fn add_ranges(&mut self, depth: usize, prefix: &mut Vec<u8>) {
        let (layout, path, filter) = (self.layout, self.model.path, self.filters[depth]);
        let (len, is_last) = (prefix.len(), depth + 1 == self.filters.len());
        for values in &filter.values {
            let range = is_last.then(|| path.range(layout, prefix, depth, values));
            if !is_last || depth + 1 == self.leading {
                path.push(layout, filter.column, values.point().flatten(), prefix);
            }
            if depth + 1 == self.leading {
                self.runs.push(Run { prefix: KeyBuf::from_slice(prefix), ..self.model.clone() });
            }
            match (range, self.runs.last_mut()) {
                (Some(range), Some(run)) => run.ranges.push(range.into()),
                _ => self.add_ranges(depth + 1, prefix),
            }
            prefix.truncate(len);
        }
    }
}
