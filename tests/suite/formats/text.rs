//! Matrix Market, plain text and CSV.

use krylov_dre::{ErrorKind, Matrix};

use super::{assert_refused, bzip2, gzip, read_bytes, read_folder};

pub const CLEAN: &str = "%%MatrixMarket matrix coordinate real general\n% a remark\n2 3 3\n\
                         1 1 1.5e+00\n2 1 -2.5e-01\n2 3 4.0e+02\n";
pub const TABLE: &str = "1.5,0,0\n-0.25,0,4e+02\n";

fn expected() -> Matrix {
    Matrix::from_rows(&[[1.5, 0.0, 0.0], [-0.25, 0.0, 400.0]])
}

fn market(kind: &str, body: &str) -> krylov_dre::Result<Matrix> {
    read_bytes("A.mtx", format!("%%MatrixMarket matrix {kind}\n{body}"))
}

#[test]
fn every_layout_and_symmetry_gives_its_matrix() {
    let general = Matrix::from_rows(&[[1.0, 3.0, 5.0], [2.0, 0.0, 6.0]]);
    let symmetric = Matrix::from_rows(&[[1.0, 2.0, 3.0], [2.0, 0.0, 5.0], [3.0, 5.0, 6.0]]);
    let skew = Matrix::from_rows(&[[0.0, -1.0, -2.0], [1.0, 0.0, -3.0], [2.0, 3.0, 0.0]]);
    for (kind, body, matrix) in [
        ("array real general", "2 3\n1\n2\n3\n0\n5\n6", &general),
        ("coordinate integer general", "2 3 5\n1 1 1\n1 2 3\n1 3 5\n2 1 2\n2 3 6", &general),
        ("coordinate real general", "2 3 6\n2 3 2\n1 1 1\n1 2 3\n1 3 5\n2 1 2\n2 3 4", &general),
        ("array integer symmetric", "3 3\n1\n2\n3\n0\n5\n6", &symmetric),
        ("coordinate real symmetric", "3 3 5\n1 1 1\n2 1 2\n3 1 3\n3 2 5\n3 3 6", &symmetric),
        ("coordinate real symmetric", "3 3 5\n1 1 1\n1 2 2\n1 3 3\n2 3 5\n3 3 6", &symmetric),
        ("array real skew-symmetric", "3 3\n1\n2\n3", &skew),
        ("coordinate real skew-symmetric", "3 3 3\n2 1 1\n3 1 2\n3 2 3", &skew),
        ("coordinate real general", "2 2 0", &Matrix::zeros(2, 2)),
        ("array real general", "4 0", &Matrix::zeros(4, 0)),
    ] {
        assert_eq!(&market(kind, body).unwrap(), matrix, "{kind}: {body:?}");
    }
}

#[test]
fn encodings_and_line_ends_change_nothing() {
    for (name, text) in [("A.mtx", CLEAN), ("A.csv", TABLE)] {
        let text = format!("{text}% caf\u{e9}\n");
        let marked = format!("\u{feff}{text}");
        let (head, tail) = text.as_bytes().split_at(9);
        let forms: [Vec<u8>; 15] = [
            marked.clone().into(),
            text.replace('\n', "\r\n").into(),
            text.replace('\n', "\r").into(),
            format!("\n{}\x1a", text.replace('\n', " \n\n\t ")).into(),
            text.replace("-2", "\u{2212}2").replace("-0.", "\u{2212}0.").into(),
            text.chars().map(|latin| latin as u8).collect(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.chars().flat_map(|c| u32::from(c).to_le_bytes()).collect(),
            text.replace("e+", "D+").into(),
            gzip(marked.as_bytes()),
            [gzip(head), gzip(tail)].concat(),
            bzip2(marked.as_bytes()),
            [bzip2(head), bzip2(tail)].concat(),
        ];
        for (index, form) in forms.iter().enumerate() {
            assert_eq!(read_bytes(name, form).unwrap(), expected(), "form {index} of {name}");
        }
    }
}

#[test]
fn spellings_of_matrix_market_change_nothing() {
    for text in [
        CLEAN.to_uppercase(),
        CLEAN.to_lowercase(),
        CLEAN.replace(' ', "\t"),
        CLEAN.replace(' ', "\u{a0}"),
        CLEAN.replace("%%", "%"),
        CLEAN.replace("2 1 ", "% between entries\n2.0 1.000e+00   "),
        CLEAN.replace("4.0e+02", "+4.0+002 % Fortran"),
    ] {
        assert_eq!(read_bytes("A.mtx", &text).unwrap(), expected(), "{text}");
    }
}

#[test]
fn lines_are_counted_across_buffers_of_any_alignment() {
    for padding in 0..8 {
        let (remark, values) = ("x".repeat(padding), "1.25\r\n".repeat(30_000));
        let outcome = market("array real general", &format!("%{remark}\n30001 1\n{values}oops"));
        assert_refused(outcome, &["line 30004", "`oops`"]);
    }
}

#[test]
fn faults_in_matrix_market_name_the_cause_and_the_line() {
    const GENERAL: &str = "coordinate real general";
    for (kind, body, phrases) in [
        ("coordinate complex general", "1 1 1\n1 1 1 0", ["line 1", "complex"]),
        ("coordinate pattern general", "1 1 1\n1 1", ["line 1", "pattern"]),
        ("coordinate real", "1 1 1\n1 1 1", ["line 1", "banner"]),
        (GENERAL, "", ["line 1", "truncated"]),
        (GENERAL, "2 2\n1 1 1", ["line 2", "rows columns entries"]),
        (GENERAL, "2 2 3\n1 1 1\n2 2 1", ["line 2 promises 3", "after 2, at line 4"]),
        (GENERAL, "2 2 1\n1 1 1\n2 2 1", ["line 4", "more entries than the 1"]),
        (GENERAL, "2 2 1\n1 1 1,5", ["line 3", "decimal comma"]),
        (GENERAL, "2 2 1\n1 1", ["line 3", "row column value"]),
        (GENERAL, "2 2 1\n1 1 1 0", ["line 3", "row column value"]),
        (GENERAL, "2 2 1\n1 1 5%", ["line 3", "not a number"]),
        (GENERAL, "2 2 1\n1 1 1.#INF", ["line 3", "not a number"]),
        (GENERAL, "2 2 1\n0 1 1", ["line 3", "count from 1"]),
        (GENERAL, "2 2 1\n1 3 1", ["line 3", "outside the 2 × 2"]),
        (GENERAL, "2 2 1\n1.5 1 1", ["line 3", "not a row or column"]),
        (GENERAL, "2 2 1\n\n1 1 NaN", ["line 4", "not finite"]),
        (GENERAL, "2 2 1\n1 1 1e999", ["line 3", "not finite"]),
        (GENERAL, "2 2 2\n2 1 1e308\n2 1 1e308", ["row 2, column 1", "inf"]),
        ("coordinate real symmetric", "2 3 0", ["line 2", "no symmetry"]),
        ("coordinate real symmetric", "2 2 2\n2 1 1\n1 2 1", ["line 4", "one triangle"]),
        ("coordinate real skew-symmetric", "2 2 1\n1 1 1", ["line 3", "not skew-symmetric"]),
        ("array real general", "2 2\n1 2\n3 4", ["line 3", "one to a line"]),
    ] {
        assert_refused(market(kind, body), &[&phrases[..], &["A.mtx"]].concat());
    }
    assert_refused(read_bytes("A.mtx", "2 2 1\n1 1 1\n"), &["line 1", "banner"]);
    assert_refused(read_bytes("A.mtx.xz", b"\xfd7zXZ\0"), &["unpack it"]);
    assert_refused(read_bytes("A.mtx", " \n"), &["empty"]);
    assert_refused(read_bytes("A.mtx", b"\x7fELF\x02\x01\x01\0\0"), &["binary file"]);
    assert_refused(read_bytes("A.mtx.gz", &gzip(CLEAN.as_bytes())[..40]), &["truncated"]);
}

#[test]
fn sizes_beyond_the_machine_are_refused_at_the_header() {
    for (kind, body) in [
        ("coordinate real general", "3000000000 1 1\n1 1 1"),
        ("coordinate real general", "2 2 99999999999999999999999\n1 1 1"),
        ("array real general", "2000000000 2000000000\n1"),
    ] {
        assert_eq!(market(kind, body).unwrap_err().kind(), ErrorKind::TooLarge, "{body}");
    }
}

#[test]
fn endless_line_in_a_small_packed_file_is_refused() {
    for pack in [gzip, bzip2] {
        assert_refused(
            read_bytes("A.txt", pack(&[b'1'; 1 << 20]).repeat(300)),
            &["line 1", "limit"],
        );
    }
}

#[test]
fn a_pattern_has_ones_but_only_for_inputs_and_outputs() {
    let pattern = "%%MatrixMarket matrix coordinate pattern general\n2 2 1\n2 1\n";
    let model = read_folder(&[("A.txt", "-1 0\n0 -2"), ("B.mtx", pattern)]).unwrap();
    assert_eq!(model.dense("B").unwrap(), Some(Matrix::from_rows(&[[0.0, 0.0], [1.0, 0.0]])));
    assert_refused(read_folder(&[("A.mtx", pattern)]), &["A.mtx", "no values"]);
}

#[test]
fn tables_are_read_with_any_separator() {
    for text in [
        "1.5 0 0\n  -0.25   0\t400",
        "1.5\t0\t0\n-0.25\t0\t400\n",
        "1.5\t0 0\n-0.25\t0 400\n",
        "1.5, 0, 0;\n-0.25, 0, 400;\n",
        "1.5 0 0;\n-0.25 0 400\n",
        "sep=;\n1.5;0;0\n;;\n-0.25;0;400\n",
        "Input matrix,,,\nx1,x2,x3,\n1.5,0,0,\n-.25,0.,4E2,\n,,,\n",
        "\"1.5\",\"0\",\"0\"\n\"-0.25\",\"0\",\"400\"",
        "1,5;0;0\n-0,25;0,0;4,0E+02\n",
        "1,5\t0\t0\n-0,25\t0\t400\n",
        "1,5 0 0\n-0,25 0 400\n",
        "\"1,5\",0,0\n\"-0,25\",0,400\n",
        ",0,1,2\n0,1.5,0,0\n1,-0.25,0,400\n",
        ",x,y,z\n7,1.5,0,0\n9,-0.25,0,400\n",
        "\t0\t1\t2\n0\t1.5\t0\t0\n1\t-0.25\t0\t400\n",
        "\tx\ty\tz\nrow 1\t1.5\t0\t0\nrow 2\t-0.25\t0\t400\n",
        "state,0,1,2\n0,1.5,0,0\n1,-0.25,0,400\n",
        "\"\",\"V1\",\"V2\",\"V3\"\n\"1\",1.5,0,0\n\"2\",-0.25,0,400\n",
        "Inputs;;;\nname;u1;u2;u3\nx1;1,5;0;0\nx2;-0,25;0;400\n",
        "Exported,2024-05-01\nRows,2\n\n1.5,0,0\n-0.25,0,400\n",
        "```csv\n1.5,0,0\n-0.25,0,400\n```\n",
        "# name: B\n# type: matrix\n# rows: 2\n 1.5 0 0 % first\n -0.25 0 400\n",
    ] {
        assert_eq!(read_bytes("B.txt", text).unwrap(), expected(), "{text}");
    }
}

#[test]
fn faults_in_tables_name_the_cause_and_the_line() {
    for (text, phrases) in [
        ("1,5;2.5\n", ["line 1", "both a decimal comma and"]),
        ("1.5\t2\n3\t4,5\n", ["line 2", "both a decimal comma and"]),
        ("\"1,500\",2\n", ["`1,500`", "group of thousands"]),
        ("about 1.5,2\n3,4\n", ["line 1", "neither a row"]),
        ("about 1.5 2\n3 4\n", ["line 1", "neither a row"]),
        (",0,-0.5\n1,2,3\n", ["line 1", "write 0"]),
        (",1,2\n,3,4\n", ["B.csv", "empty"]),
        ("x,1,2\ny,1,oops\n", ["line 2", "not a number"]),
        ("1,5\n0,05\n", ["line 2", "decimal comma"]),
        ("1,2\n3\n", ["line 2", "those above have 2"]),
        ("1,2,3\n4,,6\n", ["line 2", "column 2 is empty"]),
        ("1\t2\t3\n4\t\t6\n", ["line 2", "has 2 numbers"]),
        ("1,2\n3,-inf\n", ["line 2: column 2", "not finite"]),
        ("nan\n1\n", ["line 1", "not finite"]),
        ("NA\n1\n", ["line 1", "not a number"]),
        ("#N/A,1\n1,2\n", ["line 1", "not a number"]),
        ("5%,1\n", ["line 1", "not a number"]),
        ("1+2i,1\n", ["line 1", "complex"]),
        ("only words\n", ["B.csv", "no numbers"]),
        ("# name: A\n# type: sparse matrix\n1 1 5\n", ["B.csv:A", "do not fit"]),
    ] {
        assert_refused(read_bytes("B.csv", text), &phrases);
    }
}

#[test]
fn groups_of_thousands_are_read_where_the_decimal_mark_is_clear() {
    for text in ["\"1,234.5\",2\n", "1.234,5;2\n", "1\u{a0}234,5;2\n", "1,234.5\t2\n"] {
        assert_eq!(
            read_bytes("B.csv", text).unwrap(),
            Matrix::from_rows(&[[1234.5, 2.0]]),
            "{text}"
        );
    }
}
