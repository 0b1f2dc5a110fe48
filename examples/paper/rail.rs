//! The optimal cooling of a steel profile: M ẋ = A x + B u, y = C x.

use krylov_dre::backends::DefaultBackend;
use krylov_dre::io::ModelFiles;
use krylov_dre::paper::StandardForm;
use krylov_dre::{Controller, DenseKernels, Equation, Lqr, Matrix, Result, SparseMatrix, System};

use crate::{Options, reference_solver};

pub struct Rail {
    a: SparseMatrix,
    mass: SparseMatrix,
    b: Matrix,
    c: Matrix,
}

impl Rail {
    pub fn load(options: &Options, states: usize) -> Result<Self> {
        let files = ModelFiles::open(options.models.join(format!("rail{states}")))?;
        let model = files.read(&["A", "E", "B", "C"])?;
        Ok(Self {
            a: model.require("A")?.clone(),
            mass: model.require("E")?.clone(),
            b: model.require("B")?.to_dense(),
            c: model.require("C")?.to_dense(),
        })
    }

    /// Runs `work` on the equation with the coefficient (M⁻¹A)ᵀ.
    pub fn with_equation<R>(&self, work: impl FnOnce(&Equation<'_>) -> Result<R>) -> Result<R> {
        let solves = <DefaultBackend>::sparse_solver(self.a.clone(), Some(self.mass.clone()))?;
        let form = StandardForm::new(&self.a, &self.mass, &*solves)?;
        work(&form.equation(&self.b, &self.c)?)
    }

    /// The solution up to `horizon`, checked at the ends of so many equal `intervals`.
    pub fn reference(&self, horizon: f64, intervals: usize) -> Result<Reference> {
        let problem = Lqr::new(System::new(&self.a).mass(&self.mass), &self.b, &self.c);
        Ok(Reference(reference_solver().outputs(intervals).lqr(&problem, horizon)?.converged()?))
    }
}

pub struct Reference(Controller);

impl Reference {
    /// A factor of X(`time`), whose columns are not orthogonal, and the norm of X(`time`).
    pub fn at(&self, time: f64) -> Result<(Matrix, f64)> {
        let cost = self.0.cost_to_go(self.0.horizon() - time)?;
        Ok((cost.factor()?, cost.norm()?))
    }
}
