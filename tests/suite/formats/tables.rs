//! Tables that can be read in more than one way.

use krylov_dre::Matrix;
use krylov_dre::io::Matrices;

use super::{assert_refused, assert_warns, read_folder};

const A: &str = "-4.0,1.0,0,0\n2.0,-5.0,1.0,0\n0,0,-6.0,0\n0,0,0,-7.0\n";
const B: &str = "0.5,0.0\n0.0,2.0\n3.0,0.0\n0.0,0.0\n";
const C: &str = "0.0,1.5,1.0,0.0\n";

fn all(model: &Matrices) -> [Matrix; 3] {
    ["A", "B", "C"].map(|name| model.dense(name).unwrap().unwrap())
}

fn read([a, b, c]: [&str; 3]) -> Matrices {
    read_folder(&[("A.csv", a), ("B.csv", b), ("C.csv", c)]).unwrap()
}

fn headed(table: &str) -> String {
    let columns = table.lines().next().unwrap().split(',').count();
    format!("{}\n{table}", Vec::from_iter((0..columns).map(|it| it.to_string())).join(","))
}

fn indexed(table: &str) -> String {
    table.lines().enumerate().map(|(at, line)| format!("{at},{line}\n")).collect()
}

#[test]
fn a_header_or_an_index_goes_where_only_that_fits() {
    for model in [read([&headed(A), &headed(B), C]), read([&indexed(A), B, &indexed(C)])] {
        assert_eq!(all(&model), all(&read([A, B, C])));
        assert_warns(&model, &[]);
    }
    // A short count may as well be a row too many.
    assert_warns(&read(["-1 0\n0 -2", "0\n2\n3", "2 1"]), &["since nothing else fits"]);
    assert_eq!(all(&read(["-1 0\n0 -2", "1\n2\n3", "2 1"]))[1].rows(), 3);
    let weighted =
        [("A.csv", A), ("B.csv", &indexed(B)), ("C.csv", C), ("R.csv", "2.0,1.0\n1.0,2.0")];
    assert_eq!(all(&read_folder(&weighted).unwrap()), all(&read([A, B, C])));
}

#[test]
fn where_both_fit_the_other_files_decide_and_there_is_a_warning() {
    for (label, form) in
        [("C.csv) is read as", headed as fn(&str) -> String), ("B.csv) is read as", indexed)]
    {
        let model = read([&form(A), &form(B), &form(C)]);
        assert_eq!(all(&model), all(&read([A, B, C])));
        assert_warns(&model, &[label]);
    }
    let alone = read([A, &indexed(B), &headed(C)]);
    assert_eq!((all(&alone)[1].columns(), all(&alone)[2].rows()), (3, 2));
    assert_warns(&alone, &["may be a table under a header", "may be a table beside an index"]);
}

#[test]
fn a_heading_may_state_the_form() {
    let rows = |form: fn(usize, &str) -> String| -> String {
        B.lines().enumerate().map(|(at, line)| form(at + 1, line) + "\n").collect()
    };
    for b in [
        format!("Unnamed: 0,u,v\n{}", indexed(B)),
        format!(",Unnamed: 0,u,v\n{}", indexed(&indexed(B))),
        format!("\"u\" \"v\"\n{}", rows(|at, line| format!("\"{at}\" {}", line.replace(',', " ")))),
        format!("u v\n{}", rows(|at, line| format!("mass {at} {}", line.replace(',', " ")))),
        format!("Rail 371\n{B}"),
        "row,col,value\n1,1,0.5\n2,2,2\n3,1,3\n4,2,0\n".into(),
    ] {
        let model = read([A, &b, C]);
        assert_eq!(all(&model), all(&read([A, B, C])), "{b}");
        assert_warns(&model, &[]);
    }
    assert_warns(&read([A, &rows(|at, line| format!("{at},{line}")), C]), &["beside an index"]);
    let named = read([A, B, &format!("output,1,2,3,4\ny,{C}")]);
    assert_eq!(all(&named), all(&read([A, B, C])));
    assert_warns(&named, &["is read as a table under a header"]);
}

#[test]
fn a_single_column_takes_the_decimal_mark_of_the_other_files() {
    let continental = |table: &str| table.replace(',', ";").replace('.', ",");
    let column = "1,5\n0,0\n2,25\n3,0\n";
    let model = read([&continental(A), column, &continental(C)]);
    assert_eq!(all(&model)[1], Matrix::from(vec![1.5, 0.0, 2.25, 3.0]));
    assert_warns(&model, &[]);
    let model = read([&continental(A), "0,05\n0\n2\n3,0\n", &continental(C)]);
    assert_eq!(all(&model)[1], Matrix::from(vec![0.05, 0.0, 2.0, 3.0]));
    assert_eq!(
        all(&read(["-2,5", "0,25", "1,5"])),
        [-2.5, 0.25, 1.5].map(|it| Matrix::from(vec![it]))
    );
    let model = read([A, column, C]);
    assert_eq!(all(&model)[1].column(1), [5.0, 0.0, 25.0, 0.0]);
    assert_warns(&model, &[]);
    assert_warns(
        &read(["-1 0\n0 -2", "1,5\n2,5", "2 1"]),
        &["may be one column with decimal commas"],
    );
}

#[test]
fn triplets_are_read_where_the_dense_reading_does_not_fit() {
    let listed = "1 1 -4\n1 2 1\n2 1 2\n2 2 -2\n2 2 -3\n2 3 1\n3.0e0 3.0e0 -6\n4 4 -7\n";
    for a in [listed.into(), listed.replace(' ', ", "), format!("4 4 8\n{listed}")] {
        let model = read([&a, "1 1 0.5\n2 2 2\n3 1 3\n", C]);
        assert_eq!(all(&model), all(&read([A, B, C])), "{a}");
        assert_warns(&model, &["B.csv) is read as a list"]);
    }
    let both = read([A, "1 1 0.5\n2 2 2\n3 1 3\n4 2 0\n", C]);
    assert_eq!(all(&both)[1].column(0), [1.0, 2.0, 3.0, 4.0]);
    assert_warns(&both, &["or a list"]);
    assert_refused(read_folder(&[("A.mtx", "0 0 1\n1 1 2\n")]), &["counted from 1"]);
}

#[test]
fn one_triangle_is_mirrored_only_where_the_matrix_must_be_symmetric() {
    let (lower, whole) = ("1 1 2\n2 1 -1\n2 2 3\n", Matrix::from_rows(&[[2.0, -1.0], [-1.0, 3.0]]));
    let model = read_folder(&[("M.mtx", "1 1 1\n2 2 1\n"), ("K.mtx", lower)]).unwrap();
    assert_eq!(model.dense("K").unwrap().unwrap(), whole);
    assert_warns(&model, &["taken to be symmetric"]);
    let model = read_folder(&[("A.mtx", lower)]).unwrap();
    assert_eq!(model.dense("A").unwrap().unwrap()[(0, 1)], 0.0);
    assert_warns(&model, &["taken to be triangular"]);
    let model =
        read_folder(&[("A.mtx", "20,1, 20,1, 3.0\n20,1, 7,2, -1.0\n7,2, 7,2, 2.0\n")]).unwrap();
    assert_eq!(model.dense("A").unwrap().unwrap(), whole);
    assert_warns(&model, &["order of node"]);
}
