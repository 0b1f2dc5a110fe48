//! The choice among the readings of each table, and the fate of what does not fit.
//!
//! The matrices of a model must fit each other. Where that leaves a table more than one reading, it takes
//! the convention that the other files show, or else stays as it stands. Either gets a warning.

use super::candidate::{Candidate, Naming};
use super::matrices::Found;
use super::remarks::Choice;
use super::shapes::{Kind, Role, Side, Sizes};
use crate::io::read::{Data, DecimalMark, Evidence, Form, Reading};
use crate::{Error, Result};

/// A candidate in its role.
struct Entry {
    role: Role,
    candidate: Candidate,
    readings: Vec<Reading>,
}

impl Entry {
    /// Each reading that fits, with the sizes that it leaves.
    fn fitting(&self, sizes: Sizes) -> impl Iterator<Item = (Reading, Sizes)> {
        self.readings.iter().filter_map(move |&it| sizes.with(self.role, self.candidate.naming, it))
    }

    /// Whether the rest of the model can do without it, if it does not fit.
    fn is_dispensable(&self, sizes: Sizes) -> bool {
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

    fn is_zero_feedthrough(&self) -> bool {
        let is_zero = |data: &Data| data.plain().is_some_and(|it| it.get(0, 0) == 0.0);
        self.role.name == "D" && self.shape() == (1, 1) && is_zero(&self.candidate.data)
    }

    fn shape(&self) -> (usize, usize) {
        self.candidate.data.plain().map_or((0, 0), |it| (it.rows(), it.columns()))
    }

    /// Says that it does not fit.
    fn misfit(&self, sizes: Sizes) -> String {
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
fn can_fit(entries: &[Entry], sizes: Sizes, forced: Option<(&str, Form)>) -> bool {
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
fn rank_readings(entries: &mut [Entry]) {
    let shows = |mark| entries.iter().any(|it| it.candidate.data.mark() == Some(mark));
    let (commas, points) = (shows(DecimalMark::Comma), shows(DecimalMark::Point));
    let long = entries
        .iter()
        .flat_map(|it| &it.readings)
        .filter(|it| it.count() >= Some(Reading::LONG_COUNT));
    let shown: Vec<Form> = long.map(|it| it.form).collect();
    for entry in entries.iter_mut() {
        entry.readings.retain(|it| it.evidence != Evidence::Weak || shown.contains(&it.form));
        let has_column = entry.readings.iter().any(|it| it.form == Form::Column);
        entry.readings.retain(|it| it.form != Form::Column || commas || !points);
        if commas && has_column {
            entry.readings.sort_by_key(|it| it.form != Form::Column);
            entry
                .readings
                .iter_mut()
                .for_each(|it| it.evidence = if points { it.evidence } else { Evidence::Stated });
        }
    }
    if !can_fit(entries, Sizes::default(), None) {
        return;
    }
    for at in 0..entries.len() {
        let mut viable = entries[at].readings.clone();
        viable.retain(|it| {
            can_fit(entries, Sizes::default(), Some((entries[at].role.name, it.form)))
        });
        if !viable.is_empty() {
            entries[at].readings = viable;
        }
    }
    let needed = entries.iter().filter_map(|it| Some(it.readings.first()?.form));
    let conventions: Vec<_> =
        needed.filter(|it| [Form::Header, Form::Index, Form::Column].contains(it)).collect();
    for entry in entries {
        entry.readings.sort_by_key(|it| {
            (
                !conventions.contains(&it.form),
                it.count().is_some() && conventions.contains(&Form::Column),
            )
        });
    }
}

/// The matrix of each candidate that has one of the `roles`. With `strict`, an optional matrix that does
/// not fit is passed over or refused. All other misfits are kept, for the problem to refuse.
pub(super) fn fit(
    mut candidates: Vec<Candidate>,
    roles: &[Role],
    strict: bool,
    warnings: &mut Vec<String>,
) -> Result<Vec<Found>> {
    let entry = |&role: &Role| {
        let candidate =
            candidates.swap_remove(candidates.iter().position(|it| it.name == role.name)?);
        Some(Entry { role, readings: candidate.data.readings(), candidate })
    };
    let mut entries: Vec<Entry> = roles.iter().filter_map(entry).collect();
    rank_readings(&mut entries);
    let mut counts = entries.iter().filter_map(|it| it.readings.first()?.count());
    let labelled = counts.any(|count| count >= Reading::LONG_COUNT);
    let (mut found, mut sizes, mut sound) = (Vec::new(), Sizes::default(), strict);
    while !entries.is_empty() {
        let entry = entries.remove(0);
        let best = entry.fitting(sizes).find(|it| can_fit(&entries, it.1, None));
        let mut chosen = best.or_else(|| entry.fitting(sizes).next());
        let is_judged = sound && entry.candidate.data.plain().is_some();
        let spelling = &entry.candidate.spelling;
        match &mut chosen {
            Some((reading, after)) => {
                reading.mirrored |= reading.one_triangle && entry.role.is_symmetric();
                let choice =
                    Choice { role: entry.role, candidate: &entry.candidate, reading: *reading };
                warnings.extend(choice.remarks(&entry.readings, labelled));
                sizes = *after;
            }
            None if strict && entry.is_zero_feedthrough() => continue,
            None if is_judged && entry.is_dispensable(sizes) => {
                let misfit = entry.misfit(sizes);
                warnings.push(format!(
                    "{misfit}, so it is not used; correct it, or add --ignore {spelling}"
                ));
                continue;
            }
            // After a required matrix that does not fit, the sizes cannot be trusted.
            None if entry.role.kind == Kind::Required => sound = false,
            None if is_judged && entry.candidate.naming != Naming::Given => {
                return Err(Error::invalid(format!(
                    "{}; if it is not part of the problem, add --ignore {spelling}",
                    entry.misfit(sizes)
                )));
            }
            None => {}
        }
        found.push(Found::of(entry.candidate, chosen.map(|it| it.0))?);
    }
    Ok(found)
}
