//! Orders small domains by approximate minimum fill (Rothberg and Eisenstat, 1998), on rows of bits.
//! Degrees count the separators around a domain too, or its rim would be eliminated first.

use crate::dense::simd::vectorized;
use crate::parallel::in_parallel;
use crate::sparse::Pattern;

/// Each group of leaves is a task, with a list as long as the graph.
const GROUPS: usize = 16;
const ELIMINATED: u32 = u32::MAX;

/// Returns the positions in the order of their elimination. `rows` has `words` words for each, whose
/// first bits stand for the leaf's own nodes.
#[inline(always)]
fn eliminate(rows: &mut [u64], words: usize) -> Vec<usize> {
    let degree = |row: &[u64]| row.iter().map(|word| word.count_ones()).sum::<u32>().min(u16::MAX.into());
    let mut fills: Vec<u32> = rows.chunks(words).map(|row| degree(row).pow(2)).collect();
    let (nodes, mut clique, mut order) = (fills.len(), vec![0; words], Vec::with_capacity(fills.len()));
    for _ in 0..nodes {
        let least = fills.iter().fold(ELIMINATED, |least, &fill| fill.min(least));
        let pivot = fills.iter().position(|&fill| fill == least).unwrap_or(0);
        order.push(pivot);
        fills[pivot] = ELIMINATED;
        clique.copy_from_slice(&rows[pivot * words..][..words]);
        clique[pivot / 64] &= !(1 << (pivot % 64));
        let size = degree(&clique);
        for word in 0..nodes.div_ceil(64) {
            let mut bits = clique[word];
            while bits != 0 && 64 * word + (bits.trailing_zeros() as usize) < nodes {
                let node = 64 * word + bits.trailing_zeros() as usize;
                bits &= bits - 1;
                let (row, mut count) = (&mut rows[node * words..][..words], 0);
                row[pivot / 64] &= !(1 << (pivot % 64));
                for at in 0..words {
                    row[at] |= clique[at];
                    count += row[at].count_ones();
                }
                // Pairs within the clique are joined already.
                fills[node] = count.min(u16::MAX.into()).pow(2) - size.pow(2);
            }
        }
    }
    order
}

/// `places` is zero before and after.
fn order(graph: &Pattern, nodes: &mut [u32], places: &mut [u32]) {
    let mut met = nodes.to_vec();
    nodes.iter().zip(1..).for_each(|(&node, place)| places[node as usize] = place);
    for &node in &*nodes {
        for &other in graph.row(node as usize) {
            if places[other as usize] == 0 {
                met.push(other);
                places[other as usize] = met.len() as u32;
            }
        }
    }
    let words = met.len().div_ceil(64).max(1);
    let mut rows = vec![0u64; nodes.len() * words];
    for (at, &node) in nodes.iter().enumerate() {
        let row = &mut rows[at * words..][..words];
        row[at / 64] |= 1 << (at % 64);
        for &other in graph.row(node as usize) {
            let bit = places[other as usize] as usize - 1;
            row[bit / 64] |= 1 << (bit % 64);
        }
    }
    let order = vectorized(
        #[inline(always)]
        || eliminate(&mut rows, words),
    );
    order.into_iter().enumerate().for_each(|(position, at)| nodes[position] = met[at]);
    met.into_iter().for_each(|node| places[node as usize] = 0);
}

pub(super) fn order_all(graph: &Pattern, mut leaves: Vec<&mut [u32]>) {
    let group = leaves.len().div_ceil(GROUPS).max(1);
    in_parallel(leaves.chunks_mut(group).collect(), |leaves| {
        let mut places = vec![0; graph.rows.local()];
        leaves.iter_mut().for_each(|nodes| order(graph, nodes, &mut places));
    });
}
