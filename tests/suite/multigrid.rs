//! Multigrid on solid meshes, against factorisations, and the choice between the two.

use krylov_dre::backends::DefaultBackend;
use krylov_dre::{
    Controller, Kalman, LinearSolver, Lqr, Matrix, Scalar, Solver, SparseMatrix, System, models,
};

use crate::support::{controller_error, product, relative_error, sum};

/// Heat conduction in a box of trilinear elements.
#[derive(Clone, Copy)]
struct Block {
    cells: usize,
    lengths: [f64; 3],
    /// The conductivity of some cubes inside, beside the 1 of the rest.
    contrast: f64,
    wind: f64,
    /// What is added to the diagonals of E and of −A on one face. Without it, every face is insulated.
    penalties: [f64; 2],
    shuffled: bool,
    /// The rate that is added to every mode.
    growth: f64,
}

const CUBE: Block = Block {
    cells: 12,
    lengths: [1.0; 3],
    contrast: 1.0,
    wind: 0.0,
    penalties: [0.0; 2],
    shuffled: false,
    growth: 0.0,
};

struct Model<T = f64> {
    a: SparseMatrix<T>,
    mass: SparseMatrix<T>,
    b: Matrix<T>,
    c: Matrix<T>,
}

impl Block {
    /// The entries of E and A that join two corners of a cell with this `conductivity`.
    fn element(&self, corners: [[usize; 3]; 2], conductivity: f64) -> [f64; 2] {
        let h = self.lengths.map(|it| it / self.cells as f64);
        let same = |d: usize| corners[0][d] == corners[1][d];
        let masses = [0, 1, 2].map(|d| h[d] / if same(d) { 3.0 } else { 6.0 });
        let mass: f64 = masses.iter().product();
        let along = |d: usize| if same(d) { 1.0 } else { -1.0 } / h[d] * mass / masses[d];
        let drift = (corners[1][0] as f64 - 0.5) * mass / masses[0];
        let stiffness = 0.1 * conductivity * (0..3).map(along).sum::<f64>();
        [mass, self.growth * mass - stiffness - self.wind * drift]
    }

    fn model(&self) -> Model {
        let (side, cube) = (self.cells + 1, |count: usize, i: usize| {
            [i % count, i / count % count, i / count / count]
        });
        let n = side.pow(3);
        let mut states = Vec::from_iter(0..n);
        if self.shuffled {
            fastrand::Rng::with_seed(1).shuffle(&mut states);
        }
        let mut entries = Vec::new();
        for cell in (0..self.cells.pow(3)).map(|i| cube(self.cells, i)) {
            let inside = cell.iter().all(|it| 4 * it / self.cells % 2 == 1);
            let state = |corner: [usize; 3]| {
                states[(0..3).map(|d| (cell[d] + corner[d]) * side.pow(d as u32)).sum::<usize>()]
            };
            for corners in (0..64).map(|k| [cube(2, k % 8), cube(2, k / 8)]) {
                let values = self.element(corners, if inside { self.contrast } else { 1.0 });
                entries.push((state(corners[0]), state(corners[1]), values));
            }
        }
        let matrix = |entries: &[(usize, usize, [f64; 2])], k: usize| {
            SparseMatrix::from_triplets(n, n, entries.iter().map(|&(i, j, it)| (i, j, it[k])))
                .unwrap()
        };
        let (mut patches, plain_mass) = (Matrix::<f64>::zeros(n, 5), matrix(&entries, 0));
        let volume: f64 = self.lengths.iter().product();
        let place = |state: usize| cube(side, states.iter().position(|&it| it == state).unwrap());
        let places =
            Vec::from_iter((0..n).map(|i| if self.shuffled { place(i) } else { cube(side, i) }));
        for (i, j, mass) in plain_mass.triplets() {
            let is_near =
                |k: &usize| (0..3).all(|d| (places[j][d] * 6 / side) == 1 + (k * (d + 1) + d) % 5);
            (0..5).filter(is_near).for_each(|k| patches[(i, k)] += 100.0 * mass / volume);
        }
        let face = (0..n).step_by(side).map(|i| states[i]);
        entries.extend(face.map(|i| (i, i, [self.penalties[0], -self.penalties[1]])));
        Model {
            a: matrix(&entries, 1),
            mass: matrix(&entries, 0),
            b: Matrix::from_fn(n, 2, |i, k| volume * patches[(i, k)]),
            c: Matrix::from_fn(3, n, |k, i| 10.0 * patches[(i, k + 2)]),
        }
    }
}

impl<T: Scalar> Model<T> {
    fn system(&self) -> System<'_, T> {
        System::new(&self.a).mass(&self.mass)
    }

    fn regulator(&self) -> Lqr<'_, T> {
        Lqr::new(self.system(), &self.b, &self.c)
    }
}

fn solver<'a>(linear_solver: LinearSolver, tolerance: f64) -> Solver<'a, DefaultBackend> {
    Solver::new().linear_solver(linear_solver).tolerance(tolerance).outputs(2).threads(2)
}

fn solve(
    problem: &Lqr<'_>,
    horizon: f64,
    linear_solver: LinearSolver,
    tolerance: f64,
) -> Controller {
    solver(linear_solver, tolerance).lqr(problem, horizon).unwrap().converged().unwrap()
}

/// The error of the gains, and that of P on a few vectors, which spares forming it.
fn probed_error<T: Scalar>(result: &Controller<T>, expected: &Controller) -> f64 {
    let probe = expected.cost_to_go(0.0).unwrap().factor().unwrap();
    let applied = |factor: Matrix| product(&factor, &product(&factor.transpose(), &probe));
    let found = applied(result.cost_to_go(0.0).unwrap().factor().unwrap().cast());
    let gains =
        result.times().iter().map(|&t| (result.gain(t).unwrap().cast(), expected.gain(t).unwrap()));
    relative_error(gains).max(relative_error([(found, applied(probe.clone()))]))
}

/// Asserts that multigrid alone meets the tolerance, and returns its cycles for each column.
#[track_caller]
fn assert_agrees(block: Block, horizon: f64) -> f64 {
    let model = block.model();
    let result = solve(&model.regulator(), horizon, LinearSolver::Multigrid, 1e-6);
    let expected = solve(&model.regulator(), horizon, LinearSolver::Direct, 1e-8);
    let (report, error) = (result.report(), probed_error(&result, &expected));
    assert_eq!((report.linear_solver, report.fallback), (Some(LinearSolver::Multigrid), None));
    assert_eq!(expected.report().multigrid_cycles, 0);
    assert!(error <= 1e-6, "{error:e}");
    report.multigrid_cycles as f64 / report.columns as f64
}

#[test]
fn the_cycles_hardly_grow_with_the_mesh() {
    let [coarse, fine] = [8, 16].map(|cells| assert_agrees(Block { cells, ..CUBE }, 1.0));
    assert!(coarse > 1.0 && fine < 1.5 * coarse && fine < 6.0, "{coarse} {fine}");
}

#[test]
fn coefficients_may_jump_and_cells_be_stretched_or_in_any_order() {
    for block in [
        Block { contrast: 1e6, ..CUBE },
        Block { lengths: [1.0, 1.0, 0.03], ..CUBE },
        Block { lengths: [10.0, 1.0, 1.0], ..CUBE },
        Block { shuffled: true, ..CUBE },
    ] {
        let cycles = assert_agrees(block, 1.0);
        assert!(cycles < 10.0, "{cycles}");
    }
}

#[test]
fn convection_and_growing_modes_are_solved_by_gmres() {
    assert_agrees(Block { wind: 3.0, penalties: [0.0, 1e20], ..CUBE }, 1.0);
    assert_agrees(Block { growth: 3.0, ..CUBE }, 1.0);
}

#[test]
fn penalties_may_stand_on_either_matrix() {
    for penalties in [[0.0, 1e30], [1e30, 0.0], [1e20, 1e20]] {
        assert_agrees(Block { penalties, ..CUBE }, 1.0);
    }
}

#[test]
fn an_infinite_horizon_is_solved() {
    assert_agrees(Block { growth: -0.1, ..CUBE }, f64::INFINITY);
}

#[test]
fn a_loose_tolerance_still_finds_the_slow_modes_and_outlasts_a_heavy_terminal_cost() {
    let (growing, stable) = (Block { growth: 0.5, ..CUBE }.model(), CUBE.model());
    let rough = Matrix::from_fn(stable.a.rows(), 1, |i, _| 1e4 * (i as f64).sin().powi(2));
    for (problem, horizon) in
        [(growing.regulator(), f64::INFINITY), (stable.regulator().terminal_factor(rough), 1.0)]
    {
        let [result, expected] = [LinearSolver::Multigrid, LinearSolver::Direct]
            .map(|it| solve(&problem, horizon, it, 1e-2));
        assert!(result.report().columns <= 2 * expected.report().columns);
        assert!(probed_error(&result, &expected) <= 2e-2);
    }
}

#[test]
fn a_lumped_mass_may_be_divided_out() {
    let Model { a, b, c, .. } = CUBE.model();
    let (n, volume) = (a.rows(), |i: usize| 1e-4 * (1 + i * i % 17) as f64);
    let a =
        SparseMatrix::from_triplets(n, n, a.triplets().map(|(i, j, it)| (i, j, it / volume(i))))
            .unwrap();
    let b = Matrix::from_fn(n, b.columns(), |i, k| b[(i, k)] / volume(i));
    let gains = |linear_solver, tolerance| {
        let regulator = solve(&Lqr::new(&a, &b, &c), 1.0, linear_solver, tolerance);
        let filter = solver(linear_solver, tolerance)
            .kalman(&Kalman::new(&a, &b, &c), 1.0)
            .unwrap()
            .converged()
            .unwrap();
        for report in [regulator.report(), filter.report()] {
            assert_eq!((report.linear_solver, report.fallback), (Some(linear_solver), None));
        }
        [regulator.gain(0.0).unwrap(), filter.gain(1.0).unwrap()]
    };
    for pair in
        gains(LinearSolver::Multigrid, 1e-6).into_iter().zip(gains(LinearSolver::Direct, 1e-8))
    {
        assert!(relative_error([pair]) <= 1e-6);
    }
}

#[test]
fn a_filter_is_solved_on_the_model_itself_and_not_its_transpose() {
    let model = Block { wind: 2.0, ..CUBE }.model();
    let problem = Kalman::new(model.system(), &model.b, &model.c);
    let gain = |linear_solver, tolerance| {
        let filter = solver(linear_solver, tolerance).kalman(&problem, 1.0).unwrap();
        filter.converged().unwrap().gain(1.0).unwrap()
    };
    let (found, expected) = (gain(LinearSolver::Multigrid, 1e-6), gain(LinearSolver::Direct, 1e-8));
    assert!(sum(&found, -1.0, &expected).norm() <= 1e-6 * expected.norm());
}

#[test]
fn single_precision_and_any_number_of_threads_meet_the_tolerance() {
    let model = Block { cells: 15, ..CUBE }.model();
    let expected = solve(&model.regulator(), 1.0, LinearSolver::Direct, 1e-6);
    let single = Model::<f32> {
        a: model.a.cast(),
        mass: model.mass.cast(),
        b: model.b.cast(),
        c: model.c.cast(),
    };
    for threads in [1, 3] {
        let solver =
            Solver::<DefaultBackend<f32>>::default().tolerance(1e-2).outputs(2).threads(threads);
        let outcome = solver.linear_solver(LinearSolver::Multigrid).lqr(&single.regulator(), 1.0);
        let result = outcome.unwrap().converged().unwrap();
        assert_eq!(
            (result.report().linear_solver, result.report().fallback),
            (Some(LinearSolver::Multigrid), None)
        );
        assert!(probed_error(&result, &expected) <= 1e-2);
    }
}

#[test]
fn a_large_solid_is_iterated_on_and_a_plane_or_a_small_solid_is_factorised() {
    let chosen =
        |problem: &Lqr<'_>| solve(problem, 1.0, LinearSolver::Auto, 1e-2).report().linear_solver;
    let (large, plane) = (Block { cells: 33, ..CUBE }.model(), models::heat(200).unwrap());
    assert_eq!(chosen(&large.regulator()), Some(LinearSolver::Multigrid));
    assert_eq!(chosen(&CUBE.model().regulator()), Some(LinearSolver::Direct));
    assert_eq!(chosen(&Lqr::new(plane.system(), plane.b(), plane.c())), Some(LinearSolver::Direct));
}

#[test]
fn a_model_that_multigrid_does_not_suit_is_factorised_and_the_report_says_why() {
    // The diagonal is negative, but the couplings are a wave's.
    let wave =
        (0..80).flat_map(|i| [(i, i, -0.01), (i, (i + 1) % 80, 30.0), ((i + 1) % 80, i, -30.0)]);
    let (wave, ports) = (
        SparseMatrix::from_triplets(80, 80, wave).unwrap(),
        Matrix::from_fn(80, 1, |i, _| f64::from(i == 3)),
    );
    let [flow, membrane] = [models::flow(6), models::membrane(6)].map(Result::unwrap);
    for (problem, reason) in [
        (Lqr::new(&wave, &ports, ports.transpose()), "did not converge"),
        (Lqr::new(flow.system(), flow.b(), flow.c()), "singular E"),
        (Lqr::new(membrane.system(), membrane.b(), membrane.c()), "second-order"),
    ] {
        let [result, expected] = [LinearSolver::Multigrid, LinearSolver::Direct]
            .map(|it| solve(&problem, 10.0, it, 1e-6));
        assert!(
            result.report().fallback.is_some_and(|it| it.contains(reason)),
            "{:?}",
            result.report().fallback
        );
        assert!(
            expected.report().fallback.is_none() && controller_error(&result, &expected) <= 2e-6
        );
    }
}

#[test]
#[cfg(feature = "faer")]
fn faers_own_factorisations_give_the_same_result() {
    for model in [models::heat(20), models::convection_diffusion(20)].map(Result::unwrap) {
        let problem = Lqr::new(model.system(), model.b(), model.c());
        let [result, expected] =
            [LinearSolver::Backend, LinearSolver::Direct].map(|it| solve(&problem, 1.0, it, 1e-8));
        assert_eq!(result.report().linear_solver, Some(LinearSolver::Backend));
        assert!(controller_error(&result, &expected) <= 2e-8);
    }
}

#[test]
#[cfg(feature = "nalgebra")]
fn a_backend_without_factorisations_of_its_own_says_so() {
    let (model, solver) = (CUBE.model(), Solver::<krylov_dre::backends::Nalgebra>::default());
    let error =
        solver.linear_solver(LinearSolver::Backend).lqr(&model.regulator(), 1.0).unwrap_err();
    assert!(error.to_string().contains("nalgebra backend has no sparse factorisations"), "{error}");
}
