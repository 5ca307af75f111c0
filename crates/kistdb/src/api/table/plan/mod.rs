//! The query planner, which chooses how to answer a query.
//!
//! A query for one value of the primary key or of an index is recognised first, as a
//! [`Lookup`](lookup::Lookup). For any other query, each path that can serve a filter or the order is
//! a [candidate](candidate). So is the union of one path for each alternative of an `OR`.
//!
//! The planner keeps no statistics. It leaves out each candidate that another one beats in every
//! respect. It counts the rows of the rest, a few at a time and always advancing the lowest count,
//! until the smallest ends. So planning costs at most about as much as walking the smallest
//! candidate once for each of them.

mod candidate;
pub(super) mod explain;
pub(super) mod lookup;
pub(super) mod run;

use std::ops::Bound;

use smallvec::SmallVec;

use self::candidate::Candidate;
use self::run::{Run, RunsReader};
use super::filter::Predicate;
use super::order::{Order, Position};
use crate::model::error::Result;
use crate::model::range::SpanBuf;
use crate::store::kinds::table::path::{Path, Values};
use crate::store::kinds::table::read::TableRef;
use crate::store::kinds::table::row::RowKeys;

/// Counting stops when every candidate has reached this many rows, and the first one is chosen.
const COUNT_LIMIT: u64 = 1 << 18;
/// How many rows of a candidate are counted at a time.
const COUNT_STEP: u64 = 16;

/// A plan that walks some ranges of rows, and then filters and sorts them.
#[derive(Clone, Debug)]
pub(super) struct WalkPlan {
    pub(super) runs: Vec<Run>,
    /// The conditions that the runs do not guarantee, which must be checked on each row.
    pub(super) predicate: Predicate,
    /// If the runs are a union: the alternatives that they were made for.
    pub(super) alternatives: Vec<Predicate>,
    /// Whether a row can be in the runs of several alternatives.
    pub(super) overlaps: bool,
    pub(super) order: Order,
}

/// What the rows of a plan are wanted for.
#[derive(Clone, Copy)]
struct Goal<'a> {
    order: &'a Order,
    /// Only the rows after this position are wanted.
    after: Option<&'a Position>,
    limit: u64,
}

impl WalkPlan {
    /// Plans the walk of up to `limit` rows. The runs may still have some rows that are not `after`
    /// the position.
    pub(super) fn new(
        table: &TableRef<'_>,
        mut predicate: Predicate,
        order: Order,
        after: Option<&Position>,
        limit: u64,
    ) -> Result<Self> {
        let goal = Goal { order: &order, after, limit };
        let mut candidates = candidates(table, &predicate, goal);
        for choice in 0..predicate.choices.len() {
            candidates.extend(union(table, &predicate, choice, goal)?);
        }
        // A scan gives the order of row ids, and is what is left when nothing else applies.
        if candidates.is_empty() || (order.terms.is_empty() && order.by_id) {
            let scan = Candidate::new(&table.layout, Path::Rows, &predicate, goal);
            add(&mut candidates, scan.expect("a scan can answer any query"));
        }
        let Candidate { runs, serves, choice, .. } = choose(table, candidates, goal)?;
        predicate.filters.retain(|filter| !serves.contains(&filter.column));
        let alternatives = choice.map_or_else(Vec::new, |choice| predicate.choices.remove(choice));
        let overlaps = choice.is_some() && !are_disjoint(&runs);
        Ok(Self { runs, predicate, alternatives, overlaps, order })
    }

    /// Whether each run yields its rows in the whole order, so that no sort is needed.
    pub(super) fn is_sorted(&self) -> bool {
        self.runs.iter().all(|run| run.steps == self.order.steps())
    }

    /// Whether every row of the runs matches.
    #[inline]
    pub(super) fn accepts_all(&self) -> bool {
        self.predicate.is_empty() && self.alternatives.is_empty()
    }

    /// How many of a row's leading columns [`accepts`](Self::accepts) needs.
    pub(super) fn columns(&self) -> usize {
        self.alternatives.iter().map(Predicate::columns).fold(self.predicate.columns(), usize::max)
    }

    /// Whether a row of `run` is returned. A row that matches several alternatives is in several
    /// runs, and counts only in a run of the first.
    #[inline]
    pub(super) fn accepts(&self, run: &Run, row: &RowKeys<'_>) -> bool {
        self.predicate.accepts(row)
            && run.alternative.is_none_or(|own| {
                let earlier = if self.overlaps { &self.alternatives[..own] } else { &[] };
                self.alternatives[own].accepts(row)
                    && !earlier.iter().any(|other| other.accepts(row))
            })
    }
}

/// Whether the runs are all of one path, and no two of their ranges overlap. That is so for a list of
/// compound keys, which can be long.
fn are_disjoint(runs: &[Run]) -> bool {
    let (mut spans, mut nulls) = (Vec::new(), 0);
    for range in runs.iter().flat_map(|run| &run.ranges) {
        match &range.values {
            Values::Null => nulls += 1,
            Values::Span(span) => spans.push(span),
        }
    }
    spans.retain(|span| !span.is_backward());
    spans.sort_unstable_by_key(|span| match span.span().0 {
        Bound::Unbounded => None,
        Bound::Included(start) => Some((start, false)),
        Bound::Excluded(start) => Some((start, true)),
    });
    let are_apart =
        |one: &&SpanBuf, next: &&SpanBuf| SpanBuf(next.0.clone(), one.1.clone()).is_backward();
    nulls < 2
        && runs.is_sorted_by(|one, next| one.path == next.path)
        && spans.is_sorted_by(are_apart)
}

/// The primary key and the indexes that narrow down the rows or help with the order, in that order.
fn candidates(table: &TableRef<'_>, predicate: &Predicate, goal: Goal<'_>) -> Vec<Candidate> {
    let layout = &**table.layout;
    let mut found = Vec::new();
    for path in [Path::Key].into_iter().chain((0..layout.indexes.len()).map(Path::Index)) {
        if let Some(candidate) = Candidate::new(layout, path, predicate, goal) {
            add(&mut found, candidate);
        }
    }
    found
}

/// Adds `new` unless a candidate is at least as good, and removes those that `new` is better than.
fn add(candidates: &mut Vec<Candidate>, new: Candidate) {
    if !candidates.iter().any(|known| known.is_as_good_as(&new)) {
        candidates.retain(|known| !new.is_as_good_as(known));
        candidates.push(new);
    }
}

/// The union of the best path for each alternative of a choice, if each has one that narrows it down.
fn union(
    table: &TableRef<'_>,
    predicate: &Predicate,
    choice: usize,
    goal: Goal<'_>,
) -> Result<Option<Candidate>> {
    let (runs, serves, steps) = (Vec::new(), SmallVec::new(), goal.order.steps());
    let mut union = Candidate { runs, serves, steps, is_selective: true, choice: Some(choice) };
    for (at, alternative) in predicate.choices[choice].iter().enumerate() {
        let mut both = Predicate { filters: alternative.filters.clone(), choices: Vec::new() };
        for filter in &predicate.filters {
            both.add(filter.clone());
        }
        let mut paths = candidates(table, &both, goal);
        paths.retain(|path| {
            path.is_selective
                && path.serves.iter().any(|&column| alternative.filter_of(column).is_some())
        });
        if paths.is_empty() {
            return Ok(None);
        }
        let best = choose(table, paths, goal)?;
        union.steps = union.steps.min(best.steps);
        union.runs.extend(best.runs.into_iter().map(|run| Run { alternative: Some(at), ..run }));
    }
    Ok(Some(union))
}

/// Picks the candidate that is expected to read the fewest rows. There must be one.
fn choose(
    table: &TableRef<'_>,
    mut candidates: Vec<Candidate>,
    goal: Goal<'_>,
) -> Result<Candidate> {
    if candidates.len() == 1 {
        return Ok(candidates.swap_remove(0));
    }
    // The first candidate wins a tie, so put those that save the most sorting first.
    candidates.sort_by_key(|candidate| {
        (usize::MAX - candidate.steps, usize::MAX - candidate.serves.len())
    });
    let mut counts = vec![(RunsReader::new(), 0_u64); candidates.len()];
    let rows = table.len()?;
    let mut ended = vec![false; counts.len()];
    loop {
        let smallest =
            (0..counts.len()).min_by_key(|&at| (counts[at].1, !ended[at], at)).unwrap_or(0);
        let (reader, count) = &mut counts[smallest];
        // A walk in sort order finds a match about once in `rows / count` rows, and stops at the
        // limit. So it reads about `limit * rows / count` rows, compared with `count` for this
        // candidate.
        let in_order_is_less =
            u128::from(goal.limit) * u128::from(rows) < u128::from(*count).pow(2);
        if *count >= COUNT_LIMIT || (candidates[0].steps > 0 && in_order_is_less) {
            return Ok(candidates.swap_remove(0));
        }
        if ended[smallest] {
            return Ok(candidates.swap_remove(smallest));
        }
        let step = reader.skip(table, &candidates[smallest].runs, COUNT_STEP)?;
        *count += step;
        ended[smallest] = step < COUNT_STEP;
    }
}
