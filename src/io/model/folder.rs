//! Which file of a folder holds which matrix.

use std::borrow::Cow;
use std::fs;
use std::path::{Path, PathBuf};

use crate::io::read::starts_with_banner;
use crate::io::refused;
use crate::{Error, Result};

/// The usual endings of files that hold data.
const EXTENSIONS: [&str; 9] = ["mtx", "mm", "mat", "npy", "npz", "txt", "csv", "tsv", "dat"];

/// Further endings: of compressed files, Harwell–Boeing files and text.
const RARER: [&str; 17] = [
    "gz", "bz2", "rb", "hb", "rua", "rsa", "rra", "rza", "iua", "isa", "ira", "pua", "psa", "pra",
    "coo", "ijv", "asc",
];

/// The endings of programs, documents and pictures, which nobody takes for a matrix.
const NOT_DATA: [&str; 14] =
    ["m", "py", "jl", "rs", "c", "h", "r", "md", "tex", "pdf", "png", "jpg", "svg", "fig"];

const SEPARATORS: [char; 3] = ['.', '_', '-'];

/// A file whose name reads as `[stem.]matrix[.ending]…`, with `.`, `_` or `-` after the stem.
#[derive(Clone, Debug)]
struct Named {
    path: PathBuf,
    stem: String,
    matrix: String,
    has_extension: bool,
    /// Whether it has at most one of the usual endings, and perhaps `.gz`. Other files come second, so
    /// that `A.mtx` may lie beside the `A.mtx.bz2` that it came from.
    is_usual: bool,
}

impl Named {
    fn new(path: PathBuf) -> Option<Self> {
        let whole = path.file_name()?.to_string_lossy().into_owned();
        // Hidden files include the `._A.mtx` that macOS leaves in archives.
        if whole.starts_with('.') {
            return None;
        }
        let unpacked = without_ending(&whole, &["gz"]).unwrap_or(&whole);
        let usual = without_ending(unpacked, &EXTENSIONS).unwrap_or(unpacked);
        let mut name = usual;
        while let Some(rest) = without_ending(name, &EXTENSIONS).or(without_ending(name, &RARER)) {
            name = rest;
        }
        let (stem, matrix) = name.rsplit_once(SEPARATORS).unwrap_or(("", name));
        Some(Self {
            path,
            stem: stem.into(),
            matrix: matrix.into(),
            has_extension: name != without_ending(unpacked, &["bz2"]).unwrap_or(unpacked),
            is_usual: name == usual,
        })
    }

    fn holds(&self, matrix: &str) -> bool {
        self.matrix.eq_ignore_ascii_case(matrix)
    }

    /// Whether its whole name, but for the endings, is `stem`.
    fn is_called(&self, stem: &str) -> bool {
        let rest = stem.strip_suffix(&self.matrix).map(|it| it.trim_end_matches(SEPARATORS));
        self.has_extension && rest == Some(&self.stem)
    }

    /// Whether it is named like `matrix` of the model `stem`, as `E.xlsx` and `E (1).mtx` are.
    fn resembles(&self, stem: &str, matrix: &str) -> bool {
        let name = self.path.file_name().unwrap_or_default().to_string_lossy();
        let starts = |text: &str| {
            let mut words =
                text.split(|it: char| !it.is_alphanumeric()).filter(|it| !it.is_empty());
            words.next().is_some_and(|first| first.eq_ignore_ascii_case(matrix))
        };
        let is_other = without_ending(&name, &NOT_DATA).is_some();
        (self.has_extension && self.holds(matrix))
            || (!is_other && starts(name.strip_prefix(stem).unwrap_or(&name)))
    }
}

fn without_ending<'a>(name: &'a str, endings: &[&str]) -> Option<&'a str> {
    let (rest, ending) = name.rsplit_once('.')?;
    endings.iter().any(|known| known.eq_ignore_ascii_case(ending)).then_some(rest)
}

/// The files of a folder, or those of them that share a stem.
#[derive(Clone, Debug)]
pub(super) struct Folder(Vec<Named>);

impl Folder {
    pub fn open(path: &Path) -> Result<Self> {
        let unreadable = |cause| refused("read", path, cause);
        let mut files = Vec::new();
        for entry in fs::read_dir(path).map_err(unreadable)? {
            let path = entry.map_err(unreadable)?.path();
            files.extend(Named::new(path).filter(|file| !file.path.is_dir()));
        }
        files.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(Self(files))
    }

    /// The files such as `path.A` and `path_B.mtx`, if there are any.
    pub fn with_stem(path: &Path) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy();
        let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
        let mut folder = Self::open(parent.unwrap_or(Path::new("."))).ok()?;
        let stem = name.trim_end_matches(SEPARATORS);
        // A file with an unknown ending stays, to be warned of.
        let is_near = |file: &Named| {
            let outer = file.stem.rsplit_once(SEPARATORS).map(|it| it.0);
            !file.has_extension && file.matrix.len() > 1 && outer == Some(stem)
        };
        folder.0.retain(|file| file.stem == stem || file.is_called(stem) || is_near(file));
        folder.0.iter().any(|file| file.stem == stem).then_some(folder)
    }

    /// Leaves out the files of this matrix. False if there are none.
    pub fn ignore(&mut self, name: &str) -> bool {
        let (before, stem) = (self.0.len(), self.stem().to_owned());
        self.0.retain(|file| {
            !(file.holds(name) || (!file.has_extension && file.resembles(&stem, name)))
        });
        self.0.len() < before
    }

    /// SuiteSparse calls A by the stem alone, as in `rail.mtx` beside `rail_B.mtx`. Gives that file its
    /// name, if the folder has no other dynamics, and tells whether it did.
    pub fn name_principal_matrix(&mut self) -> bool {
        let stem = self.stem().to_owned();
        let has_dynamics = self.has("A") || self.has("K");
        let file = self.0.iter_mut().find(|file| !has_dynamics && file.is_called(&stem));
        file.map(|file| (file.stem, file.matrix) = (stem, "A".into())).is_some()
    }

    pub fn has(&self, name: &str) -> bool {
        !self.files_of(name).is_empty()
    }

    /// The stem of the model's files.
    fn stem(&self) -> &str {
        let of = |name| self.0.iter().find(|file| file.holds(name) && self.is_data(file));
        ["A", "K", "B", "C"].into_iter().find_map(of).map_or("", |file| &file.stem)
    }

    /// The files that may hold the matrix `name`.
    fn files_of(&self, name: &str) -> Vec<&Named> {
        let all = self.0.iter().filter(|file| file.holds(name) && self.is_data(file));
        let (usual, mut others): (Vec<_>, Vec<_>) = all.partition(|file| file.is_usual);
        let (stem, is_main) = (self.stem(), ["A", "B", "C", "M", "K"].contains(&name));
        others
            .retain(|file| is_main || file.stem.is_empty() || file.stem.eq_ignore_ascii_case(stem));
        if usual.is_empty() { others } else { usual }
    }

    /// A file that is named like the matrix `name`, if none is taken for it.
    pub fn near_miss(&self, name: &str) -> Option<&Path> {
        let stem = self.stem();
        let is_near =
            |file: &&Named| file.resembles(stem, name) && (stem.is_empty() || file.stem != stem);
        self.0.iter().find(is_near).filter(|_| !self.has(name)).map(|file| file.path.as_path())
    }

    /// The file of each of the named matrices that has one.
    pub fn find<'a>(&self, names: &[&'a str]) -> Result<Vec<(&'a str, PathBuf)>> {
        let mut found: Vec<(&str, &Named)> = Vec::new();
        for &name in names {
            let mut files = self.files_of(name).into_iter();
            match (files.next(), files.next()) {
                (Some(first), Some(second)) => {
                    let (first, second) = (first.path.display(), second.path.display());
                    return Err(Error::invalid(format!(
                        "both {first} and {second} could be {name}; name the file for {name}, \
                         give the common stem of one model's files, or move one away"
                    )));
                }
                (file, _) => found.extend(file.map(|file| (name, file))),
            }
        }
        let mut stemmed = found.iter().filter(|(_, file)| !file.stem.is_empty());
        if let Some((name, file)) = stemmed.next()
            && let Some((other_name, other)) =
                stemmed.find(|(_, other)| !other.stem.eq_ignore_ascii_case(&file.stem))
        {
            return Err(Error::invalid(format!(
                "{} and {} are named as parts of different models; name the file for {name} or \
                 {other_name}, give the common stem of one model's files, or move one away",
                file.path.display(),
                other.path.display()
            )));
        }
        Ok(found.into_iter().map(|(name, file)| (name, file.path.clone())).collect())
    }

    pub fn matrix_names(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter(|file| file.has_extension).map(|file| file.matrix.as_str())
    }

    pub fn file_names(&self) -> impl Iterator<Item = Cow<'_, str>> {
        self.0.iter().filter_map(|file| Some(file.path.file_name()?.to_string_lossy()))
    }

    /// Tells `rail.C` from `main.c`, and `rail.R` from `plot.R`.
    fn is_data(&self, file: &Named) -> bool {
        let has = |name| self.0.iter().any(|other| other.holds(name) && other.stem == file.stem);
        let of_a_model = || (has("A") || (has("M") && has("K"))) && (has("B") || has("C"));
        file.has_extension || file.stem.is_empty() || of_a_model() || starts_with_banner(&file.path)
    }
}
