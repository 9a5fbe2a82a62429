"""Fails if the imports of the library or of the extension have a cycle, or if a folder uses one that is above it.

An import counts against the file that defines the name, and not against the `mod.rs` that passes it on.
"""

import graphlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

Module = tuple[str, ...]
# Each may use those before it: see docs/development.md.
LAYERS = ["error", "buffer", "threads", "parallel", "memory", "dense", "report", "monitor", "sparse", "graph"]
LAYERS += ["operator", "krylov", "descent", "direct", "precond", "plan", "request", "eigen", "svd", "lowrank"]
LAYERS += ["linear", "riemann", "gallery", "io", "distributed"]


def paths(tree: str) -> Iterator[Module]:
    """The paths of a `use` tree."""
    prefix, _, rest = tree.partition("{")
    if not rest:
        yield tuple(tree.split("::"))
        return
    for branch in re.findall(r"[\w:*]+(?:\{[^}]*\})?", rest):
        yield from paths(prefix + branch)


class Crate:
    def __init__(self, root: Path) -> None:
        self.sources: dict[Module, str] = {}
        for file in root.rglob("*.rs"):
            parts = file.relative_to(root).with_suffix("").parts
            if parts[0] != "bin" and parts[-1] != "tests":
                code = re.sub(r"//.*", "", file.read_text().split("#[cfg(test)]\nmod tests")[0])
                self.sources[parts[:-1] if parts[-1] in ("mod", "lib") else parts] = code

    def imports(self, module: Module, keyword: str) -> Iterator[Module]:
        for tree in re.findall(rf"^ *{keyword} ([^;]+);", self.sources[module], re.MULTILINE):
            yield from paths(re.sub(r"\s", "", tree))

    def home(self, module: Module, path: Module) -> Module | None:
        """The module that defines what `path` names in `module`."""
        first, rest = path[0], path[1:]
        inner = {"crate": (), "super": module[:-1], "self": module}.get(first, (*module, first))
        if inner in self.sources:
            return self.home(inner, rest) if rest else inner
        if re.search(
            rf"^[a-z() ]*(struct|enum|fn|const|type|trait) {re.escape(first)}\b", self.sources[module], re.MULTILINE
        ):
            return module
        passed_on = [(*way[:-1], first) for way in self.imports(module, r"pub\S* use") if way[-1] in (first, "*")]
        return next(filter(None, (self.home(module, way) for way in passed_on if len(way) > 1)), None)

    def uses(self, module: Module) -> set[Module]:
        inline = (
            tuple(path.split("::"))
            for path in re.findall(r"(?<![$\w])(?:crate|super)(?:::\w+)+(?![\w:]*;)", self.sources[module])
        )
        homes = {self.home(module, path) for path in (*self.imports(module, "use"), *inline)}
        # A folder's own file holds its parts together.
        return {home for home in homes if home and module[: len(home)] != home}


def faults(root: Path) -> Iterator[str]:
    crate = Crate(root)
    graph = {module: crate.uses(module) for module in crate.sources}
    rank = {name: at for at, name in enumerate(LAYERS)} if root == Path("src") else {}
    for module, used in graph.items():
        for other in used:
            if rank and module and rank[other[0]] > rank[module[0]]:
                yield f"{'::'.join(module)} uses {'::'.join(other)}, which comes after it"
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        yield f"{root} has a cycle: {' → '.join('::'.join(module) for module in error.args[1])}"


if __name__ == "__main__":
    sys.exit("\n".join(fault for root in ("src", "python/src") for fault in faults(Path(root))) or None)
