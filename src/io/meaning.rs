//! What a caller knows of a file whose content could mean several things.

/// The meaning of a file that has no banner. Files that name their own format are read by that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// By the content. A guess is stated in a note, and an unsure one is an error.
    #[default]
    Auto,
    /// An undirected graph: two nodes, by number or by name, and perhaps a weight.
    Edges,
    /// Row, column and value of any matrix, counted from 1, or from 0 if an index is 0. Duplicates are added.
    Triplets,
    /// The same for one triangle of a symmetric or Hermitian matrix, or such a triangle in PETSc's binary format.
    Triangle,
    /// Pairs of two kinds, such as users and films. Each kind is numbered by itself.
    Table,
    /// Abaqus's `node,dof, node,dof, value`.
    Abaqus,
    /// A graph as METIS lists it: the neighbours of one node on each line.
    Metis,
    /// A dense matrix, one row on each line.
    Columns,
    /// PETSc's binary format in double precision, with every entry stored.
    Petsc,
}

impl Format {
    /// The name of each choice, as the command line and Python spell it.
    pub const NAMES: &'static [(&'static str, Self)] = &[
        ("auto", Self::Auto),
        ("edges", Self::Edges),
        ("triplets", Self::Triplets),
        ("triangle", Self::Triangle),
        ("table", Self::Table),
        ("abaqus", Self::Abaqus),
        ("metis", Self::Metis),
        ("columns", Self::Columns),
        ("petsc", Self::Petsc),
    ];
}

/// What the matrix is for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Unknown,
    /// A pencil, where one triangle can only stand for both.
    Symmetric,
    /// Any matrix would do, so nothing speaks for symmetry.
    General,
    /// A dense block.
    Block,
}
