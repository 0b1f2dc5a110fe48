//! The traits and conversions that programs may rely on.

use std::rc::Rc;
use std::sync::Arc;

use krylov_dre::{
    Controller, Equation, Error, Filter, LinearOperator, Lqr, Matrix, Outcome, Rational, Report,
    Simulation, Snapshot, Solution, Solver, SparseMatrix, System, models, paper,
};

const _: () = {
    const fn crosses_threads<T: Send + Sync>() {}
    crosses_threads::<(Outcome<Controller>, Filter<f32>, Solution, Snapshot<'_>, Simulation)>();
    crosses_threads::<(Error, Report, Matrix, SparseMatrix, paper::Approximation)>();
};

#[test]
fn an_operator_serves_behind_any_pointer() {
    // ẋ = 1 − 2 x from 0.
    let a = Matrix::from_rows(&[[-1.0]]);
    let boxed: Box<dyn LinearOperator> = Box::new(a.clone());
    let (counted, shared, borrowed) = (Rc::new(a.clone()), Arc::new(a.clone()), &a);
    let systems: [System<'_>; 5] = [
        (&*boxed).into(),
        (&boxed).into(),
        (&counted).into(),
        (&shared).into(),
        (&borrowed).into(),
    ];
    for system in systems {
        let x = Solver::new().solve(&Equation::new(system, &[1.0][..]), 1.0).unwrap().into_best();
        let expected = (1.0 - (-2f64).exp()) / 2.0;
        assert!((x.at(1.0).unwrap().norm().unwrap() - expected).abs() < 1e-8);
    }
    assert!(boxed.is_symmetric() && shared.entries().is_some());
}

#[test]
fn a_cloned_solver_keeps_the_generator_and_has_its_own_settings() {
    let model = models::heat(4).unwrap();
    let problem = Lqr::new(model.system(), model.b(), model.c());
    assert!(format!("{problem:?}").contains("mass: Some"));
    let first = Solver::new().tolerance(1e-4).generator(Rational::new());
    let second = first.clone().tolerance(1e-2);
    for (solver, tolerance) in [(first, 1e-4), (second, 1e-2)] {
        let controller = solver.lqr(&problem, 1.0).unwrap().converged().unwrap();
        assert_eq!((controller.report().tolerance, controller.report().space), (tolerance, None));
    }
}
