//! The matrices of each problem, and their flags. The comments on fields are the text of `--help`.

use std::path::PathBuf;

use clap::Args;

/// Where a command finds its matrices.
#[derive(Args)]
pub struct Source<F: MatrixFiles> {
    /// A folder of matrices, a .mat or .npz file, or the common start of the files' names
    #[arg(required_unless_present_any = ["a", "m"])]
    pub model: Option<PathBuf>,
    /// Treat these variables or files of the model as absent, as in E,Q,R
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    pub ignore: Vec<String>,
    #[command(flatten)]
    pub files: F,
    #[command(flatten)]
    pub structure: StructureFiles,
}

#[derive(Args)]
#[command(next_help_heading = "Second order, M q'' + D q' + K q = B u, in place of A and E")]
pub struct StructureFiles {
    /// Mass
    #[arg(long = "M", value_name = "FILE")]
    pub m: Option<PathBuf>,
    /// Stiffness
    #[arg(long = "K", value_name = "FILE")]
    pub k: Option<PathBuf>,
    /// Damping [default: the model's square D or E, or 0]
    #[arg(long, value_name = "FILE")]
    pub damping: Option<PathBuf>,
    /// Outputs of the velocities, in y = C q + Cv q' [default: 0]
    #[arg(long = "Cv", value_name = "FILE")]
    pub cv: Option<PathBuf>,
}

/// The matrices that a command reads, each with the file that its flag names.
pub trait MatrixFiles: Args {
    fn each(&self) -> Vec<(&'static str, Option<&PathBuf>)>;
}

macro_rules! matrix_files {
    ($type:ident { $($field:ident $name:literal $help:literal $(or $alias:literal)?,)* }) => {
        #[derive(Args)]
        #[command(next_help_heading = "Matrices, each in place of the model's")]
        pub struct $type {
            $(
                #[arg(long = $name, value_name = "FILE", help = $help $(, alias = $alias)?)]
                $field: Option<PathBuf>,
            )*
        }

        impl MatrixFiles for $type {
            fn each(&self) -> Vec<(&'static str, Option<&PathBuf>)> {
                vec![$(($name, self.$field.as_ref())),*]
            }
        }
    };
}

matrix_files!(RegulatorFiles {
    a "A" "Dynamics, n × n",
    b "B" "Inputs, n × m",
    c "C" "Outputs, p × n; may be left out where Q is given",
    d "D" "Feedthrough, p × m [default: 0]",
    e "E" "Mass, n × n; may be singular [default: I]",
    r "R" "Weight of the inputs: m × m, its diagonal, or a scalar [default: I]",
    z "Z" "Factor of the terminal weight, with n rows [default: 0]",
    q "Q" "Weight of the states: n × n, its diagonal, or a scalar [default: 0]",
    n "N" "Cross weight, n × m [default: 0]",
    qf "QF" "Terminal weight, in the same forms [default: 0]" or "Qf",
});

matrix_files!(EquationFiles {
    a "A" "Coefficient, n × n",
    c "C" "Factor of the constant term, n × p; may be left out where Z is given",
    e "E" "Mass, n × n; may be singular [default: I]",
    z "Z" "Factor of the initial value, with n rows [default: 0]",
    b "B" "Factor of S = B Bᵀ, n × m",
    s "S" "Symmetric positive semidefinite, n × n [default: B Bᵀ, or 0]",
});

matrix_files!(NonsymmetricFiles {
    a "A" "Left coefficient, n × n",
    d "D" "Right coefficient, m × m",
    c "C" "Left factor of the constant term C Gᵀ, n × p; may be left out with G where Z and Y are given",
    g "G" "Its right factor, m × p",
    u "U" "Left factor in the quadratic term X U Wᵀ X, m × q [default: 0]",
    w "W" "Its right factor, n × q [default: 0]",
    z "Z" "Left factor of the initial value Z Yᵀ, n × r [default: 0]",
    y "Y" "Its right factor, m × r [default: 0]",
});

matrix_files!(FilterFiles {
    a "A" "Dynamics, n × n",
    c "C" "Measurements, p × n",
    g "G" "Input of the process noise, n × q [default: the model's B]",
    e "E" "Mass, n × n; may be singular [default: I]",
    w "W" "Intensity of the process noise, q × q [default: I]",
    v "V" "Intensity of the measurement noise, p × p [default: I]",
    z "Z" "Factor of the initial covariance, with n rows [default: 0]",
    p0 "P0" "Initial covariance in full, n × n [default: 0]",
});

matrix_files!(NoiseFiles {
    g "G" "Input of the process noise, n × q [default: B]",
    cm "Cm" "Measurements, with n columns [default: the outputs C x + D u]",
    w "W" "Intensity of the process noise, q × q [default: I]",
    v "V" "Intensity of the measurement noise [default: I]",
    p0 "P0" "Covariance of the initial state, n × n [default: 0]",
});
