//! NumPy's arrays in and out, through the buffer protocol and the array interface.

use pyo3::buffer::{Element, PyBuffer};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;
use riemsolve::Block;

/// The items of a C-contiguous buffer.
pub fn items<T: Element>(buffer: &PyBuffer<T>) -> PyResult<&[T]> {
    if !buffer.is_c_contiguous() {
        return Err(PyValueError::new_err("an array is not contiguous"));
    } else if buffer.item_count() == 0 {
        return Ok(&[]);
    }
    // SAFETY: the buffer keeps its aligned items in place while it is held. As in NumPy's own routines, the
    // caller must not write to them meanwhile.
    Ok(unsafe { std::slice::from_raw_parts(buffer.buf_ptr().cast(), buffer.item_count()) })
}

/// A copy of a two-dimensional array of floats; a complex one comes as its real form.
pub struct Given(pub Block);

impl<'py> FromPyObject<'_, 'py> for Given {
    type Error = PyErr;

    fn extract(array: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let buffer = PyBuffer::<f64>::get(&array)?;
        let (entries, block) = (items(&buffer)?, |rows, cols, entry: &dyn Fn(usize, usize) -> f64| {
            Self(Block::from_fn(rows, cols, entry))
        });
        match *buffer.shape() {
            [rows, cols] => Block::from_row_major(rows, cols, entries)
                .map(Self)
                .map_err(|error| PyValueError::new_err(error.to_string())),
            [rows, cols, 2] => Ok(block(2 * rows, cols, &|i, j| entries[2 * (i / 2 * cols + j) + i % 2])),
            _ => Err(PyValueError::new_err("a block must have two dimensions")),
        }
    }
}

/// A block that `numpy.asarray` takes without a copy, and keeps alive.
#[pyclass(module = "riemsolve._core")]
pub struct Array {
    block: Block,
    complex: bool,
}

impl Array {
    /// A `complex` block is given in its real form.
    pub fn new(mut block: Block, complex: bool) -> Self {
        let cols = block.cols();
        if complex && cols > 0 {
            let mut parts = vec![0.0; 2 * cols];
            for row in block.as_mut_slice().chunks_exact_mut(2 * cols) {
                parts.copy_from_slice(row);
                (0..2 * cols).for_each(|at| row[at] = parts[at % 2 * cols + at / 2]);
            }
        }
        Self { block, complex }
    }
}

#[pymethods]
impl Array {
    #[getter]
    fn __array_interface__<'py>(&mut self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let (interface, order) = (PyDict::new(py), if cfg!(target_endian = "little") { '<' } else { '>' });
        let (rows, kind) =
            if self.complex { (self.block.rows() / 2, "c16") } else { (self.block.rows(), "f8") };
        interface.set_item("version", 3)?;
        interface.set_item("shape", (rows, self.block.cols()))?;
        interface.set_item("typestr", format!("{order}{kind}"))?;
        interface.set_item("data", (self.block.as_mut_slice().as_mut_ptr().expose_provenance(), false))?;
        Ok(interface)
    }
}
