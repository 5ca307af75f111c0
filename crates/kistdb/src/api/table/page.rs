//! Reading the result of a query a page at a time, each from a snapshot of its own.
//!
//! A cursor is the sort key of a page's last row, in an order that has no ties. The next page is the
//! rows with a greater key, so it does not matter whether that row still exists.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::filter::Predicate;
use super::order::{Order, Position};
use super::plan::WalkPlan;
use super::query::Query;
use super::rows::RowDecoder;
use super::walk::{QueryWalk, StoredRow};
use crate::model::error::{Error, Result};
use crate::model::lent::Lent;
use crate::model::range::{End, KeyBuf};
use crate::store::kinds::table::layout::Layout;
use crate::store::kinds::table::read::TableRef;
use crate::store::kinds::table::row::{RowKeys, decode_keys};

/// Some consecutive rows of a query's result.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Page<R> {
    /// The rows, in order.
    pub rows: Vec<R>,
    /// Where the next page starts: after the last of `rows`, or where this one did if it has none.
    pub cursor: PageCursor,
    /// Whether more rows followed when the page was read.
    pub has_more: bool,
}

/// A position between two rows of a query's result, which stays valid in later snapshots, after
/// reopening, and in a backup.
///
/// It converts to and from a string of hexadecimal digits with `Display`, `FromStr` and serde, so it
/// can be put in a URL. The string holds a row's values in the sort columns, and is not encrypted.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct PageCursor(Vec<u8>);

/// What a cursor holds: each sort column's id and whether it is descending, and then the sort key.
type Contents<'a> = (Vec<(u32, bool)>, &'a [u8]);

impl PageCursor {
    /// The position before the first row. Its string is empty.
    pub const START: Self = Self(Vec::new());

    fn after(layout: &Layout, order: &Order, (id, row): &StoredRow<'_>) -> Result<Self> {
        let (mut keys, mut key) = (RowKeys::new(), Vec::new());
        decode_keys(layout, row, order.columns(), &mut keys)?;
        order.write_key(layout, (*id, &keys), 0, &mut key);
        let contents: Contents<'_> = (describe(layout, order), &key);
        postcard::to_allocvec(&contents).map(Self).map_err(Error::codec)
    }

    /// The sort key, as it is and decoded, or `None` at the start.
    fn resolve(&self, layout: &Layout, order: &Order) -> Result<Option<(KeyBuf, Position)>> {
        if self.0.is_empty() {
            return Ok(None);
        }
        let Ok(((columns, key), [])) = postcard::take_from_bytes::<Contents<'_>>(&self.0) else {
            return Err(not_a_cursor());
        };
        let position = order.parse_key(layout, key).filter(|_| columns == describe(layout, order));
        let position = position.ok_or_else(|| {
            Error::invalid(
                "the cursor is of another query, or a sort column has been converted since",
            )
        })?;
        Ok(Some((KeyBuf::from_slice(key), position)))
    }
}

fn describe(layout: &Layout, order: &Order) -> Vec<(u32, bool)> {
    let id = |column| layout.slots.ids().nth(column).unwrap_or_default().0;
    order.terms.iter().map(|term| (id(term.column), term.from == End::Back)).collect()
}

fn not_a_cursor() -> Error {
    Error::invalid("the text is not a cursor")
}

impl fmt::Display for PageCursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl FromStr for PageCursor {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let digit = |byte: u8| char::from(byte).to_digit(16);
        let byte = |&[high, low]: &[u8; 2]| Some((digit(high)? << 4 | digit(low)?) as u8);
        let (pairs, []) = text.as_bytes().as_chunks() else { return Err(not_a_cursor()) };
        pairs.iter().map(byte).collect::<Option<_>>().map(Self).ok_or_else(not_a_cursor)
    }
}

impl Serialize for PageCursor {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for PageCursor {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

/// Stands for a page of the rows that `L` stands for.
pub(super) struct PageOf<L>(L);

impl<L: Lent> Lent for PageOf<L> {
    type At<'a> = Page<L::At<'a>>;

    fn own<'b>(Page { rows, cursor, has_more }: Self::At<'_>) -> Self::At<'b> {
        Page { rows: Vec::<L>::own(rows), cursor, has_more }
    }
}

/// Reads the page after `start`. `note` is given the plan, to record what it reads.
pub(super) fn read_page<'a, D: RowDecoder>(
    table: &TableRef<'a>,
    (query, start): (&Query<'_>, &PageCursor),
    decoder: &D,
    note: impl FnOnce(&WalkPlan),
) -> Result<Page<<D::Item as Lent>::At<'a>>> {
    let layout = &*table.layout;
    let predicate = Predicate::new(layout, query)?;
    let mut order = Order::new(layout, query, &predicate)?;
    order.make_total(layout, &predicate);
    let (after, position) = start.resolve(layout, &order)?.unzip();
    let size = query.limit.unwrap_or(u64::MAX);
    // One more row shows whether the result goes on.
    let limit = size.saturating_add(1);
    let plan = WalkPlan::new(table, predicate, order.clone(), position.as_ref(), limit)?;
    note(&plan);

    let mut walk = QueryWalk::new(table, plan, after, limit);
    let (mut rows, mut last) = (Vec::with_capacity(size.min(256) as usize), None);
    while (rows.len() as u64) < size
        && let Some(row) = walk.next(table.view)?
    {
        rows.push(decoder.decode(layout, row.clone())?);
        last = Some(row);
    }
    let has_more = rows.len() as u64 == size && walk.next(table.view)?.is_some();
    let cursor = match last {
        Some(last) => PageCursor::after(layout, &order, &last)?,
        None => start.clone(),
    };
    Ok(Page { rows, cursor, has_more })
}
