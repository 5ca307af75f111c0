//! The shape of a serde type: what a reader must know in order to decode its postcard bytes.
//!
//! A shape is a graph, so that a type can contain itself. Node 0 is the type, and each node lists
//! its *parts*, which are a struct's fields, an enum's variants, or a container's contents:
//!
//! ```text
//! struct Folder { size: u64, children: Vec<Folder> }
//!
//! node 0   struct     size: node 1, children: node 2
//! node 1   u64
//! node 2   sequence   node 0
//! ```
//!
//! A shape leaves out what postcard does not store and no reader needs: the names of types, and
//! wrappers such as `Box` and newtype structs.

pub(crate) mod compare;

use std::fmt;
use std::num::NonZeroU64;
use std::sync::Arc;

use super::memo::Memo;

/// The longest encoded shape. A type with a longer one is stored without a shape.
pub(crate) const MAX_SHAPE_BYTES: usize = 256 << 10;
/// The longest name of a field or a variant.
pub(crate) const MAX_PART_NAME_BYTES: usize = 255;

macro_rules! forms {
    ($($form:ident = $tag:literal, $name:literal;)*) => {
        /// What kind of thing a node is.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) enum Form {
            $($form = $tag,)*
        }

        impl Form {
            pub(crate) const ALL: &[Self] = &[$(Self::$form),*];
        }

        impl fmt::Display for Form {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self {
                    $(Self::$form => $name,)*
                })
            }
        }
    };
}

// The numbers are stored in files, and never change. `Unknown` is a part that could not be traced.
forms! {
    Unknown = 0, "unknown";
    Unit = 1, "unit";
    Bool = 2, "bool";
    U8 = 3, "u8";
    U16 = 4, "u16";
    U32 = 5, "u32";
    U64 = 6, "u64";
    U128 = 7, "u128";
    I8 = 8, "i8";
    I16 = 9, "i16";
    I32 = 10, "i32";
    I64 = 11, "i64";
    I128 = 12, "i128";
    F32 = 13, "f32";
    F64 = 14, "f64";
    Char = 15, "char";
    Text = 16, "string";
    Bytes = 17, "bytes";
    Option = 18, "option";
    Sequence = 19, "sequence";
    Map = 20, "map";
    Tuple = 21, "tuple";
    Struct = 22, "struct";
    Enum = 23, "enum";
}

impl Form {
    /// How many parts a node of this form has, or `None` if it can have any number.
    pub(crate) fn part_count(self) -> Option<usize> {
        match self {
            Self::Tuple | Self::Struct | Self::Enum => None,
            Self::Map => Some(2),
            Self::Option | Self::Sequence => Some(1),
            _ => Some(0),
        }
    }
}

/// The position of a node in its shape.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct NodeId(pub(crate) u16);

impl NodeId {
    pub(crate) const ROOT: Self = Self(0);
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Node {
    pub(crate) form: Form,
    pub(crate) parts: Vec<Part>,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Part {
    /// The name of a field or a variant. Other parts have an empty name.
    pub(crate) name: Arc<str>,
    pub(crate) node: NodeId,
}

/// A graph with at least one node, in which every part leads to a node, and every node has as many
/// parts as its form asks for.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Shape(Vec<Node>);

/// What an encoded shape is the postcard encoding of.
type Encoded<'a> = Vec<(u8, Vec<(&'a str, u16)>)>;

impl Shape {
    /// Returns `None` unless `bytes` are a valid shape.
    pub(crate) fn parse(bytes: &[u8]) -> Option<Self> {
        if bytes.len() > MAX_SHAPE_BYTES {
            return None;
        }
        let (nodes, []) = postcard::take_from_bytes::<Encoded<'_>>(bytes).ok()? else {
            return None;
        };
        let part = |&(name, node): &(&str, u16)| {
            (name.len() <= MAX_PART_NAME_BYTES && usize::from(node) < nodes.len())
                .then(|| Part { name: name.into(), node: NodeId(node) })
        };
        let mut parsed = Vec::with_capacity(nodes.len());
        for (tag, parts) in &nodes {
            let form = *Form::ALL.get(usize::from(*tag))?;
            if form.part_count().is_some_and(|count| count != parts.len()) {
                return None;
            }
            parsed.push(Node { form, parts: parts.iter().map(part).collect::<Option<_>>()? });
        }
        (!parsed.is_empty()).then_some(Self(parsed))
    }

    pub(crate) fn node(&self, id: NodeId) -> &Node {
        &self.0[usize::from(id.0)]
    }
}

/// The hash of an encoded shape, by which records refer to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ShapeId(NonZeroU64);

impl ShapeId {
    /// The 64-bit FNV-1a hash of `encoded`, or 1 if that is 0.
    pub(crate) fn of(encoded: &[u8]) -> Self {
        let hash = encoded.iter().fold(0xcbf2_9ce4_8422_2325_u64, |hash, &byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3)
        });
        Self(NonZeroU64::new(hash).unwrap_or(NonZeroU64::MIN))
    }

    #[inline]
    pub(crate) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        NonZeroU64::new(u64::from_le_bytes(bytes.try_into().ok()?)).map(Self)
    }

    pub(crate) fn to_bytes(self) -> [u8; 8] {
        self.0.get().to_le_bytes()
    }
}

/// The shape of a type of the running program. It is public only because a hidden method of
/// `Codec` returns it.
#[derive(Debug)]
pub struct TracedShape {
    pub(crate) id: ShapeId,
    pub(crate) encoded: Vec<u8>,
    pub(crate) shape: Shape,
    /// The other shapes whose values this one was found to decode. An id stands for the same shape
    /// in every file, so each is compared only once in a process.
    pub(crate) accepted: Memo<ShapeId, ()>,
}

impl TracedShape {
    /// Returns `None` if the shape is over a limit.
    pub(crate) fn new(nodes: &[Node]) -> Option<Self> {
        let plain = nodes.iter().map(|Node { form, parts }| {
            (*form as u8, parts.iter().map(|part| (&*part.name, part.node.0)).collect())
        });
        let encoded = postcard::to_allocvec(&plain.collect::<Encoded<'_>>()).ok()?;
        let shape = Shape::parse(&encoded)?;
        Some(Self { id: ShapeId::of(&encoded), encoded, shape, accepted: Memo::new() })
    }
}
