//! The spellings of a time of day and its zone.

use super::scanner::{Scanner, small};
use super::{Doubt, Moment, NANOS_PER_SECOND, Time};

/// Names of zones, and their hours east of UTC. The American ones are those of RFC 2822.
const ZONES: [(&str, i64); 14] = [
    ("EST", -5),
    ("EDT", -4),
    ("CST", -6),
    ("CDT", -5),
    ("MST", -7),
    ("MDT", -6),
    ("PST", -8),
    ("PDT", -7),
    ("BST", 1),
    ("CET", 1),
    ("CEST", 2),
    ("EET", 2),
    ("EEST", 3),
    ("JST", 9),
];

impl Scanner<'_> {
    pub(super) fn gap_before_time(&mut self) -> Option<()> {
        if self.eat_any(&["T", ":"]) {
            return Some(());
        }
        self.eat(",");
        self.spaces().then_some(())?;
        self.eat_any(&["at ", "- "]);
        Some(())
    }

    /// Consumes a time, and gives it to `moment`.
    pub(super) fn time(&mut self, moment: &mut Moment) -> Option<()> {
        let (mut hour, rest) = self.clock()?;
        let mut nanos = rest.unwrap_or(0) * NANOS_PER_SECOND;
        if rest.is_some() && self.eat_any(&[".", ","]) {
            let digits = self.digits();
            match digits.trim_end_matches('0').len() {
                0..=6 => {}
                7..=9 => moment.doubt = Some(Doubt::FinerThanMicros),
                _ => moment.doubt = Some(Doubt::FinerThanNanos),
            }
            let kept = &digits[..digits.len().min(9)];
            nanos += kept.parse::<i64>().ok()? * 10_i64.pow(9 - kept.len() as u32);
        }
        self.spaces();
        let is_afternoon = self.eat_any(&["PM", "p.m."]);
        if is_afternoon || self.eat_any(&["AM", "a.m."]) {
            (1..=12).contains(&hour).then_some(())?;
            hour = hour % 12 + if is_afternoon { 12 } else { 0 };
            self.spaces();
        } else {
            rest?;
        }
        let offset_seconds = self.zone(moment)?;
        // ISO 8601 lets a day end at 24:00.
        (hour < 24 || hour == 24 && nanos < 1000).then_some(())?;
        moment.time = Some(Time { nanos: nanos + hour * 3600 * NANOS_PER_SECOND, offset_seconds });
        Some(())
    }

    /// Consumes `13:05:09`, `13.05`, `130509` or a bare hour. Returns the hour, and the seconds
    /// after it if minutes are given.
    fn clock(&mut self) -> Option<(i64, Option<i64>)> {
        let digits = self.digits();
        if digits.len() == 6 {
            let [minute, second] = [2, 4].map(|at| Scanner(&digits[at..at + 2]).sixtieths());
            return Some((small(&digits[..2])?, Some(minute? * 60 + second?)));
        }
        let hour = small(digits)?;
        let Some(mark) = [":", "."].into_iter().find(|mark| self.eat(mark)) else {
            return Some((hour, None));
        };
        let minute = self.sixtieths()?;
        let second = if self.eat(mark) {
            self.sixtieths()?
        } else {
            // A fraction here would be one of a minute.
            (!self.0.starts_with(['.', ','])).then_some(0)?
        };
        Some((hour, Some(minute * 60 + second)))
    }

    /// Consumes a zone, if there is one, and returns its seconds east of UTC.
    #[expect(clippy::option_option, reason = "the outer one is a failure, as in the other methods")]
    fn zone(&mut self, moment: &mut Moment) -> Option<Option<i64>> {
        let is_utc = self.eat_any(&["Z", "UTC", "GMT"]);
        let is_west = self.eat("-");
        if is_west || self.eat("+") {
            let offset = self.offset_seconds()? * if is_west { -1 } else { 1 };
            // Go and JavaScript repeat the zone by name.
            if self.spaces() {
                let is_name = self.0.bytes().all(|byte| byte.is_ascii_uppercase())
                    || self.0.starts_with('(') && self.0.ends_with(')');
                self.0 = is_name.then_some("")?;
            }
            return Some(Some(offset));
        }
        if is_utc || self.0.is_empty() {
            return Some(is_utc.then_some(0));
        }
        let (_, hours) = ZONES.into_iter().find(|(name, _)| self.eat(name))?;
        moment.doubt = moment.doubt.or(Some(Doubt::ZoneName));
        Some(Some(hours * 3600))
    }

    fn offset_seconds(&mut self) -> Option<i64> {
        let (hours, minutes) = self.digits().split_at_checked(2)?;
        let minutes = match minutes {
            "" if self.eat(":") => self.sixtieths()?,
            "" => 0,
            _ => Scanner(minutes).sixtieths()?,
        };
        small(hours).filter(|&hours| hours < 24).map(|hours| (hours * 60 + minutes) * 60)
    }

    /// Consumes minutes or seconds, which are two digits below 60.
    fn sixtieths(&mut self) -> Option<i64> {
        Some(self.digits()).filter(|digits| digits.len() == 2).and_then(small).filter(|&n| n < 60)
    }
}
