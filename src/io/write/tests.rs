use std::sync::atomic::{AtomicUsize, Ordering};

use super::{Array, Destination};
use crate::io::read::{Value, read_variables};
use crate::linalg::parallel;
use crate::{Error, ErrorKind};

/// The array whose entry in row i and column j of its tall form is 1000 i + j.
fn numbered(shape: &[usize], long: usize) -> Array<'static> {
    Array::streamed(shape, long, |rows, columns, mut block| {
        for (at, j) in columns.enumerate() {
            let entries = block.column_mut(at).iter_mut().zip(rows.clone());
            entries.for_each(|(entry, i)| *entry = (1000 * i + j) as f64);
        }
        Ok(())
    })
}

#[test]
fn tiles_land_at_their_places_in_both_orders() {
    // Several tiles in each direction, and none of them full at the end.
    const N: usize = 9001;
    let folder = tempfile::tempdir().unwrap();
    for name in ["tiles.npz", "tiles.mat"] {
        let path = folder.path().join(name);
        let arrays = [
            ("last", numbered(&[50, 3, N], 2)),
            ("middle", numbered(&[50, N, 3], 1)),
            ("first", numbered(&[N, 140], 0)),
            ("empty", numbered(&[N, 0], 0)),
        ];
        parallel::with_threads(2, || Destination::new(&path).unwrap().write(&arrays)).unwrap();
        let read = read_variables(&path, &|_| true).unwrap();
        let [last, middle, first, empty] = [0, 1, 2, 3].map(|at| match &read[at].1 {
            Ok(Value::Dense(array)) => array,
            _ => panic!("array {at} of {name} is not read back"),
        });
        assert_eq!(empty.shape, [N, 0]);
        for (i, j) in (0..N).flat_map(|i| (0..150).map(move |j| (i, j))) {
            let expected = (1000 * i + j) as f64;
            assert_eq!(last.get([j / 3, j % 3, i]), expected);
            assert_eq!(middle.get([j / 3, i, j % 3]), expected);
            assert!(j >= 140 || first.get([i, j, 0]) == expected);
        }
    }
}

#[test]
fn failure_half_way_leaves_the_earlier_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("result.npz");
    std::fs::write(&path, "earlier").unwrap();
    let failing = Array::streamed(&[3], 0, |_, _, _| Err(Error::invalid("no numbers")));
    let arrays = [("t", Array::scalar(1.0)), ("K", failing)];
    let error = Destination::new(&path).unwrap().write(&arrays).unwrap_err();
    assert!(error.to_string().ends_with("result.npz: no numbers"));
    assert_eq!(std::fs::read(&path).unwrap(), b"earlier");
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
#[cfg(target_os = "linux")]
fn full_disk_stops_the_work() {
    let tiles = AtomicUsize::new(0);
    let long = Array::streamed(&[1 << 30], 0, |_, _, _| {
        tiles.fetch_add(1, Ordering::Relaxed);
        Ok(())
    });
    let error = Destination::new("/dev/full").unwrap().write(&[("K", long)]);
    assert_eq!((error.unwrap_err().kind(), tiles.into_inner()), (ErrorKind::Io, 1));
}

#[test]
fn an_error_on_closing_leaves_the_earlier_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("result.npz");
    std::fs::write(&path, "earlier").unwrap();
    let full = |_| Err(std::io::ErrorKind::QuotaExceeded.into());
    assert!(super::Draft::new(&path).unwrap().commit_after(full).is_err());
    assert_eq!(std::fs::read(&path).unwrap(), b"earlier");
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn arrays_beyond_a_mat_file_go_to_an_npz_file_beside_it() {
    let folder = tempfile::tempdir().unwrap();
    // Only its first tile is asked for, which shows where it was to go.
    let vast = Array::streamed(&[1 << 29], 0, |_, _, _| Err(Error::invalid("no numbers")));
    let error = Destination::new(folder.path().join("r.mat")).unwrap().write(&[("L", vast)]);
    assert!(error.unwrap_err().to_string().ends_with("r-1.npz: no numbers"));
}

#[test]
fn a_file_that_cannot_be_renamed_stays_under_a_free_name() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("r.v2.npz");
    let draft = super::Draft::new(&path).unwrap();
    std::fs::create_dir(&path).unwrap();
    assert!(draft.commit().unwrap_err().to_string().ends_with("r.v2-1.npz"));
    assert!(folder.path().join("r.v2-1.npz").is_file());
}
