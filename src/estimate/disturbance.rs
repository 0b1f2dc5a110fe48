//! The projected equation solved again, from data that are disturbed at the level of their errors.

use std::sync::Arc;

use crate::Result;
use crate::flow::{Flow, SmallEquation};
use crate::linalg::matrix::{dot, norm};
use crate::linalg::{Dense, Extended, Matrix, Scalar};
use crate::pencil::Pencil;
use crate::riccati::{
    Adjoint, ExtendedFlow, Feedforward, Projection, Reduced, Reference, Sample, StandardForm,
    Trajectory, VaryingModel,
};

/// A product with A leaves so many ε of a typical rate, over √n, in an entry of H. Guards accuracy.
const PRODUCT_ROUNDING: f64 = 2.0;

/// That holds for rows of up to so many entries. The rounding of a longer sum grows with the root of
/// its length. Guards accuracy.
const SHORT_ROW: f64 = 32.0;

/// Two columns are parallel if they miss that by at most so many ε. Saves warnings.
const PARALLEL: f64 = 8.0;

/// The errors with which the projected data came about.
pub(crate) struct DataErrors {
    /// Whether the basis mixes the states. If not, an entry's error is relative to that entry.
    pub(super) mixed: bool,
    /// The relative error of a product, beyond the rounding of the scalar.
    pub(super) noise: f64,
    /// The relative error that this and the solves with E leave in H, and in the other data.
    operator: f64,
    pub(super) data: f64,
    /// The absolute error that a product with A leaves in an entry of H.
    product: f64,
    /// Whether H was made symmetric, which A may be only to rounding.
    symmetrised: bool,
    /// See [`Projection::input_lengths`].
    input_lengths: Vec<f64>,
    /// The data with their own errors, if nothing has rounded them on their way to the flow.
    pub(super) form: Option<Arc<StandardForm>>,
}

/// The terms of an `input`, each of so many columns, after `disturb` has had every column with its index. A column
/// that is a multiple of the same one in an earlier term stays so, since the two may cancel to switch an input off.
fn disturbed_alike<T: Scalar>(
    input: &Matrix<T>,
    inputs: usize,
    disturb: &mut dyn FnMut(&Matrix<T>, usize) -> Matrix<T>,
) -> Matrix<T> {
    let mut disturbed = Matrix::zeros(input.rows(), 0);
    for j in 0..input.columns() {
        let own = Matrix::from(input.column(j));
        let as_multiple = |earlier: usize| {
            let other = Matrix::from(input.column(earlier));
            let factor = dot(own.as_slice(), other.as_slice()) / other.norm().powi(2);
            let is_multiple = own.minus(&other.scaled(T::of(factor))).norm()
                <= PARALLEL * T::EPSILON * own.norm();
            is_multiple.then(|| Matrix::from(disturbed.column(earlier)).scaled(T::of(factor)))
        };
        let mut earlier = (0..j).filter(|it| inputs > 0 && it % inputs == j % inputs);
        let column = earlier.find_map(as_multiple).unwrap_or_else(|| disturb(&own, j));
        disturbed.append_columns(column.view());
    }
    disturbed
}

impl DataErrors {
    /// The errors of `projection`, on a basis that is the unit vectors if it is `complete`.
    pub fn of<T: Scalar>(
        pencil: &dyn Pencil<T>,
        projection: &Projection<'_, T>,
        complete: bool,
    ) -> Self {
        let of_basis = Self::of_basis(pencil, complete);
        Self {
            data: of_basis.data + projection.quadratic_noise(),
            input_lengths: projection.input_lengths.clone(),
            form: projection.equation.standard_form.clone(),
            ..of_basis
        }
    }

    /// The errors of any data on such a basis.
    pub fn of_basis<T: Scalar>(pencil: &dyn Pencil<T>, complete: bool) -> Self {
        let model = pencil.properties();
        let (mixed, noise) = (!(complete && model.given_matrix), model.product_noise);
        let states = model.states as f64;
        let lengthening = if model.dense { (states / SHORT_ROW).max(1.0) } else { 1.0 };
        let rate = model.typical_rate * (lengthening / states).sqrt();
        // In the inner product of E, H takes no solve, but a basis is orthonormal only so far.
        let (in_operator, in_data) = match pencil.inner_product().is_mass() || model.energy {
            true => (model.mass_norm_error, model.mass_norm_error + model.mass_error),
            false => (model.mass_error, model.mass_error),
        };
        Self {
            mixed,
            noise,
            operator: noise + in_operator,
            data: in_data,
            product: if mixed { PRODUCT_ROUNDING * (T::EPSILON + noise) * rate } else { 0.0 },
            symmetrised: model.self_adjoint,
            input_lengths: Vec::new(),
            form: None,
        }
    }

    /// Random errors of this relative `level`, for a `matrix` whose columns had these `lengths` before projection.
    fn errors_in<T: Scalar>(
        &self,
        matrix: &Matrix<T>,
        level: f64,
        lengths: &[f64],
        random: &mut fastrand::Rng,
    ) -> Matrix {
        let spread = |j: usize| match norm(matrix.column(j)) {
            own if own > 0.0 && self.mixed => {
                lengths.get(j).map_or(own, |whole| whole.max(own)) / (matrix.rows() as f64).sqrt()
            }
            _ => 0.0,
        };
        let spreads: Vec<f64> = (0..matrix.columns()).map(spread).collect();
        Matrix::from_fn(matrix.rows(), matrix.columns(), |i, j| {
            level * noise(random) * (matrix[(i, j)].wide().abs() + spreads[j])
        })
    }

    /// Random errors for the equation of `reduced`, and for the input of its gain.
    fn draw<T: Scalar>(
        &self,
        reduced: &Reduced<T>,
        random: &mut fastrand::Rng,
    ) -> (SmallEquation<f64>, Matrix) {
        let SmallEquation { a, c, b, z } = &reduced.equation;
        let mut errors_in = |matrix: &Matrix<T>, level: f64, lengths: &[f64]| {
            self.errors_in(matrix, level, lengths, random)
        };
        // In the working precision, disturbing an exact H stands for the rounding of the flow.
        let exact = reduced.extended.is_some()
            && !(self.mixed || self.symmetrised)
            && reduced.offset.max_abs() == 0.0;
        let data = T::EPSILON + self.data;
        let mut errors = SmallEquation {
            a: errors_in(a, self.operator + if exact { 0.0 } else { T::EPSILON }, &[]),
            c: errors_in(c, data, &[]),
            b: errors_in(b, data, &self.input_lengths),
            z: errors_in(z, data, &[]),
        };
        // The gain's input mixes the columns of B. Each is taken to lose as much of its length to
        // projection as the longest of B does.
        let longest = self.input_lengths.iter().copied().fold(0.0, f64::max);
        let shortening = longest / b.norm().max(f64::MIN_POSITIVE);
        let lengths: Vec<f64> = (0..reduced.input.columns())
            .map(|j| shortening * norm(reduced.input.column(j)))
            .collect();
        let input = errors_in(&reduced.input, data, &lengths);
        // A product with A rounds at the size of A, however slow the vector. That moves the slow modes'
        // rates and frequencies, and couples them.
        errors.a.as_mut_slice().iter_mut().for_each(|error| *error += self.product * noise(random));
        (errors, input)
    }

    /// `matrix` with [errors](Self::errors_in) of this `level`, and with absolute ones of the size `product`.
    fn with_errors<T: Scalar>(
        &self,
        matrix: &Matrix<T>,
        [level, product]: [f64; 2],
        lengths: &[f64],
        random: &mut fastrand::Rng,
    ) -> Matrix<T> {
        let mut sum = self.errors_in(matrix, level, lengths, random);
        sum.as_mut_slice().iter_mut().for_each(|it| *it += product * noise(random));
        sum.add_scaled(1.0, &matrix.cast());
        sum.cast()
    }

    /// A projected operator with random errors. A product with it rounds by this `share` of one with A.
    pub fn disturbed_operator<T: Scalar>(
        &self,
        operator: &Matrix<T>,
        share: f64,
        random: &mut fastrand::Rng,
    ) -> Matrix<T> {
        self.with_errors(operator, [T::EPSILON + self.operator, self.product * share], &[], random)
    }

    /// A projected factor with random errors. Its columns had these `lengths`, if they lie partly outside the basis.
    pub fn disturbed_factor<T: Scalar>(
        &self,
        factor: &Matrix<T>,
        lengths: &[f64],
        random: &mut fastrand::Rng,
    ) -> Matrix<T> {
        self.with_errors(factor, [T::EPSILON + self.data, 0.0], lengths, random)
    }

    /// A copy of `model` with random errors in all its terms, which differ with the `draw`.
    pub fn disturbed_terms<T: Scalar>(
        &self,
        model: &VaryingModel<T>,
        draw: u64,
    ) -> VaryingModel<T> {
        let random = &mut fastrand::Rng::with_seed(33 + draw);
        let largest = model.a.iter().map(Matrix::norm).fold(f64::MIN_POSITIVE, f64::max);
        VaryingModel {
            a: model
                .a
                .iter()
                .map(|it| self.disturbed_operator(it, it.norm() / largest, random))
                .collect(),
            mass: model.mass.iter().map(|it| self.disturbed_operator(it, 0.0, random)).collect(),
            forcing: self.disturbed_factor(&model.forcing, &[], random),
            input: disturbed_alike(&model.input, model.variation.inputs(), &mut |it, first| {
                self.disturbed_factor(
                    it,
                    self.input_lengths.get(first..).unwrap_or_default(),
                    random,
                )
            }),
            initial: self.disturbed_factor(&model.initial, &[], random),
            ..model.clone()
        }
    }

    /// A disturbed copy of the equation of `reduced`, if that is solved in double-double arithmetic.
    fn draw_extended<T: Scalar>(
        &self,
        reduced: &Reduced<T>,
        random: &mut fastrand::Rng,
    ) -> Result<Option<SmallEquation<Extended>>> {
        match &self.form {
            _ if reduced.extended.is_none() => Ok(None),
            Some(form) => form.disturbed(&mut || noise(random)).map(Some),
            None => Ok(Some(disturbed(&reduced.equation, &self.draw(reduced, random).0, 1.0))),
        }
    }

    /// The steady state of `solution` for disturbed data, to this `accuracy`.
    pub(super) fn equilibrium<T: Scalar>(
        &self,
        solution: &Trajectory<T>,
        seed: u64,
        accuracy: f64,
    ) -> Result<Sample<T>> {
        let (reduced, mut random) = (&solution.reduced, fastrand::Rng::with_seed(seed));
        let guess = Some(&solution.last().y);
        if let Some(equation) = self.draw_extended(reduced, &mut random)? {
            return reduced.equilibrium((Dense::extended(), &equation), guess, accuracy);
        }
        let errors = self.draw(reduced, &mut random).0;
        // The factor on time scales B, and so the gain, by its root.
        let speed = 1.0 + random.f64();
        let gain_map = reduced.gain_map.clone().scaled(T::of(speed.sqrt().recip()));
        let equation = disturbed(&reduced.equation, &errors, speed);
        Reduced { gain_map, ..reduced.clone() }.equilibrium(
            (reduced.dense, &equation),
            guess,
            accuracy,
        )
    }

    /// The `feedforward` of `reduced` at the output times, for disturbed data.
    pub(super) fn feedforward<T: Scalar>(
        &self,
        feedforward: &Feedforward<T>,
        reduced: &Reduced<T>,
        seed: u64,
    ) -> Result<Vec<Adjoint<T>>> {
        let (Reference { source, terms }, mut random) =
            (&feedforward.reference, fastrand::Rng::with_seed(seed));
        let source =
            sum(source, &self.errors_in(source, T::EPSILON + self.data, &[], &mut random), 1.0);
        let feedforward = Feedforward::new(Reference { source, terms: terms.clone() });
        if let Some(equation) = self.draw_extended(reduced, &mut random)? {
            return feedforward.disturbed(reduced, (Dense::extended(), &equation));
        }
        let equation = disturbed(&reduced.equation, &self.draw(reduced, &mut random).0, 1.0);
        feedforward.disturbed(reduced, (reduced.dense, &equation))
    }

    /// The `solution` at 0 and at `times` for disturbed data. Without values it holds only gains.
    pub(super) fn solve<T: Scalar>(
        &self,
        solution: &Trajectory<T>,
        seed: u64,
        times: &[f64],
        with_values: bool,
    ) -> Result<Vec<Sample<T>>> {
        let (reduced, mut random) = (&solution.reduced, fastrand::Rng::with_seed(seed));
        let (dense, end, mut samples) = (reduced.dense, times[times.len() - 1], Vec::new());
        let mut keep = |sample: Sample<T>| {
            samples.push(if with_values {
                sample
            } else {
                Sample { y: Matrix::default(), ..sample }
            });
        };
        if let Some(equation) = self.draw_extended(reduced, &mut random)? {
            let times = [&[0.0], times].concat();
            ExtendedFlow::finer(reduced, equation, end)?.sample(
                &times,
                &mut |_, _| (),
                &mut keep,
            )?;
            return Ok(samples);
        }
        let (errors, input_errors) = self.draw(reduced, &mut random);
        // Errors of about one unit in the last place are rounded to whole units, and those often cancel
        // exactly. In another unit of time, the entries round anew.
        let speed = 1.0 + random.f64();
        let (equation, input) =
            (disturbed(&reduced.equation, &errors, speed), sum(&reduced.input, &input_errors, 1.0));
        let mut true_times = [0.0].iter().chain(times);
        let mut record = |_: f64, y: &Matrix<T>| {
            let mut gain = reduced.offset.clone();
            dense.add_mul(&mut gain, 1.0, y, &input);
            keep(Sample { time: *true_times.next().unwrap_or(&end), y: y.clone(), gain });
        };
        record(0.0, &dense.outer(&equation.z));
        let times: Vec<f64> = times.iter().map(|time| time / speed).collect();
        let mut flow = Flow::finer(dense, &equation, solution.flow.integrator(), end / speed)?;
        flow.start(&equation.z, &times, &mut |_, _| (), &mut record)?;
        Ok(samples)
    }
}

/// Of either sign, and from half the full size, so that no entry is spared by chance.
fn noise(random: &mut fastrand::Rng) -> f64 {
    (1.0 + random.f64()) / 2.0 * if random.bool() { 1.0 } else { -1.0 }
}

/// `factor` (`matrix` + `errors`)
fn sum<T: Scalar, U: Scalar>(matrix: &Matrix<T>, errors: &Matrix, factor: f64) -> Matrix<U> {
    let entry = |i, j| U::of(factor * matrix[(i, j)].wide()) + U::of(factor * errors[(i, j)]);
    Matrix::from_fn(matrix.rows(), matrix.columns(), entry)
}

/// `equation` with its `errors`, running `speed` times as fast.
fn disturbed<T: Scalar, U: Scalar>(
    equation: &SmallEquation<T>,
    errors: &SmallEquation<f64>,
    speed: f64,
) -> SmallEquation<U> {
    SmallEquation {
        a: sum(&equation.a, &errors.a, speed),
        c: sum(&equation.c, &errors.c, speed.sqrt()),
        b: sum(&equation.b, &errors.b, speed.sqrt()),
        z: sum(&equation.z, &errors.z, 1.0),
    }
}
