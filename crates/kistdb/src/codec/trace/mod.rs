//! Tracing: finding the [shape](crate::model::shape) of a type from its `Deserialize` code.
//!
//! A type tells a deserializer what it expects, one request at a time. A [probe] is a deserializer
//! that steers the type along a *route* to one position, notes the request that it makes there, and
//! then fails. For `struct Order { id: u64, note: Option<String> }`, tracing runs four probes:
//!
//! ```text
//! route                    request
//! (empty)                  a struct with the fields `id` and `note`
//! field `id`               u64
//! field `note`             an option
//! field `note`, part 0     a string
//! ```
//!
//! A probe enters a struct's field by name, so it needs no values for the other fields. That is how
//! a type such as a URL, which rejects made-up values, is traced without hiding its neighbours. Only
//! the earlier elements of a tuple and the key of a map must be given [samples]. A position
//! that no probe reaches is `Unknown`, and the rest of the shape is still known.

mod probe;
mod samples;

use std::any::TypeId;
use std::collections::{HashMap, VecDeque};
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::de::DeserializeOwned;

use self::probe::{Findings, Probe, Request, Step, Stop};
use self::samples::Choices;
use crate::model::memo::Memo;
use crate::model::shape::{Form, Node, NodeId, Part, TracedShape};

/// A type with more nodes than this is stored without a shape.
const MAX_NODES: usize = 8192;
/// A longer tuple or array is `Unknown`, since its probes take time quadratic in its length.
const MAX_TUPLE_LEN: usize = 1024;
/// A probe tries at most this many combinations of samples.
const MAX_ATTEMPTS: usize = 128;

/// Deserializes the type that is being traced, and discards the value.
type Subject = fn(Probe<'_>) -> Result<(), Stop>;

/// The shape of `T`, or `None` if it cannot be traced. A process traces each type once.
pub(super) fn shape_of<T: DeserializeOwned + 'static>() -> Option<&'static TracedShape> {
    cached(TypeId::of::<T>(), |probe| T::deserialize(probe).map(drop))
}

fn cached(id: TypeId, subject: Subject) -> Option<&'static TracedShape> {
    static SHAPES: Memo<TypeId, Option<TracedShape>> = Memo::new();
    SHAPES.get(id).unwrap_or_else(|| SHAPES.insert(id, trace(subject))).as_ref()
}

fn trace(subject: Subject) -> Option<TracedShape> {
    let mut tracer =
        Tracer { subject, nodes: Vec::new(), known: HashMap::new(), queue: VecDeque::new() };
    let root = tracer.probe(&[]).request?;
    tracer.node_for(root, Vec::new());
    // Going breadth first finds the shortest route to each type.
    while let Some((id, request, route)) = tracer.queue.pop_front() {
        tracer.nodes[usize::from(id.0)].parts = tracer.parts(request, &route);
        if tracer.nodes.len() > MAX_NODES {
            return None;
        }
    }
    TracedShape::new(&tracer.nodes)
}

struct Tracer {
    subject: Subject,
    nodes: Vec<Node>,
    /// The nodes of named types and of types without parts, which every use shares.
    known: HashMap<Request, NodeId>,
    /// The nodes whose parts have not been probed yet, each with a route that leads to it.
    queue: VecDeque<(NodeId, Request, Vec<Step>)>,
}

impl Tracer {
    fn probe(&self, route: &[Step]) -> Findings {
        let mut choices = Choices::default();
        for _ in 0..MAX_ATTEMPTS {
            // A type may panic on a sample, although it never would on the program's own values.
            let run = catch_unwind(AssertUnwindSafe(|| Probe::run(self.subject, route, &choices)));
            match run {
                Ok(findings) if findings.has_arrived || !choices.advance() => return findings,
                Ok(_) => {}
                Err(_) => break,
            }
        }
        Findings::default()
    }

    fn probe_step(&self, route: &[Step], step: Step) -> Findings {
        self.probe(&[route, &[step]].concat())
    }

    fn node_for(&mut self, mut request: Request, route: Vec<Step>) -> NodeId {
        if request.form == Form::Tuple && request.len > MAX_TUPLE_LEN {
            request = Request::of(Form::Unknown);
        }
        let is_leaf = request.form.part_count() == Some(0);
        if is_leaf {
            request.rust_type = None;
        }
        if let Some(&id) = self.known.get(&request) {
            return id;
        }
        // An id can only wrap in a shape that is over the limit, and is about to be discarded.
        let id = NodeId(self.nodes.len() as u16);
        self.nodes.push(Node { form: request.form, parts: Vec::new() });
        if is_leaf || request.rust_type.is_some() {
            self.known.insert(request, id);
        }
        if !is_leaf {
            self.queue.push_back((id, request, route));
        }
        id
    }

    /// Finds the node that the first of `steps` that works leads to.
    fn follow(&mut self, route: &[Step], steps: &[Step]) -> NodeId {
        let found =
            steps.iter().find_map(|&step| Some((self.probe_step(route, step).request?, step)));
        match found {
            Some((request, step)) => self.node_for(request, [route, &[step]].concat()),
            None => self.node_for(Request::of(Form::Unknown), Vec::new()),
        }
    }

    fn parts(&mut self, request: Request, route: &[Step]) -> Vec<Part> {
        let names = match request.form {
            Form::Struct | Form::Enum => self.without_aliases(request, route),
            form => vec![""; form.part_count().unwrap_or(request.len)],
        };
        let (mut parts, mut is_blocked) = (Vec::new(), false);
        for (at, name) in names.into_iter().enumerate() {
            let steps = match request.form {
                // Hand-written code may read its fields only by position.
                Form::Struct => &[Step::Named(name), Step::Part(at)][..],
                Form::Tuple if is_blocked => &[],
                _ => &[Step::Part(at)],
            };
            let node = self.follow(route, steps);
            is_blocked = self.nodes[usize::from(node.0)].form == Form::Unknown;
            parts.push(Part { name: name.into(), node });
        }
        parts
    }

    /// One name for each field or variant. Serde lists each one's aliases beside it, in alphabetical
    /// order. A field's own name can be told from its aliases, but a variant gets the first name.
    fn without_aliases(&self, request: Request, route: &[Step]) -> Vec<&'static str> {
        let meaning = |name| self.probe_step(route, Step::Named(name)).meaning;
        let names: Vec<_> = request.names.iter().map(|&name| (name, meaning(name))).collect();
        let groups = names.chunk_by(|(_, one), (_, other)| one.is_some() && one == other);
        groups
            .map(|group| match *group {
                [(first, _), _, ..] if request.form == Form::Struct => {
                    self.probe_step(route, Step::Twice(first)).repeated.unwrap_or(first)
                }
                _ => group[0].0,
            })
            .collect()
    }
}
