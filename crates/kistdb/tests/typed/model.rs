//! Typed queries, pages and aggregates equal the same operations on a vector of the structs.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use kistdb::table::{Count, PageCursor};
use kistdb::{Result, TableRow, TypedTable};
use quickcheck::{Gen, QuickCheck};

use crate::{all, database};

#[derive(Clone, Debug, PartialEq, TableRow)]
#[kist(index(shop, day))]
struct Sale {
    #[kist(key)]
    id: u64,
    shop: u8,
    #[kist(index)]
    day: Option<i8>,
    total: i16,
}

fn agrees(values: &[(u8, Option<i8>, i16)], (shop, day, size): (u8, i8, u8)) -> Result<()> {
    let (db, shop, day) = (database(), shop % 4, day % 3);
    let sale = |(&(shop, day, total), id): (&(u8, Option<i8>, i16), u64)| Sale {
        id,
        shop: shop % 4,
        day: day.map(|day| day % 3),
        total,
    };
    let model: Vec<_> = values.iter().zip(0..).map(sale).collect();
    let tx = db.begin()?;
    let sales = tx.open(TypedTable::<Sale>::new("sales"))?;
    model.iter().try_for_each(|sale| sales.insert(sale))?;

    let query = Sale::query().ne(Sale::TOTAL, 0).any([
        Sale::query().is_in(Sale::SHOP, [shop, 3]).ge(Sale::DAY, day),
        Sale::query().is_null(Sale::DAY),
    ]);
    let is_match = |sale: &Sale| {
        sale.total != 0 && sale.day.is_none_or(|it| it >= day && [shop, 3].contains(&sale.shop))
    };
    let mut expected: Vec<_> = model.into_iter().filter(is_match).collect();
    expected.sort_by_key(|sale| (Reverse(sale.day), sale.shop, sale.id));
    let sorted =
        query.clone().order_by(Sale::TOTAL).order_by_descending(Sale::DAY).then_by(Sale::SHOP);
    assert_eq!(all(sales.query(&sorted.clone().then_by(Sale::ID))), expected);

    let (sorted, mut cursor, mut paged) =
        (sorted.limit(u64::from(size % 5) + 1), PageCursor::START, Vec::new());
    loop {
        let page = sales.page(&sorted, &cursor)?;
        paged.extend(page.rows);
        if !page.has_more {
            break;
        }
        cursor = serde_json::from_str(&serde_json::to_string(&page.cursor).unwrap()).unwrap();
    }
    assert_eq!(paged, expected);

    let mut groups = BTreeMap::<_, (u64, i64, Option<i16>)>::new();
    for sale in &expected {
        let (count, sum, max) = groups.entry((sale.shop, sale.day)).or_default();
        (*count, *sum, *max) =
            (*count + 1, *sum + i64::from(sale.total), Some(sale.total).max(*max));
    }
    let mut groups = Vec::from_iter(groups);
    groups.sort_by_key(|&(_, (count, sum, _))| (Reverse(count), sum));
    let ranked = query.clone().order_by_descending(Count).then_by(Sale::TOTAL.sum());
    let aggregates = (Count, Sale::TOTAL.sum(), Sale::TOTAL.max());
    assert_eq!(all(sales.aggregate_by(&ranked, (Sale::SHOP, Sale::DAY), aggregates)), groups);

    let days: Vec<_> = expected.iter().filter_map(|sale| sale.day).collect();
    let mean = (!days.is_empty())
        .then(|| days.iter().map(|&day| f64::from(day)).sum::<f64>() / days.len() as f64);
    assert_eq!(
        sales.aggregate(&query, (Sale::DAY.min(), Sale::DAY.average()))?,
        (days.into_iter().min(), mean)
    );
    Ok(())
}

#[test]
fn typed_answers_equal_a_model() {
    let property: fn(Vec<_>, _) = |values, query| agrees(&values, query).unwrap();
    QuickCheck::new().rng(Gen::from_size_and_seed(100, 1)).tests(100).quickcheck(property);
}
