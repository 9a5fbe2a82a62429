//! From the names of unknowns to rows: ascending by node, and then by degree of freedom.

use crate::Result;
use crate::io::lines::quoted;
use crate::parallel::sort_by_key;

/// A degree of freedom takes this many low bits of a key.
const FREEDOM_BITS: u32 = 16;

/// What a row stands for in an edge list or in a finite-element program's file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unknown {
    /// The node's number.
    pub node: i64,
    /// Its degree of freedom, where the file gives one.
    pub dof: Option<u32>,
}

impl std::fmt::Display for Unknown {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}", self.node)?;
        self.dof.map_or(Ok(()), |dof| write!(f, ",{dof}"))
    }
}

#[derive(Clone)]
pub(in crate::io) struct Numbering {
    keys: Vec<i64>,
    freedoms: bool,
    /// If the nodes are named by text, the keys count these.
    pub(in crate::io) names: Option<Vec<String>>,
}

pub(super) fn key(node: i64, dof: i64) -> Result<i64> {
    let key = node.checked_mul(1 << FREEDOM_BITS).filter(|_| (0..1 << FREEDOM_BITS).contains(&dof));
    key.map(|key| key + dof).ok_or_else(|| {
        error!(
            Format,
            "{node},{dof} is no node and degree of freedom, as five columns without a header should hold"
        )
    })
}

impl Numbering {
    pub(super) fn new(mut keys: Vec<i64>, freedoms: bool) -> Self {
        sort_by_key(&mut keys, |&key| key);
        keys.dedup();
        keys.shrink_to_fit();
        Self { keys, freedoms, names: None }
    }

    pub(super) fn with_names(self, names: Option<Vec<String>>) -> Self {
        Self { names, ..self }
    }

    /// The unknowns of both.
    pub(in crate::io) fn union(&self, other: &Self) -> Result<Self> {
        ensure!(
            self.freedoms == other.freedoms,
            Shape,
            "one file names degrees of freedom and the other only nodes, so their rows cannot be matched"
        );
        ensure!(self.names == other.names, Shape, "the two files do not name the same nodes");
        Ok(Self::new([&self.keys[..], &other.keys].concat(), self.freedoms).with_names(self.names.clone()))
    }

    pub(in crate::io) fn len(&self) -> usize {
        self.keys.len()
    }

    #[inline]
    pub(super) fn row(&self, key: i64) -> usize {
        let guess = key.abs_diff(self.keys[0]) as usize;
        if self.keys.get(guess) == Some(&key) { guess } else { self.keys.partition_point(|&own| own < key) }
    }

    /// For a message.
    pub(super) fn describe(&self, key: i64) -> String {
        self.names
            .as_ref()
            .map_or_else(|| self.unknown(key).to_string(), |names| quoted(names[key as usize].as_bytes()))
    }

    fn unknown(&self, key: i64) -> Unknown {
        match self.freedoms {
            true => {
                Unknown { node: key >> FREEDOM_BITS, dof: Some(key.rem_euclid(1 << FREEDOM_BITS) as u32) }
            }
            false => Unknown { node: key, dof: None },
        }
    }

    pub(in crate::io) fn unknowns(&self) -> impl ExactSizeIterator<Item = Unknown> {
        self.keys.iter().map(|&key| self.unknown(key))
    }
}
