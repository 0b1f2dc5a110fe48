//! The steps from a model to the matrices of one problem.

use std::path::PathBuf;

use super::candidate::{Candidate, Naming};
use super::contents::Contents;
use super::fit::fit;
use super::matrices::Matrices;
use super::purpose::{FIRST_ORDER, Purpose, SECOND_ORDER};
use super::shapes::{Role, Sizes};
use super::{lookalikes, mess, review};
use crate::io::read::{Form, leaf, names};
use crate::{Error, Result, SparseMatrix};

/// A model, and the files that the user has named in place of its matrices.
pub(super) struct Request<'a> {
    pub contents: Contents<'a>,
    pub files: &'a [(String, PathBuf)],
}

impl Request<'_> {
    fn file(&self, name: &str) -> Option<&PathBuf> {
        self.files.iter().find(|it| it.0.eq_ignore_ascii_case(name)).map(|it| &it.1)
    }

    fn has(&self, name: &str) -> bool {
        self.file(name).is_some() || self.contents.has(name)
    }

    /// Those of the named matrices that are there.
    pub fn candidates(&mut self, names: &[&str]) -> Result<Vec<Candidate>> {
        let asks = |matrix: &str| names.iter().any(|it| it.eq_ignore_ascii_case(matrix));
        let given: Vec<_> =
            names.iter().filter_map(|&it| Some((it, self.file(it)?.clone()))).collect();
        let sought: Vec<_> = names.iter().copied().filter(|it| self.file(it).is_none()).collect();
        self.contents.candidates(&given, &sought, asks("M") && !asks("A"))
    }

    /// The same for a structure. The model's own D is its damping, and only a named file is a feedthrough.
    fn of_structure(
        &mut self,
        names: &[&str],
        warnings: &mut Vec<String>,
    ) -> Result<Vec<Candidate>> {
        let has_damping = self.has("damping");
        let is_read = |name: &&str| self.file(name).is_some() || *name != "D";
        let mut names: Vec<_> = names.iter().copied().filter(is_read).collect();
        names.extend((!has_damping).then_some("E"));
        let mut found = self.candidates(&names)?;
        if has_damping {
            let is_the_models = self.file("damping").is_none();
            let is_lost = |name: &&str| {
                (is_the_models && self.contents.has(name))
                    || (*name == "E" && self.file(name).is_some())
            };
            let lost = ["D", "E"].into_iter().filter(is_lost);
            warnings
                .extend(lost.map(|name| format!("{name} is not used, as there is a `damping`")));
            return Ok(found);
        }
        let mut dampers = self.contents.candidates(&[], &["D"], true)?;
        if let Some(d) = dampers.pop_if(|d| !may_be_damping(d, &found)) {
            let label = d.label();
            warnings.push(format!(
                "{label} is not used, as it has not the size of M; if it is the feedthrough, give it as --D"
            ));
        }
        dampers.extend(found.extract_if(.., |it| it.name == "E"));
        if let [first, second] = &dampers[..] {
            return Err(Error::invalid(format!(
                "both {} and {} could be the damping; name one of them with --damping",
                first.origin, second.origin
            )));
        }
        found.extend(dampers.pop().map(|it| Candidate { name: "damping".into(), ..it }));
        Ok(found)
    }
}

/// A D of another size than M is the feedthrough of the model's author, unless it is square and large.
fn may_be_damping(d: &Candidate, others: &[Candidate]) -> bool {
    let order = |it: &Candidate| {
        let square = |reading| Sizes::default().with(SECOND_ORDER[0], it.naming, reading);
        it.data.readings().into_iter().find_map(square).map(|it| it.0.shape.0)
    };
    let mass = others.iter().find(|it| it.name == "M").and_then(order);
    let is_listed = d.data.readings().iter().any(|it| it.form == Form::Triplets);
    is_listed || order(d).is_some_and(|own| mass.is_none_or(|mass| 2 * own > mass))
}

/// Takes out a lower-case `g` that has not the rows of B, so that B stands in for it. Gives its name.
fn take_stray_noise_input(candidates: &mut Vec<Candidate>) -> Option<String> {
    let at = |name: &str| candidates.iter().position(|it| it.name == name);
    let (g, b) = (at("G")?, at("B")?);
    let rows = |at: usize| candidates[at].data.plain().map(SparseMatrix::rows);
    let is_stray =
        [Naming::LowerCase, Naming::Guessed].contains(&candidates[g].naming) && rows(g) != rows(b);
    is_stray.then(|| candidates.remove(g).spelling)
}

/// Tells by its path whether reading for `purpose` may look at a variable.
pub(super) fn wanted(purpose: Purpose) -> impl Fn(&str) -> bool + Sync {
    let roles = [&FIRST_ORDER[..], &SECOND_ORDER, &purpose.roles(false)].concat();
    let unused = purpose.unused().into_iter().map(|it| it.0);
    let others = ["B", "D"].into_iter().chain(mess::NAMES).chain(review::NAMES);
    let all: Vec<_> = roles.iter().map(|it| it.name).chain(unused).chain(others).collect();
    move |path| all.iter().any(|name| names(path, name)) || lookalikes::is_one(leaf(path), purpose)
}

/// Fills in the `matrices` for `purpose`, with their warnings. The `terms` of a schedule get none.
pub(super) fn read(
    request: &mut Request<'_>,
    (purpose, terms): (Purpose, &[String]),
    matrices: &mut Matrices,
) -> Result<()> {
    let (strict, warnings) = (purpose != Purpose::Description, &mut matrices.warnings);
    if strict {
        review::check_time(&request.contents, warnings)?;
        mess::check_dynamics(&request.contents, warnings)?;
    }
    let is_nonsymmetric = purpose == Purpose::SolveNonsymmetric;
    let second_order =
        !is_nonsymmetric && !request.has("A") && (request.has("M") || request.has("K"));
    let dynamics: &[Role] = if second_order { &SECOND_ORDER } else { &FIRST_ORDER };
    let names = |roles: &[Role]| Vec::from_iter(roles.iter().map(|it| it.name));
    let mut roles = [dynamics, &purpose.roles(false)].concat();
    // Known inputs have no effect on a filter's covariance, so B matters only as a stand-in for G.
    let sought =
        [&names(&roles)[..], if purpose == Purpose::Kalman { &["B"] } else { &[] }].concat();
    // A structure is read only where there is no A.
    let all = second_order.then_some("A").into_iter().chain(sought.iter().copied());
    matrices.sought = all.map(String::from).collect();
    let mut candidates = match second_order {
        true => request.of_structure(&sought, warnings)?,
        false => request.candidates(&sought)?,
    };
    request.contents.passed_over.extend(take_stray_noise_input(&mut candidates));
    if candidates.iter().all(|it| it.name != "G") {
        roles = [dynamics, &purpose.roles(true)].concat();
    }
    let contents = &request.contents;
    let is_mess = mess::is_struct(&candidates, contents);
    if purpose.is_regulator() {
        mess::invert_weight(&mut candidates, contents, warnings)?;
    }
    if purpose.is_regulator() && is_mess {
        mess::weigh_outputs(&mut candidates, warnings)?;
    }
    matrices.found = fit(candidates, &roles, strict, warnings)?;
    for name in sought.iter().filter(|it| request.file(it).is_none()) {
        warnings.extend(contents.near_miss(name).map(|path| {
            let path = path.display();
            let mend = format!("give it a usual name and format, or give it as --{name}");
            format!("{path} is not read; if it is {name}, {mend}")
        }));
    }
    if !strict {
        return Ok(());
    }
    warnings.extend(contents.passed_over.iter().map(|variable| {
        format!(
            "the variable {variable} is not taken for a matrix of the problem; if it is one, give it \
             to its flag as FILE:{variable}, and otherwise add --ignore {variable}"
        )
    }));
    if is_nonsymmetric {
        review::check_nonsymmetric(matrices)?;
    }
    if second_order {
        review::check_structure(matrices, purpose)?;
        let undamped = review::damping_as_outputs(matrices);
        matrices.warnings.extend(undamped);
    }
    let twice = review::state_weight(matrices);
    matrices.warnings.extend(twice);
    review::unused(matrices, contents, (purpose, is_mess))?;
    lookalikes::warn(matrices, contents, purpose, terms);
    Ok(())
}
