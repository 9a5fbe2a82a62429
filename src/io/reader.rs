//! Reads the files of one problem, and keeps what there is to say about them.

use super::assembly::{Assembly, Wanted};
use super::lists::{List, Numbering, Unknown};
use super::meaning::{Format, Role};
use super::{Notes, formats, source, variables};
use crate::dense::Space;
use crate::{Block, ComplexBlock, ComplexMatrix, Field, Result, SparseMatrix};
use std::path::Path;

type Matrix = Field<SparseMatrix, ComplexMatrix>;

/// Reads matrices as the functions of this module do, and also tells how a file was understood and what its rows stand
/// for.
///
/// ```
/// let mut reader = riemsolve::io::Reader::new();
/// let (k, m) = reader.pencil("data/beam_K.mtx.gz", "data/beam_M.mtx.gz")?;
///
/// assert!(k.shape() == m.shape() && reader.notes().is_empty() && reader.unknowns().is_none());
/// # Ok::<(), riemsolve::Error>(())
/// ```
pub struct Reader {
    /// How the rows of a file are shared out.
    share: Box<dyn Fn(usize) -> Space + Send + Sync>,
    real: bool,
    format: Format,
    /// The longest side of a matrix so far.
    largest: usize,
    numbering: Option<Numbering>,
    notes: Vec<String>,
}

/// A file that has been parsed on this rank.
struct Parsed<'a> {
    path: &'a Path,
    assembly: Assembly<'a>,
    list: Option<List>,
    notes: Notes,
}

impl<'a> Parsed<'a> {
    /// `None` if a `companion` is asked for, and there is none. Collective.
    fn new(path: &'a Path, companion: Option<&str>, wanted: Wanted<'a>) -> Result<Option<Self>> {
        let ((file, name), mut assembly, notes) =
            (variables::split(path), Assembly::new(wanted), Notes::default());
        let member = (companion.or(name), companion.is_some());
        let list = source::with_stream(file, member, &notes, |stream, name| {
            formats::parse(stream, name, &mut assembly, &notes)
        });
        let list = (wanted.share)(0).agree(list.map_err(|error| error.at(file.display())))?;
        Ok(list.map(|list| Self { path, assembly, list, notes }))
    }

    fn of(path: &'a Path, wanted: Wanted<'a>) -> Result<Self> {
        Self::new(path, None, wanted)?.ok_or_else(|| error!(Format, "{}: it holds no matrix", path.display()))
    }

    fn numbering(&self) -> Option<Numbering> {
        self.list.as_ref().map(|list| list.numbering.clone())
    }

    /// What `build` makes of it, and whether that is a real form. A list takes its rows from `numbering`. Collective.
    fn finish<T>(
        self,
        numbering: Option<&Numbering>,
        notes: &mut Vec<String>,
        build: fn(Assembly<'a>, &Notes) -> Result<T>,
    ) -> Result<(T, bool)> {
        let Self { path, mut assembly, list, notes: own } = self;
        let (complex, in_file) = (assembly.header.complex, |error: crate::Error| error.at(path.display()));
        if let Some((list, numbering)) = list.zip(numbering) {
            if let lacking @ 1.. = numbering.len() - list.numbering.len() {
                own.add(format!(
                    "it lacks {lacking} of the other matrix's unknowns, whose rows in it are zero"
                ));
            }
            assembly.ranks().agree(list.assemble(numbering, &mut assembly).map_err(in_file))?;
        }
        let built = build(assembly, &own).map_err(in_file)?;
        notes.extend(own.0.take().into_iter().map(|note| format!("{}: {note}", path.display())));
        Ok((built, complex))
    }
}

impl Default for Reader {
    fn default() -> Self {
        Self::on(Space::serial)
    }
}

impl Reader {
    /// A reader for one process.
    pub fn new() -> Self {
        Self::default()
    }

    pub(crate) fn on(share: impl Fn(usize) -> Space + Send + Sync + 'static) -> Self {
        Self {
            share: Box::new(share),
            real: false,
            format: Format::Auto,
            largest: 0,
            numbering: None,
            notes: Vec::new(),
        }
    }

    /// Names the format of the matrices that follow. Blocks are still told by their content.
    pub fn set_format(&mut self, format: Format) {
        self.format = format;
    }

    fn wanted(&self, role: Role) -> Wanted<'_> {
        let format = if role == Role::Block { Format::Auto } else { self.format };
        Wanted { role, format, real: self.real, share: &*self.share, known_rows: self.largest }
    }

    fn keep(&mut self, (form, complex): (SparseMatrix, bool), numbering: Option<Numbering>) -> Matrix {
        let matrix = if complex { Field::Complex(ComplexMatrix { form }) } else { Field::Real(form) };
        self.largest = self.largest.max(matrix.shape().0).max(matrix.shape().1);
        self.numbering = self.numbering.take().or(numbering);
        matrix
    }

    /// Reads a sparse matrix. A symmetric file gives both triangles, and duplicates are added.
    pub fn matrix(&mut self, path: impl AsRef<Path>) -> Result<Matrix> {
        self.matrix_for(path.as_ref(), Role::Unknown)
    }

    /// The same for a matrix that must be symmetric. PETSc's upper triangle is then mirrored.
    pub fn symmetric_matrix(&mut self, path: impl AsRef<Path>) -> Result<Matrix> {
        self.matrix_for(path.as_ref(), Role::Symmetric)
    }

    /// The same for one that need not be square. A list whose two columns share no node is then a table, and no graph.
    pub fn general_matrix(&mut self, path: impl AsRef<Path>) -> Result<Matrix> {
        self.matrix_for(path.as_ref(), Role::General)
    }

    fn matrix_for(&mut self, path: &Path, role: Role) -> Result<Matrix> {
        self.member(path, None, role)?.ok_or_else(|| error!(Format, "{}: it holds no matrix", path.display()))
    }

    pub(super) fn member(
        &mut self,
        path: &Path,
        companion: Option<&str>,
        role: Role,
    ) -> Result<Option<Matrix>> {
        let Some(parsed) = Parsed::new(path, companion, self.wanted(role))? else { return Ok(None) };
        let (numbering, mut notes) = (parsed.numbering(), Vec::new());
        let built = parsed.finish(numbering.as_ref(), &mut notes, Assembly::into_matrix)?;
        self.notes.extend(notes);
        Ok(Some(self.keep(built, numbering)))
    }

    /// Reads two matrices of one model. If both files name their unknowns, as Abaqus's do, each gets the rows of both.
    pub fn pencil(&mut self, a: impl AsRef<Path>, b: impl AsRef<Path>) -> Result<(Matrix, Matrix)> {
        let [a, b] = self
            .together(&[a.as_ref(), b.as_ref()], Role::Symmetric)?
            .try_into()
            .map_err(|_| error!(Format, "a matrix is missing"))?;
        Ok((a, b))
    }

    /// The same for any number of matrices, which need not be symmetric.
    pub fn general_pencil(&mut self, paths: &[&Path]) -> Result<Vec<Matrix>> {
        self.together(paths, Role::General)
    }

    fn together(&mut self, paths: &[&Path], role: Role) -> Result<Vec<Matrix>> {
        let Some((path, others)) = paths.split_first() else { return Ok(Vec::new()) };
        let (first, mut notes) = (Parsed::of(path, self.wanted(role))?, Vec::new());
        let Some(mut all) = first.numbering() else {
            // This way each file's entries are gone before the next one's come.
            let built = first.finish(None, &mut notes, Assembly::into_matrix)?;
            self.notes.extend(notes);
            let first = Ok(self.keep(built, None));
            return [first]
                .into_iter()
                .chain(others.iter().map(|path| self.matrix_for(path, role)))
                .collect();
        };
        let mut parsed = vec![first];
        for path in others {
            parsed.push(Parsed::of(path, self.wanted(role))?);
            if let Some(own) = parsed[parsed.len() - 1].numbering() {
                all = all.union(&own).map_err(|error| error.at(path.display()))?;
            }
        }
        let finish = |parsed: Parsed<'_>| parsed.finish(Some(&all), &mut notes, Assembly::into_matrix);
        let built: Vec<_> = parsed.into_iter().map(finish).collect::<Result<_>>()?;
        self.notes.extend(notes);
        Ok(built.into_iter().map(|built| self.keep(built, Some(all.clone()))).collect())
    }

    /// Reads a dense block, from a file in any of the formats.
    pub fn block(&mut self, path: impl AsRef<Path>) -> Result<Field<Block, ComplexBlock>> {
        let (parsed, mut notes) = (Parsed::of(path.as_ref(), self.wanted(Role::Block))?, Vec::new());
        let numbering = parsed.numbering();
        let (form, complex) = parsed.finish(numbering.as_ref(), &mut notes, Assembly::into_block)?;
        self.notes.extend(notes);
        Ok(if complex { Field::Complex(ComplexBlock(form)) } else { Field::Real(form) })
    }

    /// What was mended or assumed in the files so far, each after its file's name.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// What each row stands for, in the first matrix or pencil whose file named its unknowns.
    pub fn unknowns(&self) -> Option<impl ExactSizeIterator<Item = Unknown>> {
        self.numbering.as_ref().map(Numbering::unknowns)
    }

    /// The node and the degree of freedom of each row of the matrix that was read from `path`, for
    /// [effective masses](crate::Eigs::freedoms). Abaqus's files have them, and CalculiX writes them to a `.dof` beside its `.sti`.
    pub fn freedoms(&self, path: impl AsRef<Path>) -> Result<Option<Vec<(i64, u32)>>> {
        let own = self
            .unknowns()
            .and_then(|unknowns| unknowns.map(|unknown| Some((unknown.node, unknown.dof?))).collect());
        if own.is_some() { Ok(own) } else { super::freedoms::beside(path.as_ref()) }
    }

    /// If that file named its nodes by text: the names, which an [`Unknown`]'s `node` counts from 0.
    pub fn names(&self) -> Option<&[String]> {
        self.numbering.as_ref()?.names.as_deref()
    }

    /// Refuses complex files at their headers.
    pub(crate) fn real_only(self) -> Self {
        Self { real: true, ..self }
    }
}
