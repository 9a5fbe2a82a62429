//! Pencils that are not Hermitian.

use crate::arrays::Array;
use crate::operands::{Attached, Described};
use crate::request::{Call, named};
use crate::results::Run;
use pyo3::prelude::*;
use riemsolve::{Complex64, Edge, GeneralEigs};

/// An order of the values as ARPACK has it, by the magnitude or a part of an image.
#[derive(FromPyObject, Clone, Copy)]
#[pyo3(from_item_all)]
struct Order {
    /// The image is λ, or else 1 / (λ − σ), or its real or imaginary part as an operator: 'λ', 'σ', 'r' or 'i'.
    image: char,
    shift: (f64, f64),
    /// 'M', 'R', 'I', or 'A' for the absolute imaginary part.
    measure: char,
    is_largest: bool,
}

impl Order {
    fn rank(self, value: Complex64) -> f64 {
        let shift = Complex64::new(self.shift.0, self.shift.1);
        let [own, mirrored] = [shift, shift.conj()].map(|shift| (value - shift).finv());
        let image = match self.image {
            'σ' => own,
            'r' => 0.5 * (own + mirrored),
            'i' => -0.5 * Complex64::I * (own - mirrored),
            _ => value,
        };
        let size = match self.measure {
            'R' => image.re,
            'I' => image.im,
            'A' => image.im.abs(),
            _ => image.norm(),
        };
        if self.is_largest { -size } else { size }
    }
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Question<'py> {
    k: usize,
    damping: Option<Described<'py>>,
    adjoint: Option<Described<'py>>,
    edge: Option<String>,
    target: Option<(f64, f64)>,
    order: Option<Order>,
    left: bool,
}

#[derive(IntoPyObject)]
pub struct Found {
    values: Vec<[f64; 2]>,
    errors: Vec<f64>,
    residuals: Vec<f64>,
    conditions: Vec<f64>,
    vectors: Array,
    left: Option<Array>,
    run: Run,
}

#[pyfunction]
pub fn general<'py>(
    a: Described<'py>,
    question: Question<'py>,
    options: &Bound<'py, PyAny>,
) -> PyResult<Found> {
    let (mut session, mut call) = Call::new(a, options)?;
    let Question { k, damping, adjoint, edge, target, order, left } = question;
    let [damping, adjoint] =
        [damping, adjoint].map(|given| given.map(|given| given.take(&mut session)).transpose());
    let (others, edge) =
        ([damping?, adjoint?], edge.map(|name| named("which", &name, Edge::NAMES)).transpose()?);
    let pairs = session.run(move |bridge| {
        let others = others.each_ref().map(|given| Some(Attached(given.as_ref()?, bridge)));
        let ranking = order.map(|order| move |value| order.rank(value));
        call.finish(bridge, |a, request| {
            // A new binding, which may borrow the above.
            let mut request = request;
            [request.damping, request.adjoint] =
                others.each_ref().map(|given| given.as_ref().map(|given| given as _));
            (request.edge, request.target) = (edge, target.map(|(re, im)| Complex64::new(re, im)));
            (request.ranking, request.left_vectors) = (ranking.as_ref().map(|ranking| ranking as _), left);
            GeneralEigs::new(a, k).request(request).solve()
        })
    })?;
    Ok(Found {
        values: pairs.values.iter().map(|value| [value.re, value.im]).collect(),
        errors: pairs.errors,
        residuals: pairs.residuals,
        conditions: pairs.conditions,
        vectors: Array::new(pairs.vectors.into_real_form(), true),
        left: pairs.left.map(|left| Array::new(left.into_real_form(), true)),
        run: Run::new(pairs.status, pairs.report),
    })
}
