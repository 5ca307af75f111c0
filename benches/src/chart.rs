//! A chart of the first table, as SVG: a panel of bars for each workload.

use crate::report::{Measured, Results};
use crate::suite::{Engine, Unit};

const COLUMNS: usize = 3;
const PANEL_WIDTH: usize = 290;
const PANEL_HEIGHT: usize = 177;
const BAR_START: usize = 72;
const BAR_WIDTH: f64 = 160.0;
const LINE: usize = 17;

pub(crate) fn draw(results: &Results) -> String {
    let rows = results.0.chunk_by(|one, next| one.table == next.table).next().unwrap_or_default();
    let (width, height) = (COLUMNS * PANEL_WIDTH + 12, rows.len().div_ceil(COLUMNS) * PANEL_HEIGHT);
    let mut lines = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12">"#
        ),
        format!(r#"<rect width="{width}" height="{height}" fill="white"/>"#),
    ];
    for (index, measured) in rows.iter().enumerate() {
        let (x, y) = (12 + index % COLUMNS * PANEL_WIDTH, 22 + index / COLUMNS * PANEL_HEIGHT);
        lines.push(format!(r#"<g transform="translate({x} {y})">"#));
        lines.extend(panel(measured));
        lines.push("</g>".to_owned());
    }
    lines.join("\n") + "\n</svg>\n"
}

fn panel(measured: &Measured) -> Vec<String> {
    let (name, unit) = (&measured.row.name, measured.row.unit);
    let caption = if unit == Unit::Rate { "thousands a second" } else { "MB; less is better" };
    let most = measured.medians().map(|(_, value)| value).fold(0.0, f64::max);
    let mut lines =
        vec![format!(r#"<text><tspan font-weight="bold">{name}</tspan> ({caption})</text>"#)];
    for (index, (engine, value)) in measured.medians().enumerate() {
        let (y, length) = ((index + 1) * LINE, value / most * BAR_WIDTH);
        let colour = if engine == Engine::Kistdb { "#0b6bcb" } else { "#aab2bd" };
        let label_x = BAR_START as f64 + length + 4.0;
        lines.push(format!(
            r#"<text y="{y}">{engine}</text><rect x="{BAR_START}" y="{}" width="{length:.1}" height="12" fill="{colour}"/><text x="{label_x:.1}" y="{y}">{}</text>"#,
            y - 10,
            unit.show(value)
        ));
    }
    lines
}
