//! The benchmarks. docs/performance.md has their commands and results.
//!
//! Without a report's name, criterion runs every workload on each backend and scalar.

mod reports;
mod workloads;

use criterion::Criterion;

fn main() {
    let asked = |name: &str| std::env::args().any(|argument| argument == name);
    let reports: [(&str, fn()); 9] = [
        ("backends", reports::backends),
        ("solvers", reports::linear_solvers),
        ("accuracy", reports::accuracy),
        ("scale", reports::scale),
        ("kinds", reports::kinds),
        ("others", reports::others),
        ("nonsymmetric", reports::nonsymmetric),
        ("schedules", reports::schedules),
        ("phases", reports::phases),
    ];
    let chosen: Vec<_> = reports.iter().filter(|(name, _)| asked(name)).collect();
    if !chosen.is_empty() {
        return chosen.iter().for_each(|(_, report)| report());
    }
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    for (backend, workloads) in workloads::on_every_backend() {
        for (name, mut work) in workloads {
            criterion
                .bench_function(&format!("{name}/{backend}"), |bencher| bencher.iter(&mut work));
        }
    }
    criterion.final_summary();
}
