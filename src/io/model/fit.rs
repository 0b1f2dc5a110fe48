//! The matrices in their chosen readings, and the fate of what does not fit.

use super::candidate::{Candidate, Naming};
use super::matrices::Found;
use super::readings::{Entry, can_fit, rank_readings};
use super::remarks::Choice;
use super::shapes::{Kind, Role, Sizes};
use crate::io::read::Reading;
use crate::{Error, Result};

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
