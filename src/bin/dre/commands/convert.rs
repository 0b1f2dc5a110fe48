//! `dre convert`

use std::path::PathBuf;

use clap::Args;
use krylov_dre::io::{self, Destination};

use crate::failure::Failure;

#[derive(Args)]
pub struct Convert {
    /// A result file
    result: PathBuf,
    /// The new file: .npz for NumPy, or .mat for MATLAB and Octave
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Keep factored gains factored [default: expand them to the full array K]
    #[arg(long)]
    factored: bool,
}

pub fn convert(convert: &Convert) -> Result<(), Failure> {
    let destination = Destination::new(&convert.out).map_err(Failure::refused)?;
    let result = io::load(&convert.result).map_err(Failure::refused)?;
    Ok(result.save(&destination.factored(convert.factored))?)
}
