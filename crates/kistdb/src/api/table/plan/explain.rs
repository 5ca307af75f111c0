//! Describing a plan to a person.

use std::fmt;

use super::WalkPlan;
use super::run::Run;
use crate::api::table::aggregate::Aggregate;
use crate::api::table::order::Term;
use crate::api::table::query::Query;
use crate::model::range::End;
use crate::model::table::schema::Listed;
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::path::Path;

/// A query plan, as returned by [`TableHandle::explain`](crate::TableHandle::explain). It displays
/// as text, with one step on each line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Plan {
    index: Option<String>,
    steps: Vec<String>,
}

impl Plan {
    /// The steps that find the matching rows, in any order.
    fn finding(layout: &Layout, walk: &WalkPlan) -> Self {
        let name = |column: usize| &layout.schema.columns[column].name;
        let mut steps = Vec::new();
        for run in &walk.runs {
            let step = search(layout, run);
            if !steps.contains(&step) {
                steps.push(step);
            }
        }
        if walk.runs.is_empty() {
            steps.push("read nothing, as no row can match".to_owned());
        }
        let filters = walk.predicate.filters.iter();
        steps.extend(filters.map(|filter| format!("filter on {:?}", name(filter.column))));
        let choices = walk.predicate.choices.iter();
        steps.extend(choices.map(|choice| format!("filter on {} alternatives", choice.len())));
        let first = walk.runs.first().and_then(|run| run.path.columns(layout).first());
        Self { index: first.map(|&column| name(column).clone()), steps }
    }

    pub(in crate::api::table) fn of_rows(
        layout: &Layout,
        walk: &WalkPlan,
        limit: Option<u64>,
    ) -> Self {
        let name = |column: usize| &layout.schema.columns[column].name;
        let Self { index, mut steps } = Self::finding(layout, walk);
        let given = walk.runs.iter().map(|run| run.steps).min().unwrap_or(0);
        let names = |terms: &[Term]| Listed(terms.iter().map(|term| name(term.column))).to_string();
        if !walk.is_sorted() {
            let (given, rest) = walk.order.terms.split_at(given);
            steps.push(match given {
                [] => format!("sort by {}", names(rest)),
                _ => format!("sort the rows of equal {} by {}", names(given), names(rest)),
            });
        } else if walk.runs.len() > 1 && given > 0 {
            steps.push(format!("merge {} ranges by {}", walk.runs.len(), names(&walk.order.terms)));
        }
        steps.extend(limit.map(|limit| format!("stop after {limit} rows")));
        Self { index, steps }
    }

    pub(in crate::api::table) fn of_groups(
        layout: &Layout,
        walk: &WalkPlan,
        (query, by, aggregates): (&Query<'_>, &[&str], &[Aggregate<'_>]),
    ) -> Self {
        let Self { index, mut steps } = Self::finding(layout, walk);
        let sorted = |(name, from): &(_, End)| {
            format!("{name:?}{}", if *from == End::Back { " descending" } else { "" })
        };
        let lists: [(_, Vec<_>); 3] = [
            ("group by", by.iter().map(|name| format!("{name:?}")).collect()),
            ("compute", aggregates.iter().map(ToString::to_string).collect()),
            ("sort the groups by", query.order.iter().map(sorted).collect()),
        ];
        let lists = lists.iter().filter(|(_, items)| !items.is_empty());
        steps.extend(lists.map(|(step, items)| format!("{step} {}", items.join(", "))));
        steps.extend(
            query.limit.map(|limit| {
                format!("stop after {limit} group{}", if limit == 1 { "" } else { "s" })
            }),
        );
        Self { index, steps }
    }

    /// The column whose index the plan uses. For the primary key or a compound index, this is its
    /// first column, and for alternatives it is that of the first. It is `None` if none is used.
    pub fn index(&self) -> Option<&str> {
        self.index.as_deref()
    }
}

fn search(layout: &Layout, run: &Run) -> String {
    let mut step = match run.path {
        Path::Rows => "scan every row".to_owned(),
        Path::Key => "search the primary key".to_owned(),
        Path::Index(at) => {
            let (spec, columns) =
                (&layout.indexes[at], Listed(layout.schema.indexes[at].columns()));
            if run.path.is_bare(layout) {
                format!("search the {} index on {columns}", spec.kind)
            } else {
                format!("search the compound index on {columns}")
            }
        }
    };
    if run.from == End::Back && run.steps > 0 {
        step.push_str(", backwards");
    }
    step
}

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.steps.join("\n"))
    }
}
