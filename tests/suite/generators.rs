//! A generator is treated the same however it is given, and remembers nothing of earlier solves.

use krylov_dre::backends::DefaultBackend;
use krylov_dre::models::{self, Model};
use krylov_dre::{
    Expansion, Lqr, Matrix, Polynomial, Rational, Result, Solver, Space, SpaceProperties,
    SubspaceGenerator,
};

/// The gain at 0, the columns, the steps, the estimate and the cuts.
fn figures(
    solver: &Solver<'_, DefaultBackend>,
    model: &Model,
    horizon: f64,
) -> (Matrix, usize, usize, f64, f64) {
    let problem = Lqr::new(model.system(), model.b(), model.c());
    let result = solver.lqr(&problem, horizon).unwrap().converged().unwrap();
    let report = result.report();
    (
        result.gain(0.0).unwrap(),
        report.columns,
        report.steps,
        report.error_estimate,
        report.cut_error,
    )
}

struct Wrapped(Rational);

impl SubspaceGenerator for Wrapped {
    fn next_block(&mut self, expansion: &mut Expansion<'_, '_>) -> Result<Matrix> {
        self.0.next_block(expansion)
    }

    fn space_properties(&self) -> SpaceProperties {
        SpaceProperties::default().covering_time_scales()
    }
}

#[test]
fn the_rational_generator_gives_what_the_rational_space_gives() {
    for model in [models::heat(20).unwrap(), models::convection_diffusion(20).unwrap()] {
        for solver in [Solver::new(), Solver::new().steps(3)] {
            let expected = figures(&solver.clone().space(Space::Rational), &model, 1.0);
            assert!(figures(&solver.clone().generator(Rational::new()), &model, 1.0) == expected);
            assert!(figures(&solver.generator(Wrapped(Rational::new())), &model, 1.0) == expected);
        }
    }
}

/// Block Arnoldi as a user writes it, with nothing declared.
struct Products;

impl SubspaceGenerator for Products {
    fn next_block(&mut self, expansion: &mut Expansion<'_, '_>) -> Result<Matrix> {
        expansion.apply(expansion.latest())
    }
}

#[test]
fn a_polynomial_generator_gets_time_steps_as_the_polynomial_space_does() {
    let (model, solver) = (models::heat(36).unwrap(), Solver::new().tolerance(1e-4));
    let expected = figures(&solver.clone().space(Space::Polynomial), &model, 1.0);
    assert!(expected.2 > 1);
    assert!(figures(&solver.clone().generator(Polynomial::new()), &model, 1.0) == expected);
    let (_, columns, steps, ..) = figures(&solver.generator(Products), &model, 1.0);
    assert!(steps > 1 && columns.abs_diff(expected.1) < 10, "{columns} columns, {steps} steps");
}

#[test]
fn a_result_does_not_depend_on_what_its_generator_has_solved_before() {
    let (first, second) = (models::heat(12).unwrap(), models::convection_diffusion(20).unwrap());
    for generator in [Rational::new(), Rational::with_poles([3.0, 40.0, 500.0])] {
        let fresh = figures(&Solver::new().generator(generator.clone()), &second, 0.1);
        let used = Solver::new().generator(generator);
        figures(&used, &first, 1e4);
        assert!(figures(&used, &second, 0.1) == fresh);
    }
}
