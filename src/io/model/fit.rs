//! The choice among the readings of each table, and the fate of what does not fit.
//!
//! The matrices of a model must fit each other. Where that leaves a table more than one reading, it takes
//! the convention that the other files show, or else stays as it stands. Either gets a warning.

use super::candidate::{Candidate, Naming};
use super::matrices::Found;
use super::shapes::{Kind, Role, Side, Sizes};
use crate::io::read::{Data, DecimalMark, Form, Reading};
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
    for entry in entries.iter_mut() {
        let has_column = entry.readings.iter().any(|it| it.form == Form::Column);
        entry.readings.retain(|it| it.form != Form::Column || commas || !points);
        if commas && has_column {
            entry.readings.sort_by_key(|it| it.form != Form::Column);
            entry.readings.iter_mut().for_each(|it| it.likely &= points);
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
        needed.filter(|it| [Form::Header, Form::Index].contains(it)).collect();
    for entry in entries {
        entry.readings.sort_by_key(|it| !conventions.contains(&it.form));
    }
}

fn meaning(form: Form) -> &'static str {
    match form {
        Form::Plain => "a matrix as it stands",
        Form::Header => "a matrix under a header 0, 1, 2, …",
        Form::Index => "a matrix beside a column of row numbers",
        Form::Column => "one column with decimal commas",
        Form::Triplets => "a list of `row column value`",
        Form::Nodes => "a list of `node dof node dof value`",
    }
}

/// What the user should know of the `chosen` reading. It mirrors one triangle of a symmetric matrix.
/// A model is `labelled` if one of its tables has a long header or index.
fn remarks(entry: &Entry, chosen: &mut Reading, labelled: bool, warnings: &mut Vec<String>) {
    let (label, (rows, columns), role) = (entry.candidate.label(), chosen.shape, entry.role);
    let read = format!("{label} is read as {}, {rows} × {columns}", meaning(chosen.form));
    let rival = entry.readings.iter().find(|it| it.form != chosen.form && it.likely);
    let is_doubtful = match chosen.form {
        Form::Header | Form::Index => !labelled,
        Form::Triplets | Form::Column => chosen.likely && !role.is_square(),
        Form::Plain | Form::Nodes => false,
    };
    if let Some(rival) = rival {
        let mend = match (chosen.form, rival.form) {
            (_, Form::Header | Form::Index) => {
                "if it is, save it with header=False and index=False"
            }
            _ => "Matrix Market leaves no doubt",
        };
        warnings.push(format!("{read}, but may be {}; {mend}", meaning(rival.form)));
    } else if chosen.form == Form::Nodes {
        warnings.push(format!("{read}; the other matrices must be in the order of node, then dof"));
    } else if is_doubtful {
        warnings.push(format!("{read}, since nothing else fits; Matrix Market leaves no doubt"));
    }
    if chosen.one_triangle && !chosen.mirrored && role.is_square() {
        chosen.mirrored = role.sides[0] == Side::Freedoms || role.kind == Kind::Weight;
        let taken = if chosen.mirrored { "symmetric" } else { "triangular" };
        warnings.push(format!(
            "{label} lists one triangle only, and is taken to be {taken}; if it is not, save it in \
             Matrix Market form, whose banner states the symmetry"
        ));
    }
    if entry.candidate.naming == Naming::Guessed {
        let (name, spelling) = (role.name, &entry.candidate.spelling);
        warnings.push(format!(
            "{label} is taken for {name}, though the model's other names are capitals; if it is \
             something else, add --ignore {spelling}"
        ));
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
                remarks(&entry, reading, labelled, warnings);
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
