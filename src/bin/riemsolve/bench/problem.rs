//! From a benchmark problem's name to its matrices.

use super::Arguments;
use crate::console;
use crate::world::real;
use riemsolve::io::{self, Collection};
use riemsolve::{Block, Error, ErrorKind, Operator, Result, SparseMatrix, gallery};
use std::path::{Path, PathBuf};
use std::time::Instant;

const SUITE: &str = include_str!("../../../../data/suite.tsv");
/// How the name of a mass matrix follows from that of its stiffness matrix. A name is taken to end in a point.
const MASS_NAMES: [(&str, &str); 7] = [
    ("bcsstk", "bcsstm"),
    ("crystk", "crystm"),
    ("lund_a", "lund_b"),
    ("_K.", "_M."),
    ("_k.", "_m."),
    ("_STIF", "_MASS"),
    (".sti.", ".mas."),
];
const EXTENSIONS: [&str; 14] =
    ["mtx", "mm", "gz", "tgz", "rb", "hb", "rsa", "rua", "psa", "tar", "npz", "mat", "sti", "mas"];

pub struct Problem {
    pub a: SparseMatrix,
    pub b: Option<SparseMatrix>,
    /// F, if this is a Lyapunov equation.
    pub sources: Option<Block>,
    pub count: usize,
    pub graph: bool,
    pub seconds: f64,
}

/// A name's parts: `[graph:|lyap:]body[@count]`.
fn parse(name: &str) -> (&str, &str, Option<usize>) {
    let (kind, rest) =
        name.split_once(':').filter(|(kind, _)| ["graph", "lyap"].contains(kind)).unwrap_or(("", name));
    let counted = rest.rsplit_once('@').and_then(|(body, count)| Some((body, Some(count.parse().ok()?))));
    let (body, count) = counted.unwrap_or((rest, None));
    (kind, body, count)
}

/// A name without the folders of its files.
pub fn label(name: &str) -> String {
    let (_, body, _) = parse(name);
    let short = |part: &'_ str| {
        Path::new(part)
            .file_name()
            .filter(|_| Path::new(part).exists())
            .map_or_else(|| part.to_owned(), |file| file.to_string_lossy().into_owned())
    };
    name.replacen(body, &body.split('+').map(short).collect::<Vec<_>>().join("+"), 1)
}

fn mass_name(name: &str) -> Option<String> {
    let (folder, file) = name.split_at(name.rfind('/').map_or(0, |at| at + 1));
    let file = format!("{file}.");
    let (stiffness, mass) = MASS_NAMES.iter().find(|(stiffness, _)| file.contains(stiffness))?;
    Some(format!("{folder}{}", file.replacen(stiffness, mass, 1).strip_suffix('.')?))
}

/// The file `stem`.mtx or `stem`.mtx.gz in a folder.
fn file_in(folder: &Path, stem: &str) -> Option<PathBuf> {
    ["mtx", "mtx.gz"]
        .into_iter()
        .map(|extension| folder.join(format!("{stem}.{extension}")))
        .find(|path| path.is_file())
}

/// The problems that the arguments stand for: the suite if there are none, and for a folder its
/// matrices, less the mass matrices that go with others.
pub fn expand(given: &[String]) -> Result<Vec<String>> {
    if given.is_empty() {
        return Ok(SUITE
            .lines()
            .filter(|line| !line.starts_with('#'))
            .filter_map(|line| line.split('\t').next())
            .map(String::from)
            .collect());
    }
    let mut names = Vec::new();
    for name in given {
        let (_, body, _) = parse(name);
        let folder = Path::new(body);
        if !folder.is_dir() || file_in(folder, "A").is_some() {
            names.push(name.clone());
            continue;
        }
        let entries = folder
            .read_dir()
            .map_err(|cause| Error::new(ErrorKind::Io, format!("{body}: cannot be read: {cause}")))?;
        let is_problem = |path: &PathBuf| {
            file_in(path, "A").is_some()
                || path.extension().is_some_and(|extension| {
                    EXTENSIONS.iter().any(|known| extension.eq_ignore_ascii_case(known))
                })
        };
        let mut files: Vec<String> = entries
            .flatten()
            .map(|entry| entry.path())
            .filter(is_problem)
            .map(|path| path.to_string_lossy().into_owned())
            .collect();
        if files.is_empty() {
            return Err(Error::new(ErrorKind::Io, format!("{body}: the folder holds no matrix files")));
        }
        files.sort();
        let masses: Vec<String> = files.iter().filter_map(|file| mass_name(file)).collect();
        names.extend(
            files.iter().filter(|file| !masses.contains(file)).map(|file| name.replacen(body, file, 1)),
        );
    }
    Ok(names)
}

fn model(body: &str) -> Option<Result<gallery::Model>> {
    let (family, size) = body.split_once('-')?;
    let size: usize = size.parse().ok()?;
    Some(match family.as_bytes() {
        b"beam" => gallery::beam([size.saturating_mul(5), size, size]),
        [b'l', b'a', b'p', axes @ b'1'..=b'3', b'd'] => {
            gallery::laplacian(&vec![size; usize::from(axes - b'0')])
        }
        [b'f', b'e', b'm', axes @ b'1'..=b'3', b'd'] => {
            gallery::finite_elements(&vec![size; usize::from(axes - b'0')])
        }
        _ => return None,
    })
}

/// The file for a path, or for a name in the collection. One that is only `guessed` need not exist, but any other failure to
/// get it must not change the problem.
fn locate(name: &str, guessed: bool, arguments: &Arguments) -> Result<Option<PathBuf>> {
    let path = Path::new(name);
    if path.exists() || path.extension().is_some() || name.matches('/').count() != 1 || path.is_absolute() {
        return Ok((!guessed || path.is_file()).then(|| path.into()));
    }
    let home = || {
        Some(
            std::env::var_os("XDG_CACHE_HOME")
                .map(PathBuf::from)
                .or_else(|| Some(std::env::home_dir()?.join(".cache")))?
                .join("riemsolve"),
        )
    };
    let cache =
        arguments.cache.clone().or_else(home).ok_or_else(|| {
            Error::new(ErrorKind::Io, "there is no home folder for downloads: give --cache")
        })?;
    let mut collection = Collection::new(cache);
    if let Some(mirror) = &arguments.mirror {
        collection = collection.mirror(mirror);
    }
    let bar = console::bar("{msg} {bar:30} {bytes}/{total_bytes}").with_message(name.to_owned());
    let progress = |done, total: Option<u64>| {
        bar.set_length(total.unwrap_or(done));
        bar.set_position(done);
    };
    if guessed { collection.find(name, progress) } else { collection.fetch(name, progress).map(Some) }
}

/// A, the mass matrix if there is one, and a control model's input matrix if it is wanted.
fn read(
    body: &str,
    wants_input: bool,
    arguments: &Arguments,
) -> Result<(SparseMatrix, Option<SparseMatrix>, Option<SparseMatrix>)> {
    let folder = Path::new(body);
    if let Some(a) = file_in(folder, "A") {
        let optional = |stem| file_in(folder, stem).map(io::read_matrix).transpose();
        return Ok((io::read_matrix(a)?, optional("E")?, optional("B")?));
    }
    let (name, mass) = body
        .split_once('+')
        .filter(|_| !folder.exists())
        .map_or((body, None), |(name, mass)| (name, Some(mass)));
    let path = locate(name, false, arguments)?.unwrap_or_default();
    let mass = match (mass, mass_name(name)) {
        (Some(mass), _) => locate(mass, false, arguments)?,
        (None, guess) => guess.map_or(Ok(None), |guess| locate(&guess, true, arguments))?,
    };
    let mut reader = io::Reader::new();
    let (a, b) = match mass {
        Some(mass) => reader.pencil(&path, &mass).and_then(|(a, b)| Ok((a, Some(real(b, &mass)?))))?,
        // Beside a mass matrix, E is a second-order model's damping.
        None => (
            reader.matrix(&path)?,
            io::read_companion(&path, "M")?
                .map_or_else(|| io::read_companion(&path, "E"), |mass| Ok(Some(mass)))?,
        ),
    };
    reader.notes().iter().for_each(|note| console::note(&format!("note: {note}")));
    let a = real(a, &path)?;
    Ok((a, b, if wants_input { io::read_companion(&path, "B")? } else { None }))
}

pub fn load(name: &str, arguments: &Arguments) -> Result<Problem> {
    let ((kind, body, count), started) = (parse(name), Instant::now());
    let (graph, lyapunov) = (kind == "graph", kind == "lyap");
    let (mut a, b, input) = match model(body).filter(|_| !Path::new(body).exists()).transpose()? {
        Some(model) => (model.a, model.b, None),
        None => read(body, lyapunov, arguments)?,
    };
    if graph {
        a = a.laplacian()?;
    } else if a.diagonal().is_some_and(|diagonal| diagonal.iter().all(|&entry| entry < 0.0)) {
        // A control model: its slowest modes are the smallest of (−A, E).
        a = a.scaled(-1.0);
    }
    let sources = match input.filter(|_| count.is_none()) {
        _ if !lyapunov => None,
        Some(input) => Some(input.to_block()?),
        None => Some(gallery::sources(&a, count.unwrap_or(1))?),
    };
    Ok(Problem {
        a,
        b,
        sources,
        count: count.unwrap_or(arguments.k),
        graph,
        seconds: started.elapsed().as_secs_f64(),
    })
}

impl Problem {
    pub fn export(&self, folder: &Path) -> Result<()> {
        std::fs::create_dir_all(folder).map_err(|cause| {
            Error::new(ErrorKind::Io, format!("{}: cannot be made: {cause}", folder.display()))
        })?;
        io::write_matrix(folder.join("A.mtx"), &self.a)?;
        self.b.as_ref().map_or(Ok(()), |b| io::write_matrix(folder.join("B.mtx"), b))?;
        self.sources.as_ref().map_or(Ok(()), |sources| io::write_block(folder.join("F.mtx"), sources))
    }
}
