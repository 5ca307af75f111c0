//! The spellings of a date.

use jiff::civil::{Date, date};

use super::scanner::{Scanner, small};
use super::{DateOrder, Doubt, Moment};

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

/// No column type reaches this far, and the days of such a year still fit an `i64`.
const MAX_YEAR: u64 = 1_000_000_000_000;

const ORDINALS: [&str; 4] = ["st", "nd", "rd", "th"];

impl Scanner<'_> {
    /// Consumes a date. It has a time only if that stands before the year.
    pub(super) fn date(&mut self, order: DateOrder) -> Option<Moment> {
        if self.name(&WEEKDAYS).is_some() {
            self.eat_any(&[",", "."]);
            self.spaces().then_some(())?;
        }
        if let Some(month) = self.name(&MONTHS) {
            return self.after_month(month);
        }
        let start = self.0;
        let is_signed = self.eat_any(&["+", "-"]);
        let first = self.digits();
        if is_signed {
            // ISO 8601's form for years outside 0000 to 9999.
            (first.len() >= 6 && self.eat("-")).then_some(())?;
            let month = small(self.digits())?;
            self.expect("-")?;
            return assemble(&start[..=first.len()], month, self.digits(), false);
        }
        if first.len() == 8 && self.0.starts_with('T') {
            return assemble(&first[..4], small(&first[4..6])?, &first[6..], false);
        }
        if self.eat("年") {
            let (month, (), day) = (small(self.digits())?, self.expect("月")?, self.digits());
            return self.expect("日").and(assemble(first, month, day, false));
        }
        self.after_number(first, order)
    }

    /// The rest of `Jan 31, 2024`, `Jan 31 13:05:00 2024` or `Jan 2024`.
    fn after_month(&mut self, month: i64) -> Option<Moment> {
        self.gap().then_some(())?;
        let day = self.digits();
        if day.len() == 4 {
            return month_of(day, month);
        }
        self.eat_any(&ORDINALS);
        self.gap().then_some(())?;
        if !self.0.bytes().take(3).any(|byte| byte == b':') {
            return assemble(self.digits(), month, day, false);
        }
        let (rest, year) = self.0.rsplit_once(' ').filter(|(_, year)| year.len() == 4)?;
        let (mut moment, mut time) = (assemble(year, month, day, false)?, Scanner(rest));
        self.0 = "";
        time.time(&mut moment).filter(|()| time.0.is_empty()).map(|()| moment)
    }

    /// The rest of a date that starts with the number `first`.
    fn after_number(&mut self, first: &str, order: DateOrder) -> Option<Moment> {
        let year_leads =
            |last: &str| first.len() == 4 || order == DateOrder::Ymd && last.len() <= 2;
        let start = self.0;
        self.eat_any(&ORDINALS);
        self.gap();
        if let Some(month) = self.name(&MONTHS) {
            self.gap();
            let last = self.digits();
            let (year, day) = if year_leads(last) { (first, last) } else { (last, first) };
            self.eat(".");
            return assemble(year, month, day, false);
        }
        self.0 = start;
        let mark = self.0.get(..1).filter(|mark| ["-", "/", "."].contains(mark))?;
        let is_spaced = self.eat(mark) && mark == "." && self.spaces();
        let second = self.digits();
        if self.0.is_empty() && mark != "." {
            let (year, month) = if first.len() == 4 { (first, second) } else { (second, first) };
            return month_of(year, small(month).filter(|_| month.len() == 2 || mark == "/")?);
        }
        self.expect(mark)?;
        _ = is_spaced && self.spaces();
        let third = self.digits();
        let has_last_point = self.eat(".");
        if year_leads(third) {
            let is_version =
                mark == "." && !is_spaced && !has_last_point && second.len() + third.len() < 4;
            let doubt = is_version.then_some(Doubt::Version);
            return Some(Moment { doubt, ..assemble(first, small(second)?, third, false)? });
        }
        let (day, month) = match order {
            DateOrder::Dmy => (first, second),
            DateOrder::Mdy => (second, first),
            DateOrder::Ymd => return None,
        };
        assemble(third, small(month)?, day, small(day) != small(month))
    }

    /// Consumes what stands between a month's name and a number, and says whether there was any.
    fn gap(&mut self) -> bool {
        let has_mark = self.eat_any(&[".,", ".", ",", "-", "/"]);
        self.spaces() || has_mark
    }
}

fn month_of(year: &str, month: i64) -> Option<Moment> {
    let moment = assemble(year, month, "1", false)?;
    // Codes such as 4711-02 are far more common than months of such years.
    let is_likely = year.len() == 4 && ("1700".."2200").contains(&year);
    is_likely.then_some(Moment { doubt: Some(Doubt::NoDay), ..moment })
}

fn assemble(year: &str, month: i64, day: &str, needs_order: bool) -> Option<Moment> {
    let lacks_century = year.len() == 2;
    let year = match year.parse::<i64>().ok().filter(|year| year.unsigned_abs() <= MAX_YEAR)? {
        number if lacks_century => number + if number < 69 { 2000 } else { 1900 },
        number if year.len() == 4 || year.starts_with(['+', '-']) => number,
        _ => return None,
    };
    let days = days_from_date(year, month as i8, small(day)? as i8)?;
    Some(Moment { days, time: None, needs_order, lacks_century, doubt: None })
}

/// Returns days since 1970. `jiff` stops at the year 9999 and date columns do not. The calendar
/// repeats every 400 years, so the year is reduced to the first cycle and whole cycles are added.
fn days_from_date(year: i64, month: i8, day: i8) -> Option<i64> {
    const DAYS_IN_400_YEARS: i64 = 146_097;
    let like = Date::new(year.rem_euclid(400) as i16, month, day).ok()?;
    let days = like.duration_since(date(1970, 1, 1)).as_hours() / 24;
    Some(days + year.div_euclid(400) * DAYS_IN_400_YEARS)
}
