//! Markdown tables.

/// A Markdown table with these column heads, and a line for each row.
///
/// A colon at the end of a head is not shown, and aligns that column to the right.
pub fn table<const N: usize>(
    heads: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> String {
    let line = |cells: [String; N]| format!("| {} |\n", cells.join(" | "));
    let titles = heads.map(|head| head.strip_suffix(':').unwrap_or(head).to_owned());
    let rules = heads.map(|head| if head.ends_with(':') { "--:" } else { "---" });
    let top = [line(titles), format!("|{}|\n", rules.join("|"))];
    top.into_iter().chain(rows.into_iter().map(line)).collect()
}

#[cfg(test)]
mod tests {
    use super::table;

    #[test]
    fn a_colon_aligns_its_column_to_the_right() {
        let rows = [["8", "len"].map(String::from)];
        assert_eq!(table(["Bytes:", "Field"], rows), "| Bytes | Field |\n|--:|---|\n| 8 | len |\n");
    }
}
