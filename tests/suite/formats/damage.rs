//! Files that are cut short or changed at random. `DRE_MUTATIONS` sets the rounds for each file.

use std::fs;
use std::io::{Cursor, Read, Write};
use std::path::Path;

use fastrand::Rng;
use krylov_dre::io::{ModelFiles, Purpose, read_matrix};
use krylov_dre::{ErrorKind, Result, SparseMatrix};

use super::boeing::PACKED;
use super::text::{CLEAN, TABLE};
use super::{bzip2, gzip, stored};

fn mutate(bytes: &mut Vec<u8>, rng: &mut Rng) {
    const WORDS: [u32; 10] = [0, 1, 2, 5, 8, 14, 15, 0x1_0001, 0x7fff_ffff, 0xffff_ffff];
    const PIECES: [&str; 12] =
        ["\n", " ", ",", ";", "\"", "%", "-", "0", "e400", "99999999999", "\u{feff}", "\r"];
    for _ in 0..rng.usize(1..4) {
        let at = rng.usize(..=bytes.len());
        let until = |length: usize| (at + length).min(bytes.len());
        let (range, new) = match rng.u8(..7) {
            0 => (at..until(1), vec![rng.u8(..)]),
            1 => (at..until(1), vec![rng.u8(..20)]),
            2 => (at..until(1), vec![rng.u8(b'0'..=b'9')]),
            3 => (at..until(rng.usize(..9)), Vec::new()),
            4 => (at..at, bytes[at..until(rng.usize(..65))].to_vec()),
            5 => (at..at, rng.choice(PIECES).unwrap().into()),
            _ => {
                let word = rng.choice(WORDS).unwrap().to_le_bytes();
                (at / 4 * 4..(at / 4 * 4 + 4).min(bytes.len()), word.into())
            }
        };
        bytes.splice(range, new);
    }
}

/// Changes one member and packs the archive anew, so that its checksums let the change through.
fn mutate_member(archive: &[u8], rng: &mut Rng) -> Vec<u8> {
    let mut archive = zip::ZipArchive::new(Cursor::new(archive)).unwrap();
    let mut packer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let plain =
        zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    let chosen = rng.usize(..archive.len());
    for index in 0..archive.len() {
        let (mut member, mut bytes) = (archive.by_index(index).unwrap(), Vec::new());
        member.read_to_end(&mut bytes).unwrap();
        if index == chosen {
            mutate(&mut bytes, rng);
        }
        packer.start_file(member.name().unwrap(), plain).unwrap();
        packer.write_all(&bytes).unwrap();
    }
    packer.finish().unwrap().into_inner()
}

/// Has `read` try changed copies of a file. It must return, and blame the file for any failure.
pub fn try_mutations(original: &[u8], mut read: impl FnMut(&Path) -> Result<()>) {
    let rounds = std::env::var("DRE_MUTATIONS").map_or(150, |rounds| rounds.parse().unwrap());
    let folder = tempfile::tempdir().unwrap();
    let (mut rng, mut refused) = (Rng::with_seed(original.len() as u64), 0);
    for round in 0..rounds {
        let mut bytes = original.to_vec();
        match bytes.starts_with(b"PK") && round % 3 != 0 {
            true => bytes = mutate_member(&bytes, &mut rng),
            false => mutate(&mut bytes, &mut rng),
        }
        let path = folder.path().join(round.to_string());
        fs::write(&path, bytes).unwrap();
        if let Err(error) = read(&path) {
            let kinds = [ErrorKind::InvalidInput, ErrorKind::TooLarge];
            assert!(kinds.contains(&error.kind()), "round {round}: {error}");
            refused += 1;
        }
        fs::remove_file(path).unwrap();
    }
    assert!(refused > 0, "no change was noticed");
}

fn assert_sound(matrix: &SparseMatrix) {
    let sound = |(i, j, value): (usize, usize, f64)| {
        i < matrix.rows() && j < matrix.columns() && value.is_finite()
    };
    assert!(matrix.triplets().all(sound));
}

fn read_model(path: &Path) -> Result<()> {
    let model = ModelFiles::open(path)?.threads(1).read(&["A", "B", "C", "D", "N", "G"])?;
    ["A", "B", "C"].iter().try_for_each(|name| model.require(name).map(assert_sound))
}

const MODELS: [&str; 11] = [
    "mat73.mat",
    "octave-v4.mat",
    "octave-text.mat",
    "octave-text-struct.mat",
    "scipy.mat",
    "mechanical.mat",
    "octave-v6.mat",
    "octave-nested.mat",
    "octave-struct.mat",
    "numpy.npz",
    "numpy-deflated.npz",
];

#[test]
fn changed_matrix_files_are_read_soundly_or_refused() {
    let mut files: Vec<Vec<u8>> = vec![
        CLEAN.into(),
        CLEAN.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        gzip(CLEAN.as_bytes()),
        "%%MatrixMarket matrix array real symmetric\n3 3\n1\n2\n3\n4\n5\n6\n".into(),
        "%%MatrixMarket matrix array real skew-symmetric\n3 3\n1\n2D0\n3\n".into(),
        bzip2(CLEAN.as_bytes()),
        PACKED.into(),
        fs::read(stored("scipy.rua")).unwrap(),
        TABLE.into(),
        "Title 7\n;0;1\nx;1,5;1.000,5\ny;2;3\n".into(),
        "x\ty\n\"1\"\t2 # remark\n3\t4\n".into(),
        fs::read(stored("wide.npy")).unwrap(),
    ];
    let layouts = ["csr", "csc", "coo", "dia", "bsr"];
    files.extend(layouts.map(|layout| fs::read(stored(&format!("wide-{layout}.npz"))).unwrap()));
    for file in files {
        try_mutations(&file, |path| read_matrix(path).map(|matrix| assert_sound(&matrix)));
    }
}

#[test]
fn changed_tables_with_several_readings_are_read_soundly_or_refused() {
    for table in ["1 1 -2\n2 1 1\n2 2 -3\n1 2 1\n", "1,1,1,1,2.0\n2,1,1,1,1\n", "0,1\n0,5\n1,25\n"]
    {
        try_mutations(table.as_bytes(), |path| {
            let files = ["A", "B", "Q"]
                .iter()
                .fold(ModelFiles::default(), |it, name| it.with_file(name, path));
            files.threads(1).read_for(Purpose::Lqr)?.require("A").map(assert_sound)
        });
    }
}

#[test]
fn changed_model_files_are_read_soundly_or_refused() {
    for name in MODELS {
        try_mutations(&fs::read(stored(name)).unwrap(), read_model);
    }
}

#[test]
fn binary_file_cut_anywhere_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    for name in ["scipy.mat", "octave-struct.mat", "octave-v4.mat", "numpy-deflated.npz"] {
        let bytes = fs::read(stored(name)).unwrap();
        for length in 0..bytes.len() {
            let path = folder.path().join(format!("{length}-{name}"));
            fs::write(&path, &bytes[..length]).unwrap();
            assert!(read_model(&path).is_err(), "{length} bytes of {name} pass");
        }
    }
}
