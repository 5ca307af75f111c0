//! Parses dates and times in the forms that people write, such as `31 Jan 2024` and
//! `1/31/2024 1:05 PM`.

use jiff::civil::{Date, date};

use super::number::split_digits;

const MICROS_PER_DAY: i64 = 86_400_000_000;
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// The order of the numbers in a date. A date that starts with a year of four digits is read as
/// year, month and day whatever the order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DateOrder {
    /// Day, month, year: `31/01/2024`.
    Dmy,
    /// Month, day, year: `01/31/2024`.
    Mdy,
    /// Year, month, day: `24/01/31`.
    Ymd,
}

/// A parsed date, with its time of day if it has one.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Moment {
    /// The date as written, in days since 1970.
    pub(crate) days: i64,
    pub(crate) time: Option<Time>,
    /// The day and the month are different numbers, and only the assumed order tells which is
    /// which.
    pub(crate) needs_order: bool,
    /// The year has two digits, and is taken to lie in 1969 to 2068.
    pub(crate) lacks_century: bool,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Time {
    /// Microseconds since midnight.
    micros: i64,
    /// Seconds east of UTC, if the text says.
    pub(crate) offset_seconds: Option<i64>,
}

impl Moment {
    pub(crate) fn parse(text: &str, order: DateOrder) -> Option<Self> {
        let mut scanner = Scanner(text);
        let mut moment = scanner.date(order)?;
        if !scanner.0.is_empty() {
            scanner.eat(",");
            (scanner.eat("T") || scanner.eat(" ")).then_some(())?;
            moment.time = Some(scanner.time()?);
        }
        scanner.0.is_empty().then_some(moment)
    }

    /// Returns days since 1970, or `None` if a date would lose a time of day or a zone offset.
    pub(crate) fn to_date(self) -> Option<i32> {
        let is_midnight = |time: Time| time.micros == 0 && time.offset_seconds.unwrap_or(0) == 0;
        self.days.try_into().ok().filter(|_| self.time.is_none_or(is_midnight))
    }

    /// Microseconds since 1970. A time with no zone is in UTC.
    pub(crate) fn to_timestamp(self) -> Option<i64> {
        let time =
            self.time.map_or(0, |time| time.micros - time.offset_seconds.unwrap_or(0) * 1_000_000);
        (i128::from(self.days) * i128::from(MICROS_PER_DAY) + i128::from(time)).try_into().ok()
    }
}

struct Scanner<'a>(&'a str);

impl<'a> Scanner<'a> {
    fn date(&mut self, order: DateOrder) -> Option<Moment> {
        if self.name(&WEEKDAYS).is_some() {
            self.eat(",");
            self.expect(" ")?;
        }
        if let Some(month) = self.name(&MONTHS) {
            self.expect(" ")?;
            let day = self.digits();
            self.eat(",");
            self.expect(" ")?;
            return assemble(self.digits(), month, day, false);
        }
        let start = self.0;
        let is_signed = self.eat("+") || self.eat("-");
        let first = self.digits();
        let mark = self.0.get(..1).filter(|mark| ["-", "/", ".", " "].contains(mark))?;
        if is_signed {
            // ISO 8601's form for years outside 0000 to 9999.
            (first.len() >= 6 && self.eat("-")).then_some(())?;
            let month = small(self.digits())?;
            self.expect("-")?;
            return assemble(&start[..=first.len()], month, self.digits(), false);
        }
        self.eat(mark);
        let is_spaced = mark == "." && self.eat(" ");
        let named_month = self.name(&MONTHS);
        let second = if named_month.is_some() { "" } else { self.digits() };
        if is_spaced && named_month.is_some() {
            self.expect(" ")?;
        } else {
            self.expect(mark)?;
            _ = is_spaced && self.eat(" ");
        }
        let third = self.digits();
        let year_leads = first.len() == 4 || order == DateOrder::Ymd && third.len() <= 2;
        match named_month {
            Some(month) if year_leads => assemble(first, month, third, false),
            Some(month) => assemble(third, month, first, false),
            None if mark == " " => None,
            // This is more likely a version number, such as 2024.1.3.
            None if year_leads && mark == "." && second.len() + third.len() < 4 => None,
            None if year_leads => assemble(first, small(second)?, third, false),
            None => {
                let (day, month) = match order {
                    DateOrder::Dmy => (first, second),
                    DateOrder::Mdy => (second, first),
                    DateOrder::Ymd => return None,
                };
                assemble(third, small(month)?, day, small(day) != small(month))
            }
        }
    }

    fn time(&mut self) -> Option<Time> {
        let mut hour = small(self.digits())?;
        self.expect(":")?;
        let minute = self.sixtieths()?;
        let (mut second, mut micros) = (0, 0);
        if self.eat(":") {
            second = self.sixtieths()?;
            if self.eat(".") || self.eat(",") {
                let digits = self.digits();
                let (kept, finer) = digits.split_at(digits.len().min(6));
                finer.bytes().all(|digit| digit == b'0').then_some(())?;
                micros = kept.parse::<i64>().ok()? * 10_i64.pow(6 - kept.len() as u32);
            }
        }
        _ = self.eat(" ") || self.eat("\u{202f}");
        let is_afternoon = self.eat("PM");
        if is_afternoon || self.eat("AM") {
            (1..=12).contains(&hour).then_some(())?;
            hour = hour % 12 + if is_afternoon { 12 } else { 0 };
            self.eat(" ");
        }
        let mut offset_seconds = (self.eat("Z") || self.eat("UTC") || self.eat("GMT")).then_some(0);
        let is_west = self.eat("-");
        if is_west || self.eat("+") {
            offset_seconds = Some(self.offset_seconds()? * if is_west { -1 } else { 1 });
        }
        micros += ((hour * 60 + minute) * 60 + second) * 1_000_000;
        (hour < 24).then_some(Time { micros, offset_seconds })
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

    fn digits(&mut self) -> &'a str {
        let digits;
        (digits, self.0) = split_digits(self.0);
        digits
    }

    /// Consumes one of the English `names`, or its first three or more letters, and returns its
    /// position counted from 1.
    fn name(&mut self, names: &[&str]) -> Option<i64> {
        let length = self.0.bytes().take_while(u8::is_ascii_alphabetic).count();
        let (word, rest) = Some(self.0.split_at(length)).filter(|_| length >= 3)?;
        let matches =
            |name: &&str| name.get(..length).is_some_and(|start| start.eq_ignore_ascii_case(word));
        let position = names.iter().position(matches)?;
        self.0 = rest;
        Some(position as i64 + 1)
    }

    fn eat(&mut self, expected: &str) -> bool {
        let split = self.0.split_at_checked(expected.len());
        let found = split.filter(|(start, _)| start.eq_ignore_ascii_case(expected));
        found.inspect(|(_, rest)| self.0 = rest).is_some()
    }

    fn expect(&mut self, expected: &str) -> Option<()> {
        self.eat(expected).then_some(())
    }
}

/// The value of one or two digits.
fn small(digits: &str) -> Option<i64> {
    match *digits.as_bytes() {
        [ones] => Some(i64::from(ones - b'0')),
        [tens, ones] => Some(i64::from(tens - b'0') * 10 + i64::from(ones - b'0')),
        _ => None,
    }
}

fn assemble(year: &str, month: i64, day: &str, needs_order: bool) -> Option<Moment> {
    let lacks_century = year.len() == 2;
    let year = match year.parse::<i32>().ok()? {
        number if lacks_century => number + if number < 69 { 2000 } else { 1900 },
        number if year.len() == 4 || year.starts_with(['+', '-']) => number,
        _ => return None,
    };
    let days = days_from_date(year.into(), month as i8, small(day)? as i8)?;
    Some(Moment { days, time: None, needs_order, lacks_century })
}

/// Returns days since 1970. `jiff` stops at the year 9999 and date columns do not. The calendar
/// repeats every 400 years, so the year is reduced to the first cycle and whole cycles are added.
fn days_from_date(year: i64, month: i8, day: i8) -> Option<i64> {
    const DAYS_IN_400_YEARS: i64 = 146_097;
    let like = Date::new(year.rem_euclid(400) as i16, month, day).ok()?;
    let days = like.duration_since(date(1970, 1, 1)).as_hours() / 24;
    Some(days + year.div_euclid(400) * DAYS_IN_400_YEARS)
}
