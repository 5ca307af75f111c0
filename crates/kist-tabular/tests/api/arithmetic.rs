//! However a column of numbers is written, a query on it gives the arithmetic answer.

use fastrand::Rng;
use kist_tabular::{IfExists, ImportOptions, parse_cell};
use kistdb::Table;
use kistdb::table::{Comparison, Query};

use crate::support::Fixture;

const MISSING: [&str; 11] = ["", "NA", "N/A", "#N/A", "NaN", "NULL", "null", "None", "-", "?", "."];

/// Spells a number of thousandths in one of the ways that programs and people do.
fn spell(thousandths: i64, rng: &mut Rng, is_json: bool) -> String {
    let value = thousandths as f64 / 1000.0;
    let shortest = value.to_string();
    match rng.u8(..if is_json { 4 } else { 8 }) {
        0 => shortest,
        1 => format!("{value:.*}", rng.usize(3..8)),
        2 => format!("{value:.*}", rng.usize(20..26)),
        3 => format!("{thousandths}.0e-3"),
        4 if value.abs() < 1.0 => shortest.replacen("0.", ".", 1),
        5 if value.abs() >= 1000.0 => {
            let (high, low) = (thousandths / 1_000_000, (thousandths % 1_000_000).abs());
            format!("\"{high},{:03}.{:03}\"", low / 1000, low % 1000)
        }
        6 => format!(" {} ", shortest.replace('-', "\u{2212}")),
        _ => format!("\"{shortest}\""),
    }
}

#[test]
fn queries_on_mixed_spellings_equal_the_arithmetic_answer() {
    let fixture = Fixture::new();
    for seed in 0..120 {
        let (mut rng, is_json) = (Rng::with_seed(seed), seed % 4 == 0);
        let (step, limit) = ([1, 100, 1000][rng.usize(..3)], [9_000, 90_000_000][rng.usize(..2)]);
        let draw = |rng: &mut Rng| rng.i64(-limit..limit) / step * step;
        let mut values: Vec<_> =
            (0..rng.usize(..60)).map(|_| (rng.u8(..5) > 0).then(|| draw(&mut rng))).collect();
        // One negative number shows that 4.1 and 4.10 are not versions.
        values.push(Some(-step));
        rng.shuffle(&mut values);
        let mut content = String::from(if is_json { "" } else { "name,x\n" });
        for value in &values {
            let marker = MISSING[rng.usize(..MISSING.len())];
            let cell = value.map_or(format!("\"{marker}\""), |it| spell(it, &mut rng, is_json));
            content.extend(if is_json { ["{\"x\":", &cell, "}\n"] } else { ["a,", &cell, "\n"] });
        }
        let options = ImportOptions::new().if_exists(IfExists::Replace);
        let report = fixture.import(&options, &content).unwrap();
        let column_type = report.schema.columns().last().unwrap().column_type;
        let table = fixture.db.snapshot().open(Table::new("t")).unwrap();

        let mut sorted: Vec<_> = values.iter().map(|it| it.map(|it| it as f64 / 1000.0)).collect();
        sorted.sort_by(|one, other| one.partial_cmp(other).unwrap());
        let rows = table.query(&Query::new().order_by("x")).unwrap();
        let found = rows.map(|row| row.unwrap().get("x").unwrap().to_string().parse().ok());
        assert_eq!(found.collect::<Vec<Option<f64>>>(), sorted, "{content}");
        for bound in values.iter().flatten().take(5) {
            let text = (*bound as f64 / 1000.0).to_string();
            for (comparison, holds) in [
                (Comparison::Less, i64::lt as fn(&i64, &i64) -> bool),
                (Comparison::GreaterOrEqual, i64::ge),
                (Comparison::Equal, i64::eq),
                (Comparison::NotEqual, i64::ne),
            ] {
                let query =
                    Query::new().filter("x", comparison, parse_cell(&text, column_type).unwrap());
                let expected = values.iter().flatten().filter(|value| holds(value, bound)).count();
                assert_eq!(table.count(&query).unwrap(), expected as u64, "{text} in {content}");
            }
        }
    }
}
