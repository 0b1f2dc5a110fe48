//! `System::check` passes sound operators and solves, and names each usual mistake.

use krylov_dre::backends::DefaultBackend;
use krylov_dre::{DenseKernels, Matrix};

use super::*;
use crate::support::Declared;

#[track_caller]
fn assert_refused(system: System<'_>, expected: &str) {
    let error = system.check().unwrap_err();
    assert!(error.to_string().contains(expected), "{error}");
}

fn factors(a: &SparseMatrix, mass: Option<&SparseMatrix>) -> Box<dyn ShiftedSolve> {
    <DefaultBackend>::sparse_solver(a.clone(), mass.cloned()).unwrap()
}

fn scaled(matrix: &SparseMatrix, factor: f64) -> SparseMatrix {
    sparse(matrix.triplets().map(|(i, j, value)| (i, j, factor * value)))
}

#[test]
fn sound_systems_pass_at_any_scale() {
    let skew = tridiagonal(STATES, 0.3, |_| 1.0, -0.1);
    let (heat, transport) = (heat(), transport());
    for (a, mass) in [(heat.a(), heat.mass()), (transport.a(), None), (transport.a(), Some(&skew))]
    {
        for factor in [0.0, 1e-12, -1.0, 1e12] {
            let (a, mass) = (scaled(a, factor), mass.map(|mass| scaled(mass, 1e-9)));
            let (solves, hidden_mass) = (factors(&a, mass.as_ref()), mass.as_ref().map(hidden));
            system(&a, mass.as_ref()).shifted_solve(&*solves).check().unwrap();
            system(&hidden(&a), hidden_mass.as_ref())
                .shifted_solve(&*solves)
                .preconditioner(&*solves)
                .check()
                .unwrap();
        }
    }
    let forward = FnOperator::new(STATES, |x, y| multiply(transport.a(), x, y));
    System::new(&forward).preconditioner(&Jacobi(transport.a())).check().unwrap();
}

#[test]
fn a_sound_system_passes_in_single_precision() {
    let model = models::convection_diffusion::<f32>(60).unwrap();
    let (a, n) = (model.a(), model.states());
    let operator =
        FnOperator::fallible(n, |x, y| a.apply(MatRef::new(x, n, 1), MatMut::new(y, n, 1)))
            .with_fallible_transpose(|x, y| {
                a.apply_transpose(MatRef::new(x, n, 1), MatMut::new(y, n, 1))
            });
    let solves = DefaultBackend::<f32>::sparse_solver(a.clone(), None).unwrap();
    System::new(&operator).shifted_solve(&*solves).check().unwrap();
}

#[test]
fn mistakes_in_a_closure_are_named() {
    let (model, calls) = (transport(), Cell::new(0.0));
    let a = model.a();
    let with = |mistake: fn(&[f64], &mut [f64])| {
        FnOperator::new(STATES, move |x, y| {
            multiply(a, x, y);
            mistake(x, y);
        })
    };
    let unconnected =
        sparse(a.triplets().filter(|&(i, j, _)| (i, j) != (0, 1)).map(|(i, j, x)| (j, i, x)));
    for (operator, expected) in [
        (with(|_, y| y[0] += 1.0), "A does not map zero to zero"),
        (with(|x, y| y[3] += x[3].abs()), "A is not linear"),
        (with(|_, y| y.iter_mut().for_each(|y| *y = f64::from(*y as f32))), "coarser than f64"),
        (with(|_, y| y[5] = f64::NAN), "A returned NaN at index 5"),
        (
            FnOperator::new(STATES, |x, y| y[0] = calls.replace(calls.get() + x[0])),
            "different results",
        ),
        (with(|_, _| ()).symmetric(), "A is declared symmetric"),
        (with(|_, _| ()).with_transpose(|x, y| multiply(a, x, y)), "the same as the plain product"),
        (with(|_, _| ()).with_transpose(|x, y| multiply(&unconnected, x, y)), "boundary rows"),
        (with(|_, _| ()).with_transpose(|_, y| y.fill(1.0)), "Aᵀ does not map zero to zero"),
    ] {
        assert_refused((&operator).into(), expected);
    }
    assert_refused(System::new(a).mass(&with(|_, y| y[0] += 1.0)), "E does not map zero");
    assert_refused(System::new(a).mass(&FnOperator::new(3, |_, _| panic!())), "E is 3 × 3");
    assert_refused((&Matrix::zeros(2, 3)).into(), "must be square");
}

struct Blockwise(fn(MatRef<'_, f64>, MatMut<'_, f64>));

impl LinearOperator for Blockwise {
    fn size(&self) -> usize {
        4
    }

    fn apply(&self, x: MatRef<'_, f64>, y: MatMut<'_, f64>) -> Result<()> {
        self.0(x, y);
        Ok(())
    }
}

#[test]
fn mistakes_with_blocks_are_named() {
    let first_only = Blockwise(|x, mut y| y.column_mut(0).copy_from_slice(x.column(0)));
    assert_refused((&first_only).into(), "does not overwrite entry 0 of column 1");
    let adding =
        Blockwise(|x, y| y.into_data().iter_mut().zip(x.data()).for_each(|(y, x)| *y += x));
    assert_refused((&adding).into(), "rather than adding");
    let repeating = Blockwise(|x, mut y| {
        (0..x.columns()).for_each(|j| y.column_mut(j).copy_from_slice(x.column(0)))
    });
    assert_refused((&repeating).into(), "second column");
}

type Request = (Complex<f64>, Orientation);

/// A solver that alters each request, and may promise a definite E.
struct Altered {
    sound: Box<dyn ShiftedSolve>,
    alter: fn(Request) -> Request,
    definite: bool,
}

impl ShiftedSolve for Altered {
    fn prepare(&self, shift: Complex<f64>, orientation: Orientation) -> Result<Prepared<'_>> {
        let (shift, orientation) = (self.alter)((shift, orientation));
        self.sound.prepare(shift, orientation)
    }

    fn takes_complex_shifts(&self) -> bool {
        true
    }

    fn prepare_mass(&self, _: Orientation) -> Result<Option<Prepared<'_>>> {
        Ok(Some(Box::new(Declared(Diagonal(vec![-2.0; STATES]), self.definite))))
    }
}

#[test]
fn mistakes_in_a_shifted_solve_are_named() {
    let model = transport();
    let (a, mass) = (model.a(), &tridiagonal(STATES, 0.0, |_| -2.0, 0.0));
    let (minus_a, minus_mass) = (&scaled(a, -1.0), &scaled(mass, -1.0));
    let altered =
        |alter| Box::new(Altered { sound: factors(a, Some(mass)), alter, definite: false }) as _;
    let cases: [(Box<dyn ShiftedSolve>, _); 8] = [
        (factors(minus_a, Some(minus_mass)), "solves with A − s E"),
        (factors(minus_a, Some(mass)), "solves with s E + A"),
        (factors(a, None), "leaves out E"),
        (altered(|(s, o)| (-s, o)), "negate the shift"),
        (altered(|(s, o)| (s.conj(), o)), "conjugates the shift"),
        (altered(|(s, _)| (s, Orientation::Plain)), "follow `orientation`"),
        (altered(|(s, o)| (1.01 * s, o)), "give it as the preconditioner"),
        (
            Box::new(Altered { sound: factors(a, Some(mass)), alter: |same| same, definite: true }),
            "E is declared",
        ),
    ];
    for (solves, expected) in cases {
        assert_refused(System::new(a).mass(mass).shifted_solve(&*solves), expected);
    }
    let mass = &tridiagonal(STATES, 0.1, |_| -2.0, 0.1);
    let lumped = Altered { sound: factors(a, Some(mass)), alter: |same| same, definite: false };
    assert_refused(System::new(a).mass(mass).shifted_solve(&lumped), "must invert E itself");
}

#[test]
fn a_one_sided_sweep_is_refused_as_the_preconditioner_of_a_symmetric_system() {
    let sweep = factors(&tridiagonal(STATES, 1.0, |_| -2.0, 0.0), None);
    let a = tridiagonal(STATES, 1.0, |_| -2.0, 1.0);
    assert_refused(System::new(&a).preconditioner(&*sweep), "the preconditioner is not symmetric");
}
