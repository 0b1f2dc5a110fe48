//! Variables that look like part of the model.

use krylov_dre::io::{Matrices, ModelFiles, Purpose};
use krylov_dre::{Matrix, Result};

use super::{assert_refused, assert_warns};

const PLANT: &str = "A=-1 1;0 -2|B=1 0;0 2|C=1 0";

/// The file in Octave's text format for a list such as `A=1 0;0 1|sys={2}|B=1|C=1`, where the number
/// in braces counts the fields that follow.
pub fn saved(variables: &str) -> String {
    let variable = |entry: &str| {
        let (name, value) = entry.split_once('=').unwrap();
        match value.strip_prefix('{').and_then(|it| it.strip_suffix('}')) {
            Some(count) => format!("# name: {name}\n# type: scalar struct\n# length: {count}\n"),
            None => format!("# name: {name}\n# type: matrix\n{}\n", value.replace(';', "\n")),
        }
    };
    variables.split('|').map(variable).collect()
}

fn read(variables: &str, purpose: Purpose, ignored: &[&str]) -> Result<Matrices> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, saved(variables)).unwrap();
    ignored
        .iter()
        .fold(ModelFiles::open(&file)?, |files, name| files.ignore(name))
        .read_for(purpose)
}

fn regulator(more: &str) -> Result<Matrices> {
    read(&format!("{PLANT}|{more}"), Purpose::Lqr, &[])
}

#[test]
fn whatever_is_guessed_or_left_out_gets_a_warning_that_ignoring_it_ends() {
    for (more, name, is_used, phrase) in [
        ("r=2 0;0 2", "R", true, "r) is taken for R"),
        ("z=1;2", "Z", true, "z) is taken for Z"),
        ("e=-1;-2", "E", false, "is 2 × 1, but E must be 2 × 2"),
        ("r=1 2", "R", false, "is 1 × 2, but R must be 2 × 2"),
        ("Q=3 0;0 0", "Q", true, "counts twice"),
        ("Q=3", "Q", true, "multiple of the identity"),
        ("M=1 0;0 2", "E", false, "give it as --E"),
        ("Qu=5", "R", false, "give it as --R"),
        ("R_u=5 0;0 5", "R", false, "give it as --R"),
        ("Qlqr=5 0;0 5", "Q", false, "give it as --Q or --QF"),
        ("matE=2 0;0 1", "E", false, "give it as --E"),
        ("Ts=0.1", "Ts", false, "discrete time"),
        ("n=2", "N", false, "--ignore n"),
    ] {
        let model = regulator(more).unwrap();
        assert_warns(&model, &[phrase]);
        assert_eq!(model.get(name).is_some(), is_used, "{more}");
        let (variable, _) = more.split_once('=').unwrap();
        let quiet = read(&format!("{PLANT}|{more}"), Purpose::Lqr, &[variable]).unwrap();
        assert!(quiet.warnings().is_empty() && quiet.get(name).is_none(), "{more}");
    }
    assert_warns(&regulator("R=2|D=0|QF=1 2|Q=0 0;0 1|M=5|Ts=0").unwrap(), &[]);
    assert_warns(&read("a=-1 1;0 -2|b=1;2|c=1 0|r=2", Purpose::Lqr, &[]).unwrap(), &[]);
}

#[test]
fn b_stands_in_for_a_lower_case_g_that_cannot_be_the_noise_input() {
    let model = read(&format!("{PLANT}|g=0;0;-9.81"), Purpose::Kalman, &[]).unwrap();
    assert!(model.get("B").is_some() && model.get("G").is_none());
    assert_warns(&model, &["--ignore g"]);
}

#[test]
fn a_lower_case_variable_outside_the_models_struct_is_a_guess() {
    let model = read("sys={3}|a=-1 1;0 -2|b=1;2|c=1 0|r=2", Purpose::Lqr, &[]).unwrap();
    assert_warns(&model, &["--ignore r"]);
}

#[test]
fn a_structure_is_found_beside_a_scalar_a_and_its_damping_is_never_lost_in_silence() {
    let structure = |more: &str| {
        read(&format!("M=1 0;0 2|K=2 -1;-1 2|B=1;2|C=1 0|{more}"), Purpose::Lqr, &[]).unwrap()
    };
    let named = structure("damping=1 0;0 1|a=0.3");
    assert_eq!(
        (named.dense("damping").unwrap(), named.get("A")),
        (Some(Matrix::identity(2)), None)
    );
    for name in ["Cd", "Damp", "rayleigh_damping"] {
        assert_warns(&structure(&format!("{name}=1 0;0 1")), &["give it as --damping"]);
    }
    let square = |more: &str| {
        read(&format!("M=1 0;0 2|K=2 -1;-1 2|B=1;2|C=3 0;0 3{more}"), Purpose::Lqr, &[]).unwrap()
    };
    assert_warns(&square(""), &["so there is no damping"]);
    assert_warns(&square("|D=1 0;0 1"), &[]);
}

#[test]
fn ignoring_a_lower_case_name_keeps_its_capital_and_a_name_that_is_absent_is_said_to_be() {
    let model = read(&format!("{PLANT}|n=2|N=0.1 0;0 0"), Purpose::Lqr, &["n", "F"]).unwrap();
    assert!(model.get("N").is_some());
    assert_warns(&model, &["no F to ignore"]);
}

#[test]
fn a_square_r_or_n_of_the_states_is_passed_over_and_other_misfits_are_refused() {
    let single = "A=-1 1;0 -2|B=1;2|C=1 0";
    let model = read(&format!("{single}|R=1 0;1 1|N=1 0;0 1"), Purpose::Lqr, &[]).unwrap();
    assert!(model.get("R").or(model.get("N")).is_none());
    assert_warns(&model, &["--ignore R", "--ignore N"]);
    for more in ["E=2.1e11", "D=3", "R=1 2 3", "Z=1 2", "r=2"] {
        assert_refused(regulator(more), &[&format!("add --ignore {}", &more[..1])]);
    }
}

#[test]
fn a_model_that_is_more_than_its_matrices_is_refused_by_name() {
    for (more, cause, ignored) in [
        ("Ts=-1|n=0", "discrete time", "Ts"),
        ("LTV=1|n=0", "vary in time", "LTV"),
        ("U=1;0|V=0;1", "A + U Vᵀ", "U"),
    ] {
        let variables = format!("eqn={{6}}|{PLANT}|{more}|haveUV=1");
        assert_refused(read(&variables, Purpose::Lqr, &[]), &[cause]);
        assert!(read(&variables, Purpose::Lqr, &[ignored]).is_ok());
    }
}

#[test]
fn the_weights_of_mess_keep_their_meaning() {
    let mess = |more: &str, purpose| read(&format!("eqn={{5}}|{PLANT}|{more}"), purpose, &[]);
    let model = mess("Rinv=2 1;1 1|Q=9", Purpose::Lqr).unwrap();
    assert_eq!(model.dense("R").unwrap(), Some(Matrix::from_rows(&[[1.0, -1.0], [-1.0, 2.0]])));
    assert_eq!(
        (model.dense("C").unwrap(), model.get("Q")),
        (Some(Matrix::from_rows(&[[3.0, 0.0]])), None)
    );
    assert_warns(&mess("Rinv=2 1;1 1|R=5", Purpose::Lqr).unwrap(), &["Rinv) is not used"]);
    assert_refused(mess("Rinv=1 1;1 1|R2=5", Purpose::Lqr), &["no inverse"]);
    assert_warns(&mess("haveE=0|E_=2 0;0 1", Purpose::Lqr).unwrap(), &["--ignore E"]);
    let advice =
        |name, noise| format!("{name}) is not used; if it is the intensity of the {noise}");
    let (weights, crossed) =
        ("Q=9|R=2 0;0 2", [advice("Q", "measurement"), advice("R", "process")]);
    assert_warns(&mess(weights, Purpose::Kalman).unwrap(), &[&crossed[0], &crossed[1]]);
    let plain = read(&format!("{PLANT}|{weights}"), Purpose::Kalman, &[]).unwrap();
    assert_warns(&plain, &[&advice("Q", "process"), &advice("R", "measurement")]);
}

#[test]
fn the_further_matrices_of_suitesparse_join_its_principal_one() {
    let problem = |last: &str| {
        let variables =
            format!("Problem={{3}}|A=-1 1;0 -2|b=5;5|aux={{3}}|B=1;2|C=1 0|{last}=2 0;0 1");
        read(&variables, Purpose::Lqr, &[])
    };
    let model = problem("E").unwrap();
    assert!(["B", "C", "E"].iter().all(|name| model.origin(name).unwrap().contains(".aux.")));
    assert_warns(&model, &["Problem.b"]);
    assert_refused(problem("M"), &["may be a stiffness"]);
}
