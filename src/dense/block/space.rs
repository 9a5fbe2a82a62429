//! Where the rows of tall blocks live, and how sums over them are taken.
//!
//! The tasks' sums are added in order. Across ranks, a sum ends in an all-reduce.

use crate::parallel::in_parallel;
use crate::{Error, ErrorKind, Result};
use bytemuck::Pod;
use std::ops::Range;
use std::sync::Arc;

/// What the solvers need from a message-passing library. Every rank makes the same calls, in
/// the same order.
pub(crate) trait Comm: Send + Sync {
    #[cfg(feature = "mpi")]
    fn rank(&self) -> usize;
    fn sum(&self, values: &mut [f64]);
    fn max(&self, values: &mut [f64]);
    /// Sends `messages[r]` to rank r, and returns what each rank sent here.
    fn all_to_all(&self, messages: &[&[u8]]) -> Vec<Vec<u8>>;
    /// Exchanges one message with each listed neighbour, and runs `meanwhile` while they travel.
    fn exchange(
        &self,
        sends: &[(usize, &[u8])],
        receives: Vec<(usize, &mut [u8])>,
        meanwhile: &mut dyn FnMut(),
    );
}

/// The rows of a problem: all in this process, or in consecutive shares over ranks.
#[derive(Clone)]
pub(crate) struct Space {
    comm: Option<Arc<dyn Comm>>,
    rank: usize,
    /// Each rank's first row, then the total.
    starts: Arc<[usize]>,
}

/// How rows are shared out, given their number.
pub(crate) type Share<'a> = &'a dyn Fn(usize) -> Space;

impl Space {
    pub(crate) fn serial(rows: usize) -> Self {
        Self { comm: None, rank: 0, starts: Arc::new([0, rows]) }
    }

    /// A space with no rows on the `ranks` ranks of `comm`.
    #[cfg(feature = "mpi")]
    pub(crate) fn spread(comm: Arc<dyn Comm>, ranks: usize) -> Self {
        Self { rank: comm.rank(), comm: (ranks > 1).then_some(comm), starts: vec![0; ranks + 1].into() }
    }

    /// Another space on the same ranks, in which this one holds `rows` rows. Collective.
    pub(crate) fn with_rows(&self, rows: usize) -> Self {
        let mut counts = vec![0.0; self.ranks() + 1];
        counts[self.rank() + 1] = rows as f64;
        self.sum_over_ranks(&mut counts);
        let starts = counts.iter().scan(0, |total, &count| {
            *total += count as usize;
            Some(*total)
        });
        self.with_starts(starts.collect())
    }

    /// Another space on the same ranks, given each rank's first row and then the total.
    pub(crate) fn with_starts(&self, starts: Vec<usize>) -> Self {
        Self { comm: self.comm.clone(), rank: self.rank, starts: starts.into() }
    }

    /// So many rows, shared out in the same proportions.
    #[cfg(feature = "mpi")]
    pub(crate) fn in_proportion(&self, rows: usize) -> Self {
        let start = |&start: &usize| (start as u128 * rows as u128 / self.global().max(1) as u128) as usize;
        self.with_starts(self.starts[..self.ranks()].iter().map(start).chain([rows]).collect())
    }

    /// The same shares, with two rows for each.
    pub(crate) fn doubled(&self) -> Self {
        self.with_starts(self.starts.iter().map(|start| 2 * start).collect())
    }

    pub(crate) fn comm(&self) -> Option<&dyn Comm> {
        self.comm.as_deref()
    }

    /// The power of two under a quantile of all ranks' positive, finite `values`. Collective.
    pub(crate) fn quantile(&self, values: &mut dyn Iterator<Item = f64>, share: f64) -> Option<f64> {
        const MANTISSA_BITS: u32 = f64::MANTISSA_DIGITS - 1;
        let mut counts = vec![0.0; 2048];
        for value in values.filter(|value| value.is_normal()) {
            counts[(value.abs().to_bits() >> MANTISSA_BITS) as usize] += 1.0;
        }
        self.sum_over_ranks(&mut counts);
        let mut left = share * counts.iter().sum::<f64>();
        let exponent = counts.iter().position(|count| {
            left -= count;
            left < 0.0
        })?;
        Some(f64::from_bits((exponent as u64) << MANTISSA_BITS))
    }

    pub(crate) fn is_distributed(&self) -> bool {
        self.comm.is_some()
    }

    #[inline]
    pub(crate) fn rank(&self) -> usize {
        self.rank
    }

    pub(crate) fn ranks(&self) -> usize {
        self.starts.len() - 1
    }

    pub(crate) fn starts(&self) -> &[usize] {
        &self.starts
    }

    /// The global indices of this rank's rows.
    #[inline]
    pub(crate) fn range(&self) -> Range<usize> {
        self.starts[self.rank()]..self.starts[self.rank() + 1]
    }

    pub(crate) fn offset(&self) -> usize {
        self.range().start
    }

    pub(crate) fn local(&self) -> usize {
        self.range().len()
    }

    pub(crate) fn global(&self) -> usize {
        self.starts[self.ranks()]
    }

    /// The rank that holds a row.
    pub(crate) fn owner(&self, row: usize) -> usize {
        self.starts.partition_point(|&start| start <= row) - 1
    }

    pub(crate) fn sum_over_ranks(&self, values: &mut [f64]) {
        if let Some(comm) = self.comm() {
            comm.sum(values);
        }
    }

    pub(crate) fn max_over_ranks(&self, values: &mut [f64]) {
        if let Some(comm) = self.comm() {
            comm.max(values);
        }
    }

    pub(crate) fn total(&self, value: f64) -> f64 {
        let mut values = [value];
        self.sum_over_ranks(&mut values);
        values[0]
    }

    /// The largest of all ranks' `values`; −∞ if there are none.
    pub(crate) fn largest(&self, values: impl IntoIterator<Item = f64>) -> f64 {
        let mut largest = [values.into_iter().fold(f64::NEG_INFINITY, f64::max)];
        self.max_over_ranks(&mut largest);
        largest[0]
    }

    /// The smallest of all ranks' `values`; ∞ if there are none.
    pub(crate) fn smallest(&self, values: impl IntoIterator<Item = f64>) -> f64 {
        -self.largest(values.into_iter().map(|value| -value))
    }

    pub(crate) fn any(&self, holds: bool) -> bool {
        self.total(f64::from(holds)) > 0.0
    }

    /// Runs `work` on each task with `len` zeroed sums of its own, and adds them all up.
    pub(crate) fn sum<I: Send>(
        &self,
        len: usize,
        tasks: Vec<I>,
        work: impl Fn(I, &mut [f64]) + Sync,
    ) -> Vec<f64> {
        let partial = in_parallel(tasks, |task| {
            let mut sums = vec![0.0; len];
            work(task, &mut sums);
            sums
        });
        self.add_up(len, partial)
    }

    /// Adds the tasks' sums in order, then the ranks'.
    pub(crate) fn add_up(&self, len: usize, partial: Vec<Vec<f64>>) -> Vec<f64> {
        let mut total = vec![0.0; len];
        for sums in partial {
            total.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
        }
        if len > 0 {
            self.sum_over_ranks(&mut total);
        }
        total
    }

    /// Sends `messages[r]` to rank r, and returns what each rank sent here.
    pub(crate) fn all_to_all<T: Pod>(&self, messages: Vec<Vec<T>>) -> Vec<Vec<T>> {
        let Some(comm) = self.comm() else { return messages };
        let bytes: Vec<&[u8]> = messages.iter().map(|message| bytemuck::cast_slice(message)).collect();
        comm.all_to_all(&bytes).into_iter().map(|bytes| bytemuck::pod_collect_to_vec(&bytes)).collect()
    }

    /// All ranks' lists, one after the other.
    pub(crate) fn all_gather<T: Pod>(&self, own: Vec<T>) -> Vec<T> {
        let Some(comm) = self.comm() else { return own };
        bytemuck::pod_collect_to_vec(
            &comm.all_to_all(&vec![bytemuck::cast_slice(&own); self.ranks()]).concat(),
        )
    }

    /// Makes the lowest failing rank's error the result on every rank.
    pub(crate) fn agree<T>(&self, result: Result<T>) -> Result<T> {
        if !self.is_distributed() || !self.any(result.is_err()) {
            return result;
        }
        let message = result.as_ref().err().map_or_else(Vec::new, |error| {
            let kind = ErrorKind::ALL.iter().position(|&kind| kind == error.kind());
            [&[kind.unwrap_or(0) as u8], error.to_string().as_bytes()].concat()
        });
        let messages = self.all_to_all(vec![message; self.ranks()]);
        if messages.iter().position(|message| !message.is_empty()) == Some(self.rank()) {
            // The rank that failed keeps the error's cause, which cannot be sent.
            return result;
        }
        let (&kind, text) = messages.iter().find_map(|m| m.split_first()).unwrap_or((&0, &[]));
        Err(Error::new(ErrorKind::ALL[usize::from(kind)], String::from_utf8_lossy(text)))
    }
}
