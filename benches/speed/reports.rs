//! The tables of docs/performance.md.

use std::hint::black_box;
use std::time::Instant;

use krylov_dre::backends::DefaultBackend;
use krylov_dre::{
    Controller, DenseKernels, LinearSolver, Lqr, Matrix, NonsymmetricEquation, Orientation, Report,
    Schedule, Solver, Space, SparseMatrix, System, models,
};

use crate::workloads::{self, cube, noise, regulator, solid};

/// The least time of several runs, which together take at least 0.2 s.
fn seconds(mut work: impl FnMut()) -> f64 {
    let (started, mut least, mut runs) = (Instant::now(), f64::INFINITY, 0);
    while runs < 2 || started.elapsed().as_secs_f64() < 0.2 {
        let run = Instant::now();
        work();
        (least, runs) = (least.min(run.elapsed().as_secs_f64()), runs + 1);
    }
    least
}

fn heading(columns: &[&str]) {
    println!("\n| {} |\n|{}", columns.join(" | "), "---|".repeat(columns.len()));
}

/// Each workload's time on the first backend, and the others' as multiples of it.
pub fn backends() {
    let (names, mut all): (Vec<String>, Vec<_>) = workloads::on_every_backend().into_iter().unzip();
    heading(&["Work"].into_iter().chain(names.iter().map(String::as_str)).collect::<Vec<_>>());
    for row in 0..all[0].len() {
        let times: Vec<f64> =
            all.iter_mut().map(|workloads| seconds(&mut workloads[row].1)).collect();
        let ratios: String =
            times[1..].iter().map(|time| format!(" {:.2}× |", time / times[0])).collect();
        println!("| {} | {:.2} ms |{ratios}", all[0][row].0, 1e3 * times[0]);
    }
    linear_solvers();
}

/// Whole solves with each way of solving with s E − A, as multiples of the library's own factorisations.
pub fn linear_solvers() {
    heading(&["Model", "`direct`", "`backend` (faer)", "`multigrid`", "`auto` takes"]);
    let (heat, wind) = (models::heat(316).unwrap(), models::convection_diffusion(316).unwrap());
    let (a, ports) = (solid(36), noise::<f64>(36usize.pow(3), 3));
    for (name, problem) in [
        ("heat, n = 99,856", regulator(&heat)),
        ("convection, n = 99,856", regulator(&wind)),
        ("cube, n = 46,656", Lqr::new(System::new(&a), &ports, ports.transpose())),
    ] {
        let solve =
            |it| Solver::new().linear_solver(it).lqr(&problem, 1.0).unwrap().converged().unwrap();
        let [direct, faer, multigrid] =
            [LinearSolver::Direct, LinearSolver::Backend, LinearSolver::Multigrid]
                .map(|it| seconds(|| drop(solve(it))));
        let chosen = format!("{:?}", solve(LinearSolver::Auto).report().linear_solver.unwrap());
        let ratios = format!("{:.2}× | {:.2}×", faer / direct, multigrid / direct);
        println!("| {name} | {direct:.2} s | {ratios} | `{}` |", chosen.to_lowercase());
    }
}

fn spectral_norm(matrix: &Matrix) -> f64 {
    <DefaultBackend>::singular_values(matrix.transpose().view()).unwrap()[0]
}

/// The gain's true error against the time taken.
pub fn accuracy() {
    let model = models::heat(150).unwrap();
    let solve = |tolerance: f64| {
        Solver::new()
            .tolerance(tolerance)
            .lqr(&regulator(&model), 1.0)
            .unwrap()
            .converged()
            .unwrap()
    };
    let gains = |result: &Controller| -> Vec<Matrix> {
        result.times().iter().map(|&t| result.gain(t).unwrap()).collect()
    };
    let expected = gains(&solve(3e-11));
    let scale = expected.iter().map(spectral_norm).fold(0.0, f64::max);
    heading(&["Tolerance", "Estimate", "Error of the gain", "Columns", "Time"]);
    for tolerance in [1e-2, 1e-4, 1e-6, 1e-8] {
        let (result, time) = (solve(tolerance), seconds(|| drop(solve(tolerance))));
        let distance = |(a, b): (&Matrix, &Matrix)| {
            spectral_norm(&Matrix::from_fn(a.rows(), a.columns(), |i, j| a[(i, j)] - b[(i, j)]))
        };
        let (error, report) = (
            gains(&result).iter().zip(&expected).map(distance).fold(0.0, f64::max) / scale,
            result.report(),
        );
        println!(
            "| {tolerance:.0e} | {:.0e} | {error:.0e} | {} | {time:.3} s |",
            report.error_estimate, report.columns
        );
    }
}

/// The peak resident memory since the last call, where Linux tells.
fn peak_memory() -> String {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kib = status.lines().find_map(|line| {
        line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse::<f64>().ok()
    });
    let reset = std::fs::write("/proc/self/clear_refs", "5");
    kib.filter(|_| reset.is_ok())
        .map_or("unknown".into(), |kib| format!("{:.0} MB", kib * 1024.0 / 1e6))
}

const COSTS: [&str; 6] = ["Case", "Columns", "Steps", "Factorisations", "Time", "Peak memory"];

fn costs(case: &str, problem: &Lqr<'_>, horizon: f64, solver: Solver<'_, DefaultBackend>) {
    peak_memory();
    let result = solver.lqr(problem, horizon).unwrap().converged().unwrap();
    print_costs(case, result.report());
}

fn print_costs(case: &str, report: &Report) {
    let memory = peak_memory();
    println!(
        "| {case} | {} | {} | {} | {:.2} s | {memory} |",
        report.columns, report.steps, report.factorizations, report.timings.total
    );
}

/// Time and memory as the heat model grows.
pub fn scale() {
    heading(&COSTS);
    for side in [100, 316, 1000] {
        costs(
            &format!("heat, n = {}", side * side),
            &regulator(&models::heat(side).unwrap()),
            1.0,
            Solver::new(),
        );
    }
}

/// The same for a flow and a structure, each at about 20,000 and 200,000 states.
pub fn kinds() {
    heading(&COSTS);
    let flows = [82, 259].map(|side| ("flow", models::flow(side)));
    for (name, model) in
        flows.into_iter().chain([100, 316].map(|side| ("membrane", models::membrane(side))))
    {
        let model = model.unwrap();
        costs(&format!("{name}, n = {}", model.states()), &regulator(&model), 1.0, Solver::new());
    }
}

/// A non-symmetric model and a matrix-free one.
pub fn others() {
    heading(&COSTS);
    let (side, a) = (64, cube(64));
    let patch = |i: usize, low: usize| {
        f64::from(
            [i % side, i / side % side, i / side / side]
                .iter()
                .all(|at| (low..low + 20).contains(at)),
        )
    };
    let problem = Lqr::new(
        &a,
        Matrix::from_fn(side.pow(3), 1, |i, _| 100.0 * patch(i, 10)),
        Matrix::from_fn(1, side.pow(3), |_, i| patch(i, 25) / 2000.0),
    );
    costs("64³ stencil, rational with CG", &problem, 0.1, Solver::new().space(Space::Rational));
    costs(
        "64³ stencil, polynomial, at most 80 columns",
        &problem,
        0.1,
        Solver::new().space(Space::Polynomial).max_columns(80),
    );
    costs("64³ stencil, polynomial", &problem, 0.1, Solver::new().space(Space::Polynomial));
    costs(
        "convection, n = 1000000",
        &regulator(&models::convection_diffusion(1000).unwrap()),
        1.0,
        Solver::new(),
    );
}

/// The non-symmetric equation between two convection models, beside the regulator of the first.
pub fn nonsymmetric() {
    heading(&COSTS);
    for sides in [[100, 104], [316, 320]] {
        let [left, right] = sides.map(|side| models::convection_diffusion(side).unwrap());
        let (n, m) = (left.states(), right.states());
        costs(&format!("regulator, n = {n}"), &regulator(&left), 1.0, Solver::new());
        let linear = NonsymmetricEquation::new(left.a(), right.a(), left.b(), right.b());
        let quadratic =
            linear.clone().quadratic_factors(right.c().transpose(), left.c().transpose());
        for (name, equation) in [("Sylvester", linear), ("Riccati", quadratic)] {
            let solution =
                Solver::new().solve_nonsymmetric(&equation, 1.0).unwrap().converged().unwrap();
            print_costs(&format!("{name}, {n} × {m}"), solution.report());
        }
    }
}

/// The part of a plate's A that conducts between two nodes of its upper half.
fn upper_half(a: &SparseMatrix) -> SparseMatrix {
    let n = a.rows();
    let links = a.triplets().filter(|&(i, j, _)| i != j && i.min(j) >= n / 2);
    SparseMatrix::from_triplets(n, n, links.flat_map(|(i, j, it)| [(i, j, it), (i, i, -it)]))
        .unwrap()
}

/// The heat model under smooth schedules, beside the constant problem.
pub fn schedules() {
    let model = models::heat(316).unwrap();
    let (half, wave) = (upper_half(model.a()), |t: f64| 0.5 * (std::f64::consts::TAU * t).sin());
    heading(&["Schedule", "Columns", "Time", "Over the constant problem"]);
    let mut constant = None;
    for (name, schedule) in [
        ("none", Schedule::new()),
        ("constant", Schedule::new().a(&half, |_| 0.0)),
        ("heaters", Schedule::new().b(model.b(), wave)),
        ("conductivity of the whole plate", Schedule::new().a(model.a(), wave)),
        ("conductivity of one half", Schedule::new().a(&half, wave)),
    ] {
        let (problem, mut columns) = (regulator(&model).schedule(&schedule), 0);
        let time = seconds(|| {
            let outcome = Solver::new().tolerance(1e-6).lqr(&problem, 1.0).unwrap();
            columns = outcome.converged().unwrap().report().columns;
        });
        println!(
            "| {name} | {columns} | {time:.2} s | {:.1}× |",
            time / *constant.get_or_insert(time)
        );
    }
}

/// Where the time of a large solve goes, beside what the machine can do.
pub fn phases() {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let on_all = |work: &(dyn Fn() + Sync)| {
        seconds(|| std::thread::scope(|scope| (0..threads).for_each(|_| drop(scope.spawn(work)))))
    };
    let (square, stream) = (noise::<f64>(768, 768), vec![1u64; 200_000_000]);
    let multiply = || {
        <DefaultBackend>::product(
            1.0,
            (&square).into(),
            (&square).into(),
            false,
            square.clone().view_mut(),
        )
    };
    let flops = threads as f64 * 2.0 * 768f64.powi(3) / on_all(&multiply);
    let read = || {
        std::thread::scope(|scope| {
            stream.chunks(stream.len() / threads).for_each(|part| {
                drop(scope.spawn(move || black_box(part.iter().fold(0, |all, x| all ^ x))))
            });
        });
    };
    let bandwidth = 8.0 * stream.len() as f64 / seconds(read);
    drop(stream);
    println!(
        "\n{threads} threads: {:.0} GFLOP/s in products, {:.1} GB/s from memory",
        flops / 1e9,
        bandwidth / 1e9
    );

    let model = models::heat(1000).unwrap();
    let result = Solver::new().lqr(&regulator(&model), 1.0).unwrap().converged().unwrap();
    let (report, n, width) =
        (result.report(), model.states() as f64, 2.0 * model.c().rows() as f64);
    let (timings, k) = (report.timings, report.columns as f64);
    let solver = <DefaultBackend>::sparse_solver(model.a().clone(), model.mass().cloned()).unwrap();
    let multiplications = solver.predicted_work().unwrap();
    let factor = solver.prepare(1.0.into(), Orientation::Plain).unwrap().bytes() as f64;
    let (factors, entries) =
        (report.factorizations as f64, model.mass().unwrap().nonzeros() as f64);
    // A solve reads its factor twice, and has four operations for each entry and column.
    let solves = 2.0 * (k / width).ceil();
    heading(&["Phase", "Time", "Share", "Limit of bandwidth", "Limit of arithmetic"]);
    let phases = [
        // Each level of the dissection reads the pattern at least once. E is factorised once.
        (
            "setup and mass matrix",
            timings.setup,
            4.0 * entries * n.log2() + factor,
            2.0 * multiplications,
        ),
        (
            "factorisations",
            timings.factorization,
            factors * factor,
            2.0 * factors * multiplications,
        ),
        ("shifted solves", timings.generation, 2.0 * solves * factor, k * factor / 2.0),
        // Each block passes five times over the basis so far, and six products have the block's width.
        (
            "orthogonalisation and projection",
            timings.orthogonalization,
            20.0 * n * k * k / width,
            6.0 * n * k * k,
        ),
    ];
    for (name, time, bytes, operations) in phases {
        let limits = format!("{:.2} s | {:.2} s", bytes / bandwidth, operations / flops);
        println!("| {name} | {time:.2} s | {:.0}% | {limits} |", 100.0 * time / timings.total);
    }
    println!(
        "\n{k} columns, and {factors} factorisations of {:.0} MB. The projected equation takes {:.2} s.",
        factor / 1e6,
        timings.small_equation
    );
}
