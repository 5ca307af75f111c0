//! What was promised, and when.

use anyhow::{Result, bail};

use crate::model::{Model, Second};

/// Every state that was handed to a commit, oldest first.
#[derive(Clone, Debug)]
pub(crate) struct Timeline {
    states: Vec<Model>,
    /// The last state whose commit returned, which outlives the process.
    acknowledged: usize,
    /// The last state that must outlive a power cut.
    durable: usize,
    marks: Vec<Mark>,
}

/// How things stood when the disk had had `events` events.
#[derive(Clone, Copy, Debug)]
struct Mark {
    events: usize,
    durable: usize,
    newest: usize,
    now: Second,
}

/// The states that a file may be found in, and a time no earlier than any of its commits.
#[derive(Clone, Debug)]
pub(crate) struct Promise {
    pub(crate) states: Vec<Model>,
    pub(crate) now: Second,
}

impl Timeline {
    pub(crate) fn new(Promise { states, now }: Promise) -> Self {
        let mut timeline = Self { states, acknowledged: 0, durable: 0, marks: Vec::new() };
        timeline.mark(0, now);
        timeline
    }

    pub(crate) fn newest(&self) -> &Model {
        &self.states[self.states.len() - 1]
    }

    pub(crate) fn submit(&mut self, state: Model) {
        self.states.push(state);
    }

    /// The newest state was refused in a way that rules out its being in the file.
    pub(crate) fn withdraw(&mut self) {
        self.states.pop();
    }

    pub(crate) fn acknowledge(&mut self) {
        self.acknowledged = self.states.len() - 1;
    }

    pub(crate) fn acknowledge_as_durable(&mut self) {
        self.acknowledge();
        self.durable = self.acknowledged;
    }

    /// Goes on from what an opening found, if that is no older than what was acknowledged.
    pub(crate) fn resume(&mut self, found: Model, now: Second) -> Result<()> {
        let allowed = &self.states[self.acknowledged..];
        if !allowed.iter().rev().any(|state| state.at(now) == found) {
            let (count, names) = (allowed.len(), allowed[0].at(now).differences(&found));
            bail!("found none of {count} allowed states; from the oldest it differs in: {names}");
        }
        self.submit(found);
        self.acknowledge();
        Ok(())
    }

    pub(crate) fn mark(&mut self, events: usize, now: Second) {
        self.marks.push(Mark { events, durable: self.durable, newest: self.states.len() - 1, now });
    }

    /// What a power cut after `events` events must leave.
    pub(crate) fn promise_after(&self, events: usize) -> Promise {
        let done = self.marks.partition_point(|mark| mark.events <= events);
        let (last, next) = (self.marks[done - 1], self.marks[done.min(self.marks.len() - 1)]);
        Promise { states: self.states[last.durable..=next.newest].into(), now: next.now }
    }
}
