//! The sparse solves of every backend, judged by their residuals.

use krylov_dre::{
    Complex, DenseKernels, ErrorKind, Matrix, Orientation, PreparedSolve, Result, Scalar,
    ShiftedSolve, SparseMatrix,
};

use crate::conformance::{for_each_backend, random};

for_each_backend!(
    every_kind_of_shift_solves_on_meshes,
    any_number_of_columns_is_solved,
    scaling_by_many_orders_changes_nothing,
    zero_diagonals_are_pivoted_away,
    random_patterns_solve,
    large_awkward_graphs_solve_with_little_fill,
    dissection_keeps_the_fill_of_a_grid_near_the_optimum,
    singular_shifts_are_errors,
    mass_is_positive_definite_exactly_when_it_is,
    singular_mass_is_refused,
    bad_shapes_and_entries_are_refused,
);

/// A source of sparse solves.
trait Sparse<T: Scalar> {
    fn sparse_solver(
        a: SparseMatrix<T>,
        mass: Option<SparseMatrix<T>>,
    ) -> Result<Box<dyn ShiftedSolve<T>>>;
}

impl<T: Scalar, B: DenseKernels<Scalar = T>> Sparse<T> for B {
    fn sparse_solver(
        a: SparseMatrix<T>,
        mass: Option<SparseMatrix<T>>,
    ) -> Result<Box<dyn ShiftedSolve<T>>> {
        <B as DenseKernels>::sparse_solver(a, mass)
    }
}

/// faer's own factorisations pass the same tests, but for those of the fill that our ordering leaves.
#[cfg(feature = "faer")]
mod faers_own {
    use krylov_dre::backends::Faer;

    use super::*;

    struct Own;

    impl<T: Scalar> Sparse<T> for Own
    where
        Faer<T>: DenseKernels<Scalar = T>,
    {
        fn sparse_solver(
            a: SparseMatrix<T>,
            mass: Option<SparseMatrix<T>>,
        ) -> Result<Box<dyn ShiftedSolve<T>>> {
            Faer::<T>::own_sparse_solver(a, mass)
        }
    }

    macro_rules! in_both_scalars {
        ($($test:ident),*) => {$(
            #[test]
            fn $test() {
                super::$test::<f32, Own>();
                super::$test::<f64, Own>();
            }
        )*};
    }

    in_both_scalars!(
        every_kind_of_shift_solves_on_meshes,
        any_number_of_columns_is_solved,
        scaling_by_many_orders_changes_nothing,
        zero_diagonals_are_pivoted_away,
        random_patterns_solve,
        singular_shifts_are_errors,
        mass_is_positive_definite_exactly_when_it_is,
        singular_mass_is_refused,
        bad_shapes_and_entries_are_refused
    );
}

const BOTH: [Orientation; 2] = [Orientation::Plain, Orientation::Transposed];

fn sparse(n: usize, entries: impl IntoIterator<Item = (usize, usize, f64)>) -> SparseMatrix {
    SparseMatrix::from_triplets(n, n, entries).unwrap()
}

/// The matrix on a grid whose entry for the neighbour at each offset is `weight(offset)`.
fn stencil(sides: [usize; 3], weight: impl Fn([isize; 3]) -> f64) -> SparseMatrix {
    let n = sides.iter().product();
    let entries = (0..n).flat_map(|i| (0..27).map(move |k| (i, k))).filter_map(|(i, k)| {
        let offset = [k % 3 - 1, k / 3 % 3 - 1, k / 9 - 1];
        let place = [i % sides[0], i / sides[0] % sides[1], i / (sides[0] * sides[1])];
        let moved = |d: usize| place[d].checked_add_signed(offset[d]).filter(|&x| x < sides[d]);
        let j = moved(0)? + sides[0] * (moved(1)? + sides[1] * moved(2)?);
        Some((i, j, weight(offset))).filter(|entry| entry.2 != 0.0)
    });
    sparse(n, entries)
}

/// Diffusion, with convection along the first axis.
fn transport(sides: [usize; 3], wind: f64) -> SparseMatrix {
    stencil(sides, |offset| match offset.map(isize::abs).iter().sum() {
        0 => -6.0,
        1 => 1.0 + wind * offset[0] as f64,
        _ => 0.0,
    })
}

fn consistent_mass(sides: [usize; 3]) -> SparseMatrix {
    stencil(sides, |offset| offset.map(|step| if step == 0 { 1.0 } else { 0.25 }).iter().product())
}

/// Asserts that `solver` solves with the sum of `terms` to a backward error of a few roundings.
#[track_caller]
fn assert_solves<T: Scalar>(
    solver: &dyn PreparedSolve<T>,
    terms: &[(Complex<f64>, &SparseMatrix)],
    orientation: Orientation,
    columns: usize,
) {
    let (n, complex) = (terms[0].1.rows(), terms[0].0.im != 0.0);
    let b = [
        random(n, columns, 1),
        if complex { random(n, columns, 2) } else { Matrix::zeros(n, columns) },
    ];
    // The blocks are strided, with a last row that must stay as it is.
    let [mut real, mut imaginary] = b.each_ref().map(|b| {
        Matrix::from_fn(n + 1, columns, |i, j| T::of(if i < n { b[(i, j)] } else { 7.0 }))
    });
    let second = complex.then(|| imaginary.view_mut().block(0..n, 0..columns));
    solver.solve(real.view_mut().block(0..n, 0..columns), second).unwrap();
    for c in 0..columns {
        assert_eq!((real[(n, c)].wide(), imaginary[(n, c)].wide()), (7.0, 7.0));
        let x = |i| Complex::new(real[(i, c)].wide(), imaginary[(i, c)].wide());
        let mut residual: Vec<_> =
            (0..n).map(|i| Complex::new(b[0][(i, c)], b[1][(i, c)])).collect();
        let mut sizes = vec![0.0; n];
        for (weight, term) in terms {
            for (i, j, value) in term.triplets() {
                let (i, j) = if orientation == Orientation::Plain { (i, j) } else { (j, i) };
                residual[i] -= weight * value * x(j);
                sizes[i] += (weight * value).norm();
            }
        }
        let largest = (0..n).map(|i| x(i).norm()).fold(0.0, f64::max);
        for (residual, size) in residual.iter().zip(sizes) {
            let roundings = residual.norm() / (size * largest * T::EPSILON);
            assert!(
                roundings <= 200.0,
                "the backward error is {roundings} roundings at {}",
                terms[0].0
            );
        }
    }
}

/// Checks each shift in both orientations, and returns the bytes of the first one's factor.
#[track_caller]
fn assert_pencil_solves<T: Scalar, B: Sparse<T>>(
    a: &SparseMatrix,
    mass: Option<&SparseMatrix>,
    shifts: &[(f64, f64)],
    columns: usize,
) -> usize {
    let solver = B::sparse_solver(a.cast(), mass.map(SparseMatrix::cast)).unwrap();
    assert!(solver.takes_complex_shifts());
    let shifts: Vec<_> = shifts.iter().map(|&(re, im)| Complex::new(re, im)).collect();
    let identity = SparseMatrix::identity(a.rows());
    let mut bytes = None;
    for orientation in BOTH {
        for (factor, &shift) in solver.prepare_all(&shifts, orientation).into_iter().zip(&shifts) {
            let (factor, terms) =
                (factor.unwrap(), [(shift, mass.unwrap_or(&identity)), ((-1.0).into(), a)]);
            assert_solves(factor.as_sync().unwrap(), &terms, orientation, columns);
            bytes.get_or_insert(factor.bytes());
        }
    }
    bytes.unwrap()
}

fn every_kind_of_shift_solves_on_meshes<T: Scalar, B: Sparse<T>>() {
    // Without wind these give a definite, an indefinite, a negative and a complex matrix.
    let shifts = [(0.5, 0.0), (-4.3, 0.0), (-1e3, 0.0), (0.1, 2.0)];
    for sides in [[0, 1, 1], [1, 1, 1], [2, 1, 1], [50, 1, 1], [23, 17, 1], [11, 12, 10]] {
        for wind in [0.0, 0.5, 40.0] {
            let a = transport(sides, wind);
            assert_pencil_solves::<T, B>(&a, None, &shifts, 2);
            assert_pencil_solves::<T, B>(&a, Some(&consistent_mass(sides)), &shifts, 2);
        }
    }
}

fn any_number_of_columns_is_solved<T: Scalar, B: Sparse<T>>() {
    for columns in (0..=18).chain([37]) {
        assert_pencil_solves::<T, B>(
            &transport([9, 8, 1], 0.0),
            None,
            &[(1.0, 0.0), (1.0, 1.0)],
            columns,
        );
    }
}

fn scaling_by_many_orders_changes_nothing<T: Scalar, B: Sparse<T>>() {
    let scaled = |m: SparseMatrix, factor: f64| {
        sparse(m.rows(), m.triplets().map(|(i, j, x)| (i, j, x * factor)))
    };
    for (of_a, of_mass) in [(1e12, 1e-12), (1e-12, 1e12), (1e-24, 1e-24), (1e24, 1e24)] {
        let (mass, unit) = (scaled(consistent_mass([9, 8, 1]), of_mass), of_a / of_mass);
        for wind in [0.0, 3.0] {
            let a = scaled(transport([9, 8, 1], wind), of_a);
            assert_pencil_solves::<T, B>(&a, Some(&mass), &[(unit, 0.0), (unit, -unit)], 3);
        }
        assert!(is_positive_definite::<T, B>(&mass));
    }
}

fn zero_diagonals_are_pivoted_away<T: Scalar, B: Sparse<T>>() {
    let shifts = [(0.0, 0.0), (1e-6, 0.0), (1e-6, 0.01)];
    let cycle = sparse(500, (0..500).map(|i| (i, (i + 137) % 500, 1.0)));
    assert_pencil_solves::<T, B>(&cycle, None, &shifts, 1);
    // An undamped wave equation, in positions and velocities.
    let (n, stiffness) = (900, transport([30, 30, 1], 0.0));
    let forces = stiffness.triplets().map(|(i, j, value)| (n + i, j, value));
    let wave = sparse(2 * n, (0..n).map(|i| (i, n + i, 1.0)).chain(forces));
    assert_pencil_solves::<T, B>(&wave, None, &shifts, 1);
    assert_pencil_solves::<T, B>(&sparse(5, []), None, &[(2.0, 0.0), (-2.0, 0.0), (0.0, 1.0)], 1);
}

fn random_patterns_solve<T: Scalar, B: Sparse<T>>() {
    for seed in 0..60 {
        let mut choice = fastrand::Rng::with_seed(seed);
        let n = choice.usize(1..200);
        let count = choice.usize(..6 * n);
        let mut matrix = || {
            let entry = |_| (choice.usize(..n), choice.usize(..n), f64::from(choice.f32()) - 0.5);
            sparse(n, (0..count).map(entry))
        };
        let a = matrix();
        let mass = sparse(n, matrix().triplets().chain((0..n).map(|i| (i, i, 1.0))));
        let shifts = [(0.0625, 0.0), (-0.03125, 0.0625)];
        assert_pencil_solves::<T, B>(&a, (seed % 2 == 0).then_some(&mass), &shifts, 1);
    }
}

/// The negated Laplacian of a graph.
fn diffusion(n: usize, edges: impl Iterator<Item = (usize, usize)>) -> SparseMatrix {
    sparse(n, edges.flat_map(|(i, j)| [(i, j, 1.0), (j, i, 1.0), (i, i, -1.0), (j, j, -1.0)]))
}

fn large_awkward_graphs_solve_with_little_fill<T: Scalar, B: Sparse<T>>() {
    let n = 12_000;
    let mut choice = fastrand::Rng::with_seed(3);
    let graphs = [
        ("isolated vertices", diffusion(n, std::iter::empty())),
        ("many short paths", diffusion(n, (1..n).filter(|i| i % 7 != 0).map(|i| (i, i - 1)))),
        ("a path with a hub", diffusion(n, (2..n).flat_map(|i| [(i, i - 1), (i, 0)]))),
        ("a binary tree", diffusion(n, (1..n).map(|i| (i, i / 2)))),
        ("a random tree", diffusion(n, (1..n).map(|i| (i, choice.usize(..i))))),
        ("a ring of stars", diffusion(n, (0..n).map(|i| (i, (i / 90 * 90 + 90) % n)))),
    ];
    for (name, a) in graphs {
        let bytes = assert_pencil_solves::<T, B>(&a, None, &[(1.0, 0.0), (1.0, 1.0)], 1);
        let entries = bytes / size_of::<T>();
        assert!((n..12 * n).contains(&entries), "the factor of {name} has {entries} entries");
    }
    // LU has two triangles. A dense row that dwarfs the diagonal must not fill them.
    let star = sparse(n, (1..n).flat_map(|i| [(i, 0, 500.0), (0, i, -500.0)]));
    assert!(assert_pencil_solves::<T, B>(&star, None, &[(1.0, 0.0)], 1) / size_of::<T>() < 24 * n);
}

fn dissection_keeps_the_fill_of_a_grid_near_the_optimum<T: Scalar, B: Sparse<T>>() {
    let (sides, n) = ([128, 128, 1], 128 * 128);
    let (a, mass) = (transport(sides, 0.0), consistent_mass(sides));
    // The huge shift makes the fill decay below the smallest number of either type.
    let bytes =
        assert_pencil_solves::<T, B>(&a, Some(&mass), &[(1.0, 0.0), (1e6, 0.0), (0.0, 1.0)], 1);
    // George's dissection of a k × k grid has fewer than 31/4 n log₂ k entries; a band has n k.
    assert!((20 * n..31 * n * 7 / 4).contains(&(bytes / size_of::<T>())));
}

fn singular_shifts_are_errors<T: Scalar, B: Sparse<T>>() {
    let cases = [
        (sparse(3, []), Complex::from(0.0)),
        (sparse(3, (0..3).map(|i| (i, i, i as f64))), Complex::from(1.0)),
        (sparse(3, [(0, 1, 1.0), (1, 2, 1.0)]), Complex::from(0.0)),
        (sparse(2, [(0, 1, 2.0), (1, 0, -2.0)]), Complex::new(0.0, 2.0)),
        (diffusion(2, [(0, 1)].into_iter()), Complex::from(0.0)),
    ];
    for (a, shift) in cases {
        let solver = B::sparse_solver(a.cast(), None).unwrap();
        for orientation in BOTH {
            assert_eq!(
                solver.prepare(shift, orientation).err().unwrap().kind(),
                ErrorKind::Singular
            );
        }
        assert!(solver.prepare_mass(Orientation::Plain).unwrap().is_none());
    }
}

/// What `prepare_mass` says of `mass`, after checking its solves.
fn is_positive_definite<T: Scalar, B: Sparse<T>>(mass: &SparseMatrix) -> bool {
    let a = transport([mass.rows(), 1, 1], 0.5);
    let solver = B::sparse_solver(a.cast(), Some(mass.cast())).unwrap();
    let [plain, transposed] = BOTH.map(|orientation| {
        let prepared = solver.prepare_mass(orientation).unwrap().unwrap();
        assert_solves(&*prepared, &[(1.0.into(), mass)], orientation, 3);
        prepared.is_positive_definite()
    });
    assert_eq!(plain, transposed);
    plain
}

fn mass_is_positive_definite_exactly_when_it_is<T: Scalar, B: Sparse<T>>() {
    let cases = [
        (consistent_mass([12, 9, 1]), true),
        (sparse(2, [(0, 0, 1e-12), (1, 1, 1e12)]), true),
        (sparse(2, [(0, 0, 1e-12), (0, 1, 0.5), (1, 0, 0.5), (1, 1, 1e12)]), true),
        (sparse(2, [(0, 0, 1.0), (1, 1, -1.0)]), false),
        (sparse(2, [(0, 0, 1.0), (0, 1, 2.0), (1, 0, 2.0), (1, 1, 1.0)]), false),
        (sparse(2, [(0, 0, 2.0), (0, 1, 1.0), (1, 1, 2.0)]), false),
        (sparse(2, [(0, 1, 1.0), (1, 0, 1.0)]), false),
        (transport([12, 9, 1], 0.0), false),
    ];
    for (mass, expected) in cases {
        assert_eq!(is_positive_definite::<T, B>(&mass), expected, "{mass:?}");
    }
}

fn singular_mass_is_refused<T: Scalar, B: Sparse<T>>() {
    let mut masses = vec![sparse(2, [(0, 0, 1.0)]), sparse(2, [(0, 0, 1.0), (1, 0, 1.0)])];
    // Every row sums to zero, but rounding leaves a last pivot of either sign.
    for side in 2..30 {
        let grid = consistent_mass([side, side, 1]);
        let edges = || grid.triplets().filter(|(i, j, _)| i != j);
        for lean in [1.0, 3.0] {
            let weight = |i, j, value| if i < j { lean * value } else { value };
            let rows =
                edges().flat_map(|(i, j, x)| [(i, j, -weight(i, j, x)), (i, i, weight(i, j, x))]);
            masses.push(sparse(side * side, rows));
        }
    }
    for mass in masses {
        let solver =
            B::sparse_solver(SparseMatrix::identity(mass.rows()), Some(mass.cast())).unwrap();
        let error = solver.prepare_mass(Orientation::Transposed).err().expect("E is singular");
        assert_eq!(error.kind(), ErrorKind::Singular);
    }
}

fn bad_shapes_and_entries_are_refused<T: Scalar, B: Sparse<T>>() {
    let message = |a: SparseMatrix, mass: Option<SparseMatrix>| {
        B::sparse_solver(a.cast(), mass.map(|mass| mass.cast())).err().unwrap().to_string()
    };
    assert!(message((&random(2, 3, 1)).into(), None).contains("A is 2 × 3"));
    assert!(message(sparse(2, []), Some(sparse(3, []))).contains("E is 3 × 3"));
    assert!(message(sparse(2, [(1, 0, f64::NAN)]), None).contains("(1, 0) of A"));

    let solver = B::sparse_solver(sparse(2, []).cast(), None).unwrap();
    let prepare = |re, im| solver.prepare(Complex::new(re, im), Orientation::Plain);
    let solve = |im, rows| prepare(1.0, im)?.solve(Matrix::zeros(rows, 1).view_mut(), None);
    for outcome in [prepare(f64::NAN, 0.0).map(drop), solve(0.0, 3), solve(1.0, 2)] {
        assert_eq!(outcome.unwrap_err().kind(), ErrorKind::InvalidInput);
    }
}
