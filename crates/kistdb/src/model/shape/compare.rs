//! Whether a type decodes every value that was stored with another shape, and means the same by it.
//!
//! Postcard stores fields and variants by position. So a new name at a position is a rename, and is
//! harmless, but a name that both shapes have at different positions has moved, and would get the
//! value of another. The opened type may also accept more than the stored one: more variants at the
//! end of an enum, or a wider integer of the same encoding.

use std::collections::HashSet;

use super::{Form, Node, NodeId, Part, Shape};
use crate::model::error::Quoted;

/// A comparison gives up after this many pairs of nodes, which bounds its time for any stored bytes.
const MAX_PAIRS: usize = 1 << 17;
/// The length of the path to a field in a message.
const MAX_PATH_BYTES: usize = 80;

/// A node of each shape, which describe the same bytes.
#[derive(Clone, Copy)]
struct Pair<'a> {
    stored: NodeId,
    opened: NodeId,
    /// The position of the pair that leads to this one, and what that calls this part.
    parent: Option<(usize, Label<'a>)>,
}

#[derive(Clone, Copy)]
enum Label<'a> {
    Name(&'a str),
    Position(usize),
    /// The only part of a wrapper, which a path leaves out.
    Hidden,
}

/// Fails with the first difference that matters, in words that name the field.
pub(crate) fn ensure_decodes(stored: &Shape, opened: &Shape) -> Result<(), String> {
    let mut pairs = vec![Pair { stored: NodeId::ROOT, opened: NodeId::ROOT, parent: None }];
    let (mut seen, mut at) = (HashSet::new(), 0);
    while let Some(&pair) = pairs.get(at) {
        let inner = compare(stored, opened, pair).map_err(|fault| fault.explain(&pairs, at))?;
        for (stored, opened, label) in inner {
            if seen.insert((stored, opened)) {
                pairs.push(Pair { stored, opened, parent: Some((at, label)) });
            }
        }
        if pairs.len() > MAX_PAIRS {
            return Err("the shapes are too large to compare".into());
        }
        at += 1;
    }
    Ok(())
}

/// Compares two nodes, and returns the pairs of their parts that are still to be compared.
fn compare<'a>(
    stored: &'a Shape,
    opened: &'a Shape,
    pair: Pair<'_>,
) -> Result<Vec<(NodeId, NodeId, Label<'a>)>, Fault<'a>> {
    let (old, new) = (stored.node(pair.stored), opened.node(pair.opened));
    if old.form == Form::Unknown
        || new.form == Form::Unknown
        || widens(old.form, new.form)
        || (is_bytes(stored, old) && is_bytes(opened, new))
    {
        return Ok(Vec::new());
    }
    if old.form != new.form && !(has_fields(old) && has_fields(new)) {
        // A struct of one field has the same bytes as that field.
        return match (&old.parts[..], &new.parts[..]) {
            ([only], _) if has_fields(old) => Ok(vec![(only.node, pair.opened, Label::Hidden)]),
            (_, [only]) if has_fields(new) => Ok(vec![(pair.stored, only.node, label(new, 0))]),
            _ => Err(Fault::Changed { stored: old.form, opened: new.form }),
        };
    }
    compare_names(old, new)?;
    let parts = old.parts.iter().zip(&new.parts).enumerate();
    Ok(parts.map(|(at, (stored, opened))| (stored.node, opened.node, label(new, at))).collect())
}

fn compare_names<'a>(old: &'a Node, new: &'a Node) -> Result<(), Fault<'a>> {
    if old.parts.len() > new.parts.len() {
        return Err(Fault::Removed(extra_part(old, new)));
    }
    if old.parts.len() < new.parts.len() && new.form != Form::Enum {
        return Err(Fault::Added(extra_part(new, old)));
    }
    for (to, Part { name, .. }) in new.parts.iter().enumerate() {
        if !name.is_empty()
            && old.parts.get(to).is_none_or(|part| part.name != *name)
            && let Some(from) = position(old, name)
        {
            return Err(Fault::Moved { name, from, to });
        }
    }
    Ok(())
}

/// Whether the node is its parts one after the other, with no bytes of its own.
fn has_fields(node: &Node) -> bool {
    matches!(node.form, Form::Unit | Form::Tuple | Form::Struct)
}

fn is_bytes(shape: &Shape, node: &Node) -> bool {
    node.form == Form::Bytes
        || (node.form == Form::Sequence && shape.node(node.parts[0].node).form == Form::U8)
}

/// Integers of 16 bits and more are varints, whose bytes do not depend on the width.
fn widens(from: Form, to: Form) -> bool {
    let varints = [Form::U16..=Form::U128, Form::I16..=Form::I128];
    from < to && varints.iter().any(|widths| widths.contains(&from) && widths.contains(&to))
}

fn position(node: &Node, name: &str) -> Option<usize> {
    node.parts.iter().position(|part| *part.name == *name)
}

/// A part of `longer` that `shorter` does not have.
fn extra_part<'a>(longer: &'a Node, shorter: &Node) -> Label<'a> {
    let is_extra = |part: &Part| position(shorter, &part.name).is_none();
    let named = longer.parts.iter().rposition(is_extra).filter(|_| longer.form != Form::Tuple);
    label(longer, named.unwrap_or(shorter.parts.len()))
}

fn label(node: &Node, at: usize) -> Label<'_> {
    match node.form {
        Form::Struct | Form::Enum => Label::Name(&node.parts[at].name),
        Form::Tuple => Label::Position(at),
        Form::Map => Label::Name(["key", "value"][at]),
        _ => Label::Hidden,
    }
}

enum Fault<'a> {
    Changed { stored: Form, opened: Form },
    Removed(Label<'a>),
    Added(Label<'a>),
    Moved { name: &'a str, from: usize, to: usize },
}

impl Fault<'_> {
    /// Words the fault, which was found in the pair at position `at`.
    fn explain(&self, pairs: &[Pair<'_>], at: usize) -> String {
        let (last, what) = match *self {
            Self::Changed { stored, opened } => {
                (Label::Hidden, format!("is stored as {stored}, not {opened}"))
            }
            Self::Removed(label) => (label, "is stored, but the type lacks it".into()),
            Self::Added(label) => (label, "is not stored".into()),
            Self::Moved { name, from, to } => {
                (Label::Name(name), format!("is stored at position {}, not {}", from + 1, to + 1))
            }
        };
        let parents = std::iter::successors(pairs[at].parent, |&(at, _)| pairs[at].parent);
        let labels = [last].into_iter().chain(parents.map(|(_, label)| label));
        let mut path: Vec<_> = labels
            .filter_map(|label| match label {
                Label::Name(name) => Some(name.to_owned()),
                Label::Position(position) => Some(position.to_string()),
                Label::Hidden => None,
            })
            .collect();
        // A long path loses its start, so that the quotation keeps the field's own name.
        let mut bytes = 0;
        let kept = path.iter().take_while(|name| {
            bytes += name.len() + 1;
            bytes <= MAX_PATH_BYTES
        });
        path.truncate(kept.count().max(1));
        path.reverse();
        if path.is_empty() {
            return format!("the value {what}");
        }
        format!("{} {what}", Quoted(path.join(".").as_bytes()))
    }
}
