//! Which file of a folder holds which matrix.

use std::borrow::Cow;
use std::fs;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::text::Lines;
use super::{Content, market, open};
use crate::io::refused;
use crate::{Error, Result};

/// The endings of files that hold data.
const EXTENSIONS: [&str; 9] = ["mtx", "mm", "mat", "npy", "npz", "txt", "csv", "tsv", "dat"];

/// A file whose name reads as `[stem.]matrix[.extension][.gz]`, with `.`, `_` or `-` after the stem.
#[derive(Clone, Debug)]
struct Named {
    path: PathBuf,
    stem: String,
    matrix: String,
    has_extension: bool,
}

impl Named {
    fn new(path: PathBuf) -> Option<Self> {
        let name = path.file_name()?.to_string_lossy().into_owned();
        // Hidden files include the `._A.mtx` that macOS leaves in archives.
        if name.starts_with('.') {
            return None;
        }
        let unpacked = without_ending(&name, &["gz"]).unwrap_or(&name);
        let bare = without_ending(unpacked, &EXTENSIONS);
        let name = bare.unwrap_or(unpacked);
        let (stem, matrix) = name.rsplit_once(['.', '_', '-']).unwrap_or(("", name));
        Some(Self { path, stem: stem.into(), matrix: matrix.into(), has_extension: bare.is_some() })
    }

    fn holds(&self, matrix: &str) -> bool {
        self.matrix.eq_ignore_ascii_case(matrix)
    }

    fn starts_with_banner(&self) -> bool {
        let banner = || match open(&self.path).ok()? {
            Content::Text(input) => {
                Lines::new(Box::new(input.take(1024))).ok()?.next().ok()?.map(market::is_banner)
            }
            _ => None,
        };
        self.path.is_file() && banner() == Some(true)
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
        folder.0.retain(|file| file.stem == name.trim_end_matches(['.', '_', '-']));
        (!folder.0.is_empty()).then_some(folder)
    }

    /// The file of each of the named matrices that has one.
    pub fn find<'a>(&self, names: &[&'a str]) -> Result<Vec<(&'a str, PathBuf)>> {
        let mut found: Vec<(&str, &Named)> = Vec::new();
        for &name in names {
            let mut files = self.0.iter().filter(|file| file.holds(name) && self.is_data(file));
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

    pub fn file_names(&self) -> impl Iterator<Item = Cow<'_, str>> {
        self.0.iter().filter_map(|file| Some(file.path.file_name()?.to_string_lossy()))
    }

    /// Tells `rail.C` from `main.c`, and `rail.R` from `plot.R`.
    fn is_data(&self, file: &Named) -> bool {
        let has = |name| self.0.iter().any(|other| other.holds(name) && other.stem == file.stem);
        let of_a_model = || (has("A") || (has("M") && has("K"))) && (has("B") || has("C"));
        file.has_extension || file.stem.is_empty() || of_a_model() || file.starts_with_banner()
    }
}
