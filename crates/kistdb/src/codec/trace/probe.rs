//! The deserializer that steers a type along a route, and notes what the type asks for at its end.

use std::any::type_name;
use std::cell::RefCell;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::{fmt, mem};

use serde::Deserializer;
use serde::de::value::{BorrowedStrDeserializer, U32Deserializer};
use serde::de::{DeserializeSeed, EnumAccess, MapAccess, SeqAccess, VariantAccess, Visitor};

use super::Subject;
use super::samples::{BYTES, Choices, TEXTS};
use crate::model::shape::Form;

/// A probe fails at this depth, which ends a recursion that has no named type in it.
const MAX_DEPTH: u8 = 100;

/// One move from a type to a part of it.
#[derive(Clone, Copy)]
pub(super) enum Step {
    /// To the part at this position. A map's key is part 0, and its value is part 1.
    Part(usize),
    /// To the field or the variant that has this name or alias.
    Named(&'static str),
    /// Gives a struct this field twice, so that its error tells the field's own name.
    Twice(&'static str),
}

/// What a type asks a deserializer for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Request {
    pub(super) form: Form,
    /// The length of a tuple.
    pub(super) len: usize,
    /// The names and aliases of a struct's fields or an enum's variants.
    pub(super) names: &'static [&'static str],
    pub(super) rust_type: Option<RustType>,
}

impl Request {
    pub(super) fn of(form: Form) -> Self {
        Self { form, len: 0, names: &[], rust_type: None }
    }
}

/// What identifies a struct or an enum. Its serde name alone would not tell `Id<u32>` from `Id<i64>`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct RustType([&'static str; 3]);

/// What one run of a probe has learned.
#[derive(Default)]
pub(super) struct Findings {
    /// Whether the run got to the end of its route, so that other samples would not help.
    pub(super) has_arrived: bool,
    /// What the type asked for there, if postcard can give it.
    pub(super) request: Option<Request>,
    /// If the last step is a name, a number that is the same for all aliases of one field or variant.
    pub(super) meaning: Option<u64>,
    /// The field that the type reported as given twice.
    pub(super) repeated: Option<&'static str>,
}

/// The error that ends a run. It holds the name of a field that was given twice.
#[derive(Debug, thiserror::Error)]
#[error("the type is being traced")]
pub(super) struct Stop(Option<&'static str>);

impl serde::de::Error for Stop {
    fn custom<T: fmt::Display>(_: T) -> Self {
        Self(None)
    }

    fn duplicate_field(field: &'static str) -> Self {
        Self(Some(field))
    }
}

/// The state that all positions of one run share.
struct Run<'a> {
    findings: RefCell<Findings>,
    choices: &'a Choices,
    /// The enums of which a sample is being made, outermost first.
    open_enums: RefCell<Vec<Option<RustType>>>,
}

/// The deserializer of one position.
#[derive(Clone, Copy)]
pub(super) struct Probe<'a> {
    run: &'a Run<'a>,
    /// The rest of the route. Off the route it is `None`, and the probe makes a sample.
    route: Option<&'a [Step]>,
    /// The innermost struct or enum that has been named at this position.
    rust_type: Option<RustType>,
    depth: u8,
}

impl<'a> Probe<'a> {
    pub(super) fn run(subject: Subject, route: &[Step], choices: &Choices) -> Findings {
        let run = Run { findings: RefCell::default(), choices, open_enums: RefCell::default() };
        let outcome = subject(Probe { run: &run, route: Some(route), rust_type: None, depth: 0 });
        let mut findings = run.findings.take();
        findings.repeated = outcome.err().and_then(|stop| stop.0);
        findings.has_arrived |= findings.repeated.is_some();
        findings
    }

    /// Answers `request`. At the end of the route, it notes the request and fails. Otherwise it
    /// returns the next step, if there is a route, and the probe for the part that comes next.
    fn enter(self, request: Request) -> Result<(Option<Step>, Self), Stop> {
        let inner = Self { rust_type: None, ..self.deeper()? };
        match self.route {
            None => Ok((None, inner)),
            Some([step, rest @ ..]) => Ok((Some(*step), Self { route: Some(rest), ..inner })),
            Some([]) => {
                let mut findings = self.run.findings.borrow_mut();
                // A type that ignores errors may go on to make other requests.
                if !mem::replace(&mut findings.has_arrived, true) && request.form != Form::Unknown {
                    findings.request = Some(Request { rust_type: self.rust_type, ..request });
                }
                Err(Stop(None))
            }
        }
    }

    /// Answers a request for a value without parts. It succeeds if that value is to be a sample.
    fn leaf(self, form: Form) -> Result<(), Stop> {
        self.enter(Request::of(form))?.0.map_or(Ok(()), |_| Err(Stop(None)))
    }

    /// Answers a request for a value with parts, of which a sample has `request.len`.
    fn parts(self, request: Request) -> Result<Parts<'a>, Stop> {
        let (step, probe) = self.enter(request)?;
        let parts = Parts { probe, samples: 0, has_last: true, name: None };
        Ok(match step {
            None => Parts { samples: request.len, has_last: false, ..parts },
            Some(Step::Part(samples)) => Parts { samples, ..parts },
            Some(Step::Named(name)) => Parts { name: Some(name), ..parts },
            Some(Step::Twice(name)) => Parts { name: Some(name), samples: 1, ..parts },
        })
    }

    fn deeper(self) -> Result<Self, Stop> {
        let depth = self.depth + 1;
        if depth < MAX_DEPTH { Ok(Self { depth, ..self }) } else { Err(Stop(None)) }
    }

    fn naming<'de, V: Visitor<'de>>(self, name: &'static str) -> Self {
        let rust_type = Some(RustType([name, type_name::<V>(), type_name::<V::Value>()]));
        Self { rust_type, ..self }
    }

    /// Deserializes the name of a field or a variant. Derived code turns it into a small enum, whose
    /// discriminant tells which names are aliases of each other.
    fn identify<'de, S: DeserializeSeed<'de>>(
        self,
        name: &'static str,
        seed: S,
    ) -> Result<S::Value, Stop> {
        let identifier = seed.deserialize(BorrowedStrDeserializer::new(name))?;
        if matches!(self.route, Some([])) && size_of::<S::Value>() <= size_of::<u16>() {
            let mut hasher = DefaultHasher::new();
            mem::discriminant(&identifier).hash(&mut hasher);
            self.run.findings.borrow_mut().meaning = Some(hasher.finish());
        }
        Ok(identifier)
    }
}

macro_rules! leaves {
    ($($method:ident: $form:ident, |$probe:pat_param| $visit:ident($($sample:expr)?);)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
            self.leaf(Form::$form)?;
            let $probe = self;
            visitor.$visit($($sample)?)
        }
    )*};
}

impl<'de> Deserializer<'de> for Probe<'_> {
    type Error = Stop;

    // The integers are 1, because some types refuse 0.
    leaves! {
        deserialize_unit: Unit, |_| visit_unit();
        deserialize_bool: Bool, |_| visit_bool(false);
        deserialize_u8: U8, |_| visit_u8(1);
        deserialize_u16: U16, |_| visit_u16(1);
        deserialize_u32: U32, |_| visit_u32(1);
        deserialize_u64: U64, |_| visit_u64(1);
        deserialize_u128: U128, |_| visit_u128(1);
        deserialize_i8: I8, |_| visit_i8(1);
        deserialize_i16: I16, |_| visit_i16(1);
        deserialize_i32: I32, |_| visit_i32(1);
        deserialize_i64: I64, |_| visit_i64(1);
        deserialize_i128: I128, |_| visit_i128(1);
        deserialize_f32: F32, |_| visit_f32(1.0);
        deserialize_f64: F64, |_| visit_f64(1.0);
        deserialize_char: Char, |_| visit_char('1');
        deserialize_str: Text, |it| visit_borrowed_str(TEXTS[it.run.choices.pick(TEXTS.len())]);
        deserialize_bytes: Bytes, |it| visit_borrowed_bytes(BYTES[it.run.choices.pick(BYTES.len())]);
    }

    fn is_human_readable(&self) -> bool {
        false
    }

    /// Postcard refuses this request and the next two.
    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Stop> {
        self.leaf(Form::Unknown).and(Err(Stop(None)))
    }

    serde::forward_to_deserialize_any!(identifier ignored_any);

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        self.deserialize_str(visitor)
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        self.deserialize_bytes(visitor)
    }

    fn deserialize_unit_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.deserialize_unit(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        match self.enter(Request::of(Form::Option))? {
            (None, _) => visitor.visit_none(),
            (Some(_), inner) => visitor.visit_some(inner),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        visitor.visit_newtype_struct(self.naming::<V>(name).deeper()?)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        visitor.visit_seq(self.parts(Request::of(Form::Sequence))?)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Stop> {
        visitor.visit_map(self.parts(Request::of(Form::Map))?)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value, Stop> {
        visitor.visit_seq(self.parts(Request { len, ..Request::of(Form::Tuple) })?)
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        len: usize,
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.naming::<V>(name).deserialize_tuple(len, visitor)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Stop> {
        self.naming::<V>(name).struct_variant(fields, visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Stop> {
        let this = self.naming::<V>(name);
        let (step, probe) = this.enter(Request { names, ..Request::of(Form::Enum) })?;
        if let Some(step) = step {
            return visitor.visit_enum(Variant { step, probe });
        }
        // An enum that contains itself also has a variant that does not, which makes a finite sample.
        let Run { open_enums, choices, .. } = self.run;
        if open_enums.borrow().contains(&this.rust_type) {
            return Err(Stop(None));
        }
        open_enums.borrow_mut().push(this.rust_type);
        let step = Step::Part(choices.pick(names.len()));
        let sample = visitor.visit_enum(Variant { step, probe });
        open_enums.borrow_mut().pop();
        sample
    }
}

/// The parts that a type is given: some samples, and then perhaps the part that the route leads to.
struct Parts<'a> {
    probe: Probe<'a>,
    samples: usize,
    has_last: bool,
    /// The name of the field that each part is given as.
    name: Option<&'static str>,
}

impl<'de> SeqAccess<'de> for Parts<'_> {
    type Error = Stop;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Stop> {
        let probe = if let Some(left) = self.samples.checked_sub(1) {
            self.samples = left;
            Probe { route: None, ..self.probe }
        } else if mem::take(&mut self.has_last) {
            self.probe
        } else {
            return Ok(None);
        };
        seed.deserialize(probe).map(Some)
    }
}

impl<'de> MapAccess<'de> for Parts<'_> {
    type Error = Stop;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Stop> {
        match self.name {
            Some(name) if self.has_last => {
                self.probe.identify(name, seed).map(Some).inspect_err(|_| self.has_last = false)
            }
            Some(_) => Ok(None),
            None => self.next_element_seed(seed),
        }
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Stop> {
        self.next_element_seed(seed)?.ok_or(Stop(None))
    }
}

/// The variant that an enum is given, and the probe for its contents.
struct Variant<'a> {
    step: Step,
    probe: Probe<'a>,
}

impl<'de, 'a> EnumAccess<'de> for Variant<'a> {
    type Error = Stop;
    type Variant = Probe<'a>;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Probe<'a>), Stop> {
        let variant = match self.step {
            Step::Part(index) => seed.deserialize(U32Deserializer::new(index as u32)),
            Step::Named(name) | Step::Twice(name) => self.probe.identify(name, seed),
        };
        Ok((variant?, self.probe))
    }
}

impl<'de> VariantAccess<'de> for Probe<'_> {
    type Error = Stop;

    fn unit_variant(self) -> Result<(), Stop> {
        self.leaf(Form::Unit)
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, Stop> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value, Stop> {
        self.deserialize_tuple(len, visitor)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Stop> {
        let parts = self.parts(Request { names, len: names.len(), ..Request::of(Form::Struct) })?;
        if parts.name.is_some() { visitor.visit_map(parts) } else { visitor.visit_seq(parts) }
    }
}
