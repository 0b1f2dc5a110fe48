//! The choice among the readings of each table.
//!
//! The matrices of a model must fit each other. Where that leaves a table more than one reading, it takes
//! the convention that the other files show, or else stays as it stands.

use super::candidate::{Candidate, Naming};
use super::shapes::{Kind, Role, Side, Sizes};
use crate::io::read::{Data, DecimalMark, Evidence, Form, Reading};

/// A candidate in its role.
pub(super) struct Entry {
    pub role: Role,
    pub candidate: Candidate,
    pub readings: Vec<Reading>,
}

impl Entry {
    /// Each reading that fits, with the sizes that it leaves.
    pub fn fitting(&self, sizes: Sizes) -> impl Iterator<Item = (Reading, Sizes)> {
        self.readings.iter().filter_map(move |&it| sizes.with(self.role, self.candidate.naming, it))
    }

    /// Whether the rest of the model can do without it, if it does not fit.
    pub fn is_dispensable(&self, sizes: Sizes) -> bool {
        let (Entry { role, candidate, .. }, (rows, columns)) = (self, self.shape());
        let is_full = [rows, columns].map(Some) == [sizes.of(Side::States); 2];
        match candidate.naming {
            _ if self.is_zero_feedthrough() => true,
            _ if role.kind == Kind::Required => false,
            Naming::Given => false,
            Naming::LowerCase | Naming::Guessed if (rows == 1) != (columns == 1) => true,
            // SLICOT has the factor of a Gramian as R, and COMPleib a nonlinear term as N.
            _ => is_full && rows > 1 && ["R", "N"].contains(&role.name),
        }
    }

    pub fn is_zero_feedthrough(&self) -> bool {
        let is_zero = |data: &Data| data.plain().is_some_and(|it| it.get(0, 0) == 0.0);
        self.role.name == "D" && self.shape() == (1, 1) && is_zero(&self.candidate.data)
    }

    fn shape(&self) -> (usize, usize) {
        self.candidate.data.plain().map_or((0, 0), |it| (it.rows(), it.columns()))
    }

    /// Says that it does not fit.
    pub fn misfit(&self, sizes: Sizes) -> String {
        let ((rows, columns), name) = (self.shape(), self.role.name);
        let needs = match self.role.sides.map(|side| sizes.of(side)) {
            [Some(rows), Some(columns)] => format!("must be {rows} × {columns}"),
            [Some(rows), None] => format!("must have {rows} rows"),
            _ => "must be square".into(),
        };
        format!("{} is {rows} × {columns}, but {name} {needs}", self.candidate.label())
    }
}

/// Whether the `entries` can all be read so as to fit. One of them may be `forced` into a form.
pub(super) fn can_fit(entries: &[Entry], sizes: Sizes, forced: Option<(&str, Form)>) -> bool {
    let Some((first, rest)) = entries.split_first() else { return true };
    let form = forced.filter(|it| it.0 == first.role.name).map(|it| it.1);
    let mut fitting =
        first.fitting(sizes).filter(|it| form.is_none_or(|form| it.0.form == form)).peekable();
    match fitting.peek() {
        None => form.is_none() && first.is_dispensable(sizes) && can_fit(rest, sizes, forced),
        Some(_) => fitting.any(|(_, sizes)| can_fit(rest, sizes, forced)),
    }
}

/// Drops the readings that cannot be, and puts first those that follow the model's conventions.
pub(super) fn rank_readings(entries: &mut [Entry]) {
    drop_weak_readings(entries);
    follow_decimal_mark(entries);
    if !can_fit(entries, Sizes::default(), None) {
        return;
    }
    for at in 0..entries.len() {
        let (name, mut viable) = (entries[at].role.name, entries[at].readings.clone());
        viable.retain(|it| can_fit(entries, Sizes::default(), Some((name, it.form))));
        if !viable.is_empty() {
            entries[at].readings = viable;
        }
    }
    // A form that one table needs is the convention of all.
    let needed: Vec<_> = entries.iter().filter_map(|it| Some(it.readings.first()?.form)).collect();
    for form in
        [Form::Header, Form::Index, Form::Column].into_iter().filter(|it| needed.contains(it))
    {
        entries.iter_mut().for_each(|entry| entry.readings.sort_by_key(|it| it.form != form));
    }
}

/// A short count is a header or an index only beside a long one.
fn drop_weak_readings(entries: &mut [Entry]) {
    let all = entries.iter().flat_map(|it| &it.readings);
    let shown: Vec<_> =
        all.filter(|it| it.count() >= Some(Reading::LONG_COUNT)).map(|it| it.form).collect();
    for entry in entries {
        entry.readings.retain(|it| it.evidence != Evidence::Weak || shown.contains(&it.form));
    }
}

/// A single column has decimal commas if the other tables do, and none if they have points.
fn follow_decimal_mark(entries: &mut [Entry]) {
    let shows = |mark| entries.iter().any(|it| it.candidate.data.mark() == Some(mark));
    let marks = (shows(DecimalMark::Comma), shows(DecimalMark::Point));
    for Entry { readings, .. } in entries {
        let Some(at) = readings.iter().position(|it| it.form == Form::Column) else { continue };
        match marks {
            (true, false) => {
                readings[..=at].rotate_right(1);
                readings.iter_mut().for_each(|it| it.evidence = Evidence::Stated);
            }
            (true, true) => readings[..=at].rotate_right(1),
            (false, true) => readings.retain(|it| it.form != Form::Column),
            (false, false) => {}
        }
    }
}
