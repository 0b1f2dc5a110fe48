//! Rows spread over ranks, against serial solves at full size.

/// Evaluates `$solve` with the solver `$solver`, whose backend is skewed on the odd ranks.
macro_rules! on_mixed_backends {
    ($rank:expr, $space:expr, |$solver:ident| $solve:expr) => {
        if $rank.index % 2 == 0 {
            let $solver = solver::<DefaultBackend>($space);
            $solve
        } else {
            let $solver = solver::<Skewed>($space);
            $solve
        }
    };
}

mod combinations;
mod feedback;
mod schedule;
mod simulation;
mod skewed;
mod team;

use std::cell::{Cell, RefCell};
use std::error::Error as _;
use std::ops::ControlFlow;

use krylov_dre::backends::DefaultBackend;
use krylov_dre::models::{self, Model};
use krylov_dre::{
    Controller, DenseKernels, Equation, Error, ErrorKind, Expansion, Integrator, Kalman, Lqr,
    MatMut, Matrix, Outcome, Progress, RankCut, Result, Shortfall, Snapshot, Solver, Space,
    SparseMatrix, SubspaceGenerator, System,
};
use skewed::Skewed;
use team::{Gathering, Hook, Rank, Spread, on_ranks};

use crate::support::{formed, product, relative_error};

const TOLERANCE: f64 = 1e-6;
const HORIZON: f64 = 0.5;
const STATES: usize = 121;
const UNEVEN: &[usize] = &[70, 0, 51];
const SOUND: Hook<'static> = &|_| Ok(());

/// With a mass matrix, and with a non-symmetric A.
fn both_models() -> [Model; 2] {
    [models::heat(11).unwrap(), models::convection_diffusion(11).unwrap()]
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Solves {
    Own,
    Iterated,
    LocalFactors,
}

/// Runs `work` on this rank's part of the model.
fn with_system<R>(
    rank: &Rank<'_>,
    model: &Model,
    solves: Solves,
    hook: Hook<'_>,
    work: impl FnOnce(System<'_>) -> R,
) -> R {
    let a = Spread { rank, whole: model.a(), hook };
    let mass = model.mass().map(|whole| Spread { rank, whole, hook });
    let own = Gathering::new(rank, model.a(), model.mass(), hook);
    let local_mass = model.mass().map(|mass| rank.block_of(mass));
    let local = <DefaultBackend>::sparse_solver(rank.block_of(model.a()), local_mass).unwrap();
    let system = System::new(&a).distributed(rank);
    let system = mass.as_ref().map_or(system, |mass| system.mass(mass));
    work(match solves {
        Solves::Own => system.shifted_solve(&own),
        Solves::Iterated => system,
        Solves::LocalFactors => system.preconditioner(&*local),
    })
}

fn solver<'a, B: DenseKernels>(space: Space) -> Solver<'a, B> {
    Solver::default().tolerance(TOLERANCE).space(space).outputs(2).threads(1)
}

fn full_size() -> Solver<'static, DefaultBackend> {
    solver(Space::Full).tolerance(1e-9)
}

fn regulator<'a>(rank: &Rank<'_>, model: &Model, system: System<'a>) -> Lqr<'a> {
    Lqr::new(system, rank.rows_of(model.b()), rank.columns_of(model.c()))
}

fn serial_regulator(model: &Model) -> Lqr<'_> {
    Lqr::new(model.system(), model.b(), model.c())
}

fn regulate<B: DenseKernels<Scalar = f64>>(
    rank: &Rank<'_>,
    model: &Model,
    solves: Solves,
    hook: Hook<'_>,
    solver: &Solver<'_, B>,
) -> Result<Outcome<Controller>> {
    with_system(rank, model, solves, hook, |system| {
        solver.lqr(&regulator(rank, model, system), HORIZON)
    })
}

#[track_caller]
fn assert_near(found: Matrix, expected: Matrix) {
    let error = relative_error([(found, expected)]);
    assert!(error <= TOLERANCE, "the relative error is {error:.1e}");
}

/// The matrix whose factor is spread over the ranks.
fn gathered(rank: &Rank<'_>, snapshot: &Snapshot<'_>) -> Matrix {
    let factor = rank.gather(snapshot.factor().unwrap().view());
    product(&factor, &factor.transpose())
}

/// Compares K(0) and P(0), as gathered from all ranks.
#[track_caller]
fn assert_same_controller(
    rank: &Rank<'_>,
    found: Result<Outcome<Controller>>,
    serial: &Controller,
) {
    let found = found.unwrap().converged().unwrap();
    let gain = rank.gather(found.gain(0.0).unwrap().transpose().view());
    assert_near(gain.transpose(), serial.gain(0.0).unwrap());
    let [part, whole] = [&found, serial].map(|c| c.cost_to_go(0.0).unwrap());
    assert_near(gathered(rank, &part), formed(&whole));
}

fn assert_regulates(shares: &[usize], space: Space, solves: Solves, steps: usize) {
    for model in both_models() {
        let serial =
            full_size().lqr(&serial_regulator(&model), HORIZON).unwrap().converged().unwrap();
        on_ranks(shares, |rank| {
            let found = regulate(
                rank,
                &model,
                solves,
                SOUND,
                &solver::<DefaultBackend>(space).steps(steps),
            );
            assert_same_controller(rank, found, &serial);
        });
    }
}

#[test]
fn any_shares_of_the_rows_give_the_serial_regulator_in_both_spaces() {
    for shares in [&[STATES][..], &[60, 61], UNEVEN, &[0, 1, 120, 0]] {
        assert_regulates(shares, Space::Polynomial, Solves::Own, 1);
        assert_regulates(shares, Space::Rational, Solves::Own, 1);
    }
}

#[test]
fn iterative_solves_work_over_ranks_with_and_without_local_factors() {
    assert_regulates(UNEVEN, Space::Rational, Solves::LocalFactors, 1);
    assert_regulates(&[60, 61], Space::Auto, Solves::Iterated, 1);
    assert_regulates(&[60, 61], Space::Rational, Solves::Iterated, 1);
}

#[test]
fn sound_operators_and_solves_pass_the_check_over_ranks() {
    for model in both_models() {
        for solves in [Solves::Own, Solves::LocalFactors] {
            on_ranks(UNEVEN, |rank| {
                with_system(rank, &model, solves, SOUND, |system| system.check().unwrap())
            });
        }
    }
}

#[test]
fn time_steps_work_over_ranks() {
    assert_regulates(UNEVEN, Space::Polynomial, Solves::Own, 3);
    assert_regulates(UNEVEN, Space::Rational, Solves::Own, 3);
}

#[test]
fn ranks_that_round_differently_agree_on_a_regulator_with_feedthrough() {
    for model in both_models() {
        let d = Matrix::from_fn(model.c().rows(), model.b().columns(), |i, j| {
            0.3 / (1 + i + 2 * j) as f64
        });
        let z = Matrix::from_fn(STATES, 1, |i, _| 1e-3 * (i as f64 / 40.0).sin());
        let problem = serial_regulator(&model).feedthrough(&d).terminal_factor(&z);
        let serial = full_size().lqr(&problem, HORIZON).unwrap().converged().unwrap();
        for (space, steps) in [(Space::Polynomial, 1), (Space::Rational, 1), (Space::Rational, 2)] {
            let reports = on_ranks(&[40, 50, 31], |rank| {
                with_system(rank, &model, Solves::Own, SOUND, |system| {
                    let problem = regulator(rank, &model, system)
                        .feedthrough(&d)
                        .terminal_factor(rank.rows_of(&z));
                    let found = on_mixed_backends!(rank, space, |solver| solver
                        .steps(steps)
                        .lqr(&problem, HORIZON));
                    let history = found.as_ref().unwrap().best().report().history.clone();
                    assert_same_controller(rank, found, &serial);
                    history
                })
            });
            assert!(reports.iter().all(|history| *history == reports[0]));
        }
    }
}

#[test]
fn ranks_that_round_differently_agree_on_a_filter() {
    for model in both_models() {
        let noises = model.b().columns();
        let w = Matrix::from_fn(noises, noises, |i, j| if i == j { 1.0 + i as f64 } else { 0.2 });
        let problem = Kalman::new(model.system(), model.b(), model.c()).process_noise(&w);
        let serial = full_size().kalman(&problem, HORIZON).unwrap().converged().unwrap();
        for space in [Space::Polynomial, Space::Rational] {
            on_ranks(&[40, 50, 0, 31], |rank| {
                let found = with_system(rank, &model, Solves::Own, SOUND, |system| {
                    let (g, c) = (rank.rows_of(model.b()), rank.columns_of(model.c()));
                    let problem = Kalman::new(system, g, c).process_noise(&w);
                    on_mixed_backends!(rank, space, |solver| solver.kalman(&problem, HORIZON))
                });
                let gain = found.unwrap().converged().unwrap().gain(HORIZON).unwrap();
                assert_near(rank.gather(gain.view()), serial.gain(HORIZON).unwrap());
            });
        }
    }
}

#[test]
fn a_stored_mass_and_a_quadratic_operator_work_over_ranks() {
    let [model, _] = both_models();
    let graded = (0..STATES).map(|i| (i, i, 1e-2 / (1 + i % 7) as f64));
    let lumped = SparseMatrix::from_triplets(STATES, STATES, graded).unwrap();
    let s = model.mass().unwrap();
    let equation =
        Equation::new(System::new(model.a()).mass(&lumped), model.b()).quadratic_operator(s);
    let serial = full_size().solve(&equation, HORIZON).unwrap().converged().unwrap();
    on_ranks(UNEVEN, |rank| {
        let [a, s] = [model.a(), s].map(|whole| Spread { rank, whole, hook: SOUND });
        let mass = rank.block_of(&lumped);
        let system = System::new(&a).mass(&mass).distributed(rank);
        let equation = Equation::new(system, rank.rows_of(model.b())).quadratic_operator(&s);
        let found = solver::<DefaultBackend>(Space::Polynomial).solve(&equation, HORIZON);
        let found = found.unwrap().converged().unwrap();
        let [part, whole] = [&found, &serial].map(|x| x.at(HORIZON).unwrap());
        assert_near(gathered(rank, &part), formed(&whole));
    });
}

/// Spoils one call to the last rank's operators or solves, at call counts all through a solve.
fn each_failure(spoil: fn(MatMut<'_, f64>) -> Result<()>, judge: impl Fn(&[Error])) {
    let [heat, transport] = both_models();
    for (model, space, solves, steps) in [
        (&heat, Space::Rational, Solves::Own, 2),
        (&transport, Space::Polynomial, Solves::Own, 1),
        (&heat, Space::Auto, Solves::LocalFactors, 1),
        (&transport, Space::Rational, Solves::LocalFactors, 1),
    ] {
        let run = |fatal: usize| {
            on_ranks(UNEVEN, |rank| {
                let calls = Cell::new(0);
                let hook = |y: MatMut<'_, f64>| {
                    calls.update(|calls| calls + 1);
                    if rank.index == 2 && calls.get() == fatal { spoil(y) } else { Ok(()) }
                };
                let solver = solver::<DefaultBackend>(space).tolerance(1e-2).steps(steps);
                (regulate(rank, model, solves, &hook, &solver).err(), calls.get())
            })
        };
        let calls = run(0)[2].1;
        let spaced = std::iter::successors(Some(1), |call| Some(call + 1 + call / 4));
        for fatal in spaced.take_while(|&call| call < calls).chain([calls]) {
            let errors: Option<Vec<Error>> =
                run(fatal).into_iter().map(|(error, _)| error).collect();
            let errors = errors.unwrap_or_else(|| panic!("call {fatal} of {calls} went unnoticed"));
            let message = errors[0].to_string();
            assert!(errors.iter().all(|error| error.to_string() == message), "{errors:?}");
            assert!(
                message.contains("rank 2: ") && message.matches("rank ").count() == 1,
                "{message}"
            );
            judge(&errors);
        }
    }
}

#[test]
fn an_error_on_one_rank_ends_all_with_it_whenever_it_comes() {
    each_failure(
        |_| Err(Error::operator(std::fmt::Error)),
        |errors| {
            assert!(errors.iter().all(|error| error.kind() == ErrorKind::Operator));
            assert!(errors[2].source().is_some_and(|source| source.is::<std::fmt::Error>()));
        },
    );
}

#[test]
fn a_nan_on_one_rank_ends_all_whenever_it_comes() {
    each_failure(
        |y| match y.into_data().last_mut() {
            Some(entry) => {
                *entry = f64::NAN;
                Ok(())
            }
            None => Err(Error::new(ErrorKind::NotFinite, "a factor holds NaN")),
        },
        |errors| assert!(errors.iter().all(|e| e.kind() == ErrorKind::NotFinite), "{errors:?}"),
    );
}

#[test]
fn cancelling_on_one_rank_leaves_all_with_the_same_best_result() {
    let [model, _] = both_models();
    for (space, steps) in [(Space::Polynomial, 1), (Space::Rational, 2)] {
        for fatal in 1..=6 {
            let reports = on_ranks(UNEVEN, |rank| {
                let calls = Cell::new(0);
                let observer = |_: &Progress| {
                    calls.update(|calls| calls + 1);
                    if calls.get() == fatal {
                        ControlFlow::Break(())
                    } else {
                        ControlFlow::Continue(())
                    }
                };
                let solver = solver::<DefaultBackend>(space).steps(steps);
                let solver = if rank.index == 1 { solver.observer(&observer) } else { solver };
                let outcome = regulate(rank, &model, Solves::Own, SOUND, &solver).unwrap();
                assert_eq!(outcome.shortfall(), Some(Shortfall::Cancelled));
                (outcome.best().report().columns, outcome.best().report().error_estimate)
            });
            assert!(reports.iter().all(|report| *report == reports[0]));
        }
    }
}

/// Asks for a product with a block that has a row too many if it is `faulty`.
struct Misshapen {
    faulty: bool,
}

impl SubspaceGenerator for Misshapen {
    fn next_block(&mut self, expansion: &mut Expansion<'_, '_>) -> Result<Matrix> {
        let rows = expansion.latest().rows() + usize::from(self.faulty);
        expansion.apply(Matrix::zeros(rows, 1).view())
    }
}

#[test]
fn bad_input_on_one_rank_is_refused_on_all() {
    let [model, _] = both_models();
    for (case, expected) in [
        ("rows", "rank 2: B has 52 rows"),
        ("entry", "rank 2: B has NaN"),
        ("mass", "rank 2: E is 3 × 3"),
        ("weight", "rank 2: R is not positive definite"),
        ("horizon", "rank 2: the horizon is"),
        ("generator", "rank 2: a generator's block has 52 rows"),
        ("inputs", "the ranks disagree"),
        ("tolerance", "the ranks disagree"),
        ("columns", "the ranks disagree"),
        ("cut", "the ranks disagree"),
        ("integrator", "the ranks disagree"),
        ("history", "the ranks disagree"),
        ("solves", "the ranks disagree"),
        ("feedthrough", "the ranks disagree"),
    ] {
        on_ranks(UNEVEN, |rank| {
            let is = |fault: &str| rank.index == 2 && case == fault;
            let solves = if is("solves") { Solves::Iterated } else { Solves::Own };
            let error = with_system(rank, &model, solves, SOUND, |system| {
                let small = SparseMatrix::identity(3);
                let system = if is("mass") { system.mass(&small) } else { system };
                let (rows, inputs) =
                    (system.size() + usize::from(is("rows")), 1 + usize::from(is("inputs")));
                let b =
                    Matrix::from_fn(rows, inputs, |_, _| if is("entry") { f64::NAN } else { 1.0 });
                let mut problem = Lqr::new(system, b, rank.columns_of(model.c()));
                let mut solver = solver::<DefaultBackend>(Space::Rational);
                match case {
                    "generator" => solver = solver.generator(Misshapen { faulty: is(case) }),
                    "weight" if is(case) => problem = problem.input_weight(vec![-1.0]),
                    "feedthrough" if is(case) => problem = problem.feedthrough(vec![1.0; 3]),
                    "tolerance" if is(case) => solver = solver.tolerance(1e-3),
                    "columns" if is(case) => solver = solver.max_columns(20),
                    "cut" => solver = solver.rank_cut(RankCut::Rank(5 + usize::from(is(case)))),
                    "integrator" if is(case) => solver = solver.integrator(Integrator::DavisonMaki),
                    "history" => solver = solver.keep_history(is(case)),
                    _ => {}
                }
                solver.lqr(&problem, if is("horizon") { -1.0 } else { HORIZON }).unwrap_err()
            });
            assert_eq!(error.kind(), ErrorKind::InvalidInput, "{case}: {error}");
            assert!(error.to_string().starts_with(expected), "{case}: {error}");
        });
    }
}

#[test]
fn a_block_takes_a_few_sums_however_large_the_basis_is() {
    let model = models::convection_diffusion(20).unwrap();
    for (space, usual) in [(Space::Polynomial, 5), (Space::Rational, 12)] {
        on_ranks(&[150, 250], |rank| {
            let seen = RefCell::new(Vec::new());
            let observer = |progress: &Progress| {
                seen.borrow_mut().push((progress.columns, rank.sums.take()));
                ControlFlow::Continue(())
            };
            let solver = solver::<DefaultBackend>(space).observer(&observer);
            regulate(rank, &model, Solves::Own, SOUND, &solver).unwrap().converged().unwrap();
            let seen = seen.borrow();
            let grown = seen.windows(2).filter(|pair| pair[1].0 > pair[0].0);
            let mut sums: Vec<usize> = grown.map(|pair| pair[1].1).collect();
            sums.sort_unstable();
            assert!(sums[sums.len() / 2] <= usual && sums[sums.len() - 1] <= 24, "{sums:?}");
        });
    }
}
