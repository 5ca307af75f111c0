//! The application's version: the number of the last migration step that has run on the file.
//!
//! It is a value in the scratch keyspace, so no user can list, rename or clear it. A file without
//! that value has version 0, and needs no feature flag.

use kist_pager::Features;

use super::deadlines::Deadlines;
use super::editor::Editor;
use super::record::{Body, Record};
use super::view::View;
use crate::model::error::{Error, Result};
use crate::model::name::{KeyspaceId, Kind, Name, Type};
use crate::tracking::write_set::Marks;

/// The flag of a file that may have a version. A program that did not know of the version would
/// lose it in a backup, and every step would then run a second time.
pub(crate) const APP_VERSION: Features = Features::read(APP_VERSION_BIT);
pub(crate) const APP_VERSION_BIT: u8 = 5;
/// It cannot be taken for the id of a shape, which has 8 bytes.
pub(crate) const APP_VERSION_NAME: &str = "app version";

pub(crate) fn app_version_name() -> Name {
    Name::new(KeyspaceId::SCRATCH, APP_VERSION_NAME.as_bytes())
}

/// The version in `record`, if the record is one that `set_app_version` could have written.
fn version_in(record: &Record<'_>) -> Option<u64> {
    let Body::Inline(bytes) = record.body else { return None };
    let version = u64::from_le_bytes(bytes.try_into().ok()?);
    let is_plain = record.holds == Type::plain(Kind::Value) && record.deadlines.name.is_none();
    (is_plain && version > 0).then_some(version)
}

impl View<'_> {
    pub(crate) fn app_version(self) -> Result<u64> {
        let Some(bytes) = self.stored(&app_version_name())? else { return Ok(0) };
        version_in(&Record::parse(&bytes)?)
            .ok_or_else(|| Error::corrupt("the application's version, as a number above 0"))
    }
}

impl Editor {
    /// Stores a version above 0. It does not count as adding data, so that a step which only removes
    /// data can still commit on a full disk.
    pub(crate) fn set_app_version(&mut self, version: u64) -> Result<()> {
        assert!(version > 0, "version 0 is stored as no record");
        let (name, holds) = (app_version_name(), Type::plain(Kind::Value));
        let body = Body::Inline(&version.to_le_bytes());
        self.pages.require(APP_VERSION)?;
        // An optimistic transaction that has read the version must conflict with this one.
        self.write_set.note(&name, Marks::WHOLE);
        self.put(&name, &Record { holds, deadlines: Deadlines::default(), body })
    }
}
