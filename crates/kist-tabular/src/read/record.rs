//! One row of a file, as text, before its columns have types.

/// How the file wrote a field, which limits what the field can mean.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub(crate) enum Form {
    /// The field is missing from the row.
    #[default]
    Absent,
    /// JSON's `null`, whose text is empty.
    Null,
    /// A CSV field without quotes.
    Bare,
    /// A CSV field in quotes.
    Quoted,
    /// A JSON string.
    String,
    /// Any other JSON value, as it was written.
    Json,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Field<'a> {
    pub(crate) text: &'a str,
    pub(crate) form: Form,
}

impl Field<'_> {
    pub(crate) fn is_blank(self) -> bool {
        self.text.trim_start().is_empty()
    }
}

#[derive(Debug, Clone, Copy, Default)]
struct Span {
    start: usize,
    end: usize,
    form: Form,
}

/// The fields of one row. A reader reuses one record for all rows, to avoid allocating for each.
#[derive(Debug, Clone, Default)]
pub(crate) struct Record {
    /// The line on which the row starts.
    pub(crate) line: u64,
    /// Some field goes on after its closing quote, so its quotes were kept as text.
    pub(super) is_torn: bool,
    text: String,
    spans: Vec<Span>,
}

impl Record {
    pub(super) fn reset(&mut self, line: u64) {
        (self.line, self.is_torn) = (line, false);
        self.text.clear();
        self.spans.clear();
    }

    pub(super) fn push(&mut self, text: &str, form: Form) {
        let span = self.store(text, form);
        self.spans.push(span);
    }

    /// Sets the field at `column`. Earlier fields that are never set are absent.
    pub(super) fn set(&mut self, column: usize, text: &str, form: Form) {
        if self.spans.len() <= column {
            self.spans.resize(column + 1, Span::default());
        }
        self.spans[column] = self.store(text, form);
    }

    fn store(&mut self, text: &str, form: Form) -> Span {
        let start = self.text.len();
        self.text.push_str(text);
        Span { start, end: self.text.len(), form }
    }

    pub(crate) fn len(&self) -> usize {
        self.spans.len()
    }

    /// The field at `column`, which is absent if the row is too short.
    pub(crate) fn field(&self, column: usize) -> Field<'_> {
        let span = self.spans.get(column).copied().unwrap_or_default();
        Field { text: &self.text[span.start..span.end], form: span.form }
    }

    pub(crate) fn fields(&self) -> impl Iterator<Item = Field<'_>> {
        (0..self.len()).map(|column| self.field(column))
    }

    /// The number of fields up to the last one that is not blank.
    pub(super) fn extent(&self) -> usize {
        (0..self.len()).rfind(|&column| !self.field(column).is_blank()).map_or(0, |last| last + 1)
    }
}
