//! Harwell–Boeing and Rutherford–Boeing files.

use krylov_dre::io::read_matrix;
use krylov_dre::{ErrorKind, Matrix};

use super::{assert_refused, read_bytes, read_folder, stored};

/// Its fields touch, as Fortran lets them, and it has a right-hand side.
pub const PACKED: &str =
    "A title                                                                 KEY
             4             1             1             1             1
RSA                        2             2             3             0
(3I1)           (3I1)           (1P,3D9.2)          (2F4.1)
F                          1             0
134
122
-2.00D+00-5.00D-01 3.00D 00
 1.0 2.0
";

#[test]
fn the_fields_have_the_widths_of_their_formats() {
    let symmetric = Matrix::from_rows(&[[-2.0, -0.5], [-0.5, 3.0]]);
    let blank_title = format!("\n{}", PACKED.split_once('\n').unwrap().1);
    for text in [PACKED.into(), PACKED.to_lowercase(), PACKED.replace('\n', "\r\n"), blank_title] {
        assert_eq!(read_bytes("A.rsa", &text).unwrap(), symmetric, "{text}");
    }
    let lower = read_bytes("A.rua", PACKED.replace("RSA", "RUA")).unwrap();
    assert_eq!(lower, Matrix::from_rows(&[[-2.0, 0.0], [-0.5, 3.0]]));
    let of_scipy = read_matrix(stored("scipy.rua")).unwrap();
    assert!(of_scipy == read_matrix(stored("scipy.mat:A")).unwrap());
}

#[test]
fn a_pattern_will_do_for_the_inputs() {
    let model =
        read_folder(&[("A.rsa", PACKED), ("B.pua", &PACKED.replace("RSA", "PUA"))]).unwrap();
    assert_eq!(model.dense("B").unwrap(), Some(Matrix::from_rows(&[[1.0, 0.0], [1.0, 1.0]])));
}

#[test]
fn faults_name_their_cause() {
    for (from, to, cause) in [
        ("RSA", "CSA", "complex"),
        ("RSA", "RSE", "not assembled"),
        ("RSA", "PSA", "no values"),
        ("134", "133", "pointers"),
        ("122\n", "123\n", "out of range"),
        ("122\n", "121\n", "both triangles"),
        ("3.00D 00", "three", "line 8"),
        ("(1P,3D9.2)", "(3A9)", "line 4"),
    ] {
        assert_refused(read_bytes("A.rb", PACKED.replace(from, to)), &[cause]);
    }
    assert_refused(read_bytes("A.rb", PACKED.split("-2").next().unwrap()), &["truncated"]);
    let vast = PACKED.replace("3             0", "99999999999999 0");
    assert_eq!(read_bytes("A.rb", vast).unwrap_err().kind(), ErrorKind::TooLarge);
}
