"""Checks that imports point one way: between files, between folders, and along ORDER.

An import is a `use`, a path in the code, or a call of another file's macro. It counts against the
file that defines the name, whatever re-exports lie between. Method calls are not seen.
"""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from os.path import relpath
from pathlib import Path

LIBRARY = "src/lib.rs"
CRATES = [LIBRARY, "src/bin/dre/main.rs", "python/src/lib.rs"]

# The library's top-level modules. Each may import only from earlier ones.
ORDER = re.findall(
    r"\w+",
    """error linalg solves pencil schedule monitor subspace flow galerkin riccati estimate solution stepping
    steady varying nonsymmetric solver control paper models io plot backends""",
)

# A file, a top-level module that it may import from in spite of every rule, and the reason.
EXCEPTIONS = {("src/linalg/kernels.rs", "solves"): "the default of DenseKernels::sparse_solver"}

TOKEN = re.compile(
    r"""//[^\n]* | /\* | [bc]?r(\#*)".*?"\1 | "(?:\\.|[^"\\])*" | '(?:\\.[^']*|[^'\\])'
    | (?:::)?\$?\w+(?:::\w+)* | :: | \.\.+ | \S""",
    re.DOTALL | re.VERBOSE,
)
TEST_ONLY = re.compile(r"cfg\((all\((.*,)?)?(doc)?test[,)]")
DEFINES = {"const", "enum", "static", "struct", "trait", "type", "union"}

Names = tuple[str, ...]
Graph = dict[str, dict[str, str]]  # importer → imported → an import that shows it


@dataclass
class Module:
    """`bound` holds the names that `use` brings in, and `paths` all that may be imports."""

    file: str
    defined: set[str] = field(default_factory=set)
    bound: dict[str, list[str]] = field(default_factory=dict)
    paths: set[str] = field(default_factory=set)


def tokens(text: str) -> Iterator[str]:
    """The tokens without comments. A path is one token, and so is a string."""
    at = 0
    while match := TOKEN.search(text, at):
        at, depth = match.end(), int(match[0] == "/*")
        while depth and (mark := re.compile(r"/\*|\*/").search(text, at)):
            at, depth = mark.end(), depth + (1 if mark[0] == "/*" else -1)
        if not match[0].startswith(("//", "/*")):
            yield match[0].replace("$crate", "crate")


def closing(code: list[str], at: int) -> int:
    """Where the bracket at `at` closes."""
    depth = 0
    while depth := depth + (code[at] in ("(", "[", "{")) - (code[at] in (")", "]", "}")):
        at += 1
    return at


def leaves(tree: list[str]) -> Iterator[tuple[str, str]]:
    """The (name, path) pairs of a `use` tree."""
    prefixes, leaf = [""], ""
    for token in [*tree, ","]:
        if token == "{":
            prefixes, leaf = [*prefixes, prefixes[-1] + leaf], ""
        elif token in (",", "}"):
            path, _, alias = (prefixes[-1] + leaf).partition(" ")
            if leaf:
                path = path.removesuffix("::self")
                yield alias or path.split("::")[-1], path
            prefixes, leaf = prefixes[:-1] if token == "}" else prefixes, ""
        else:
            leaf += " " if token == "as" else token


class Crate:
    """The modules of a crate outside its tests, by their paths from its root."""

    def __init__(self, base: Path, root: str) -> None:
        self.base = base
        self.modules: dict[Names, Module] = {}
        self.macros: dict[str, Names] = {}
        self.read((), base / root, (base / root).parent)

    def read(self, name: Names, file: Path, folder: Path, code: list[str] | None = None) -> None:
        module = self.modules[name] = Module(Path(relpath(file, self.base)).as_posix())
        code = ["", *(tokens(file.read_text("utf-8")) if code is None else code), ""]
        at, depth, attributes = 1, 0, list[str]()
        while token := code[at]:
            before, after = code[at - 1], code[at + 1]
            if token == "#" and after == "[":
                attributes.append("".join(code[at + 2 : closing(code, at + 1)]))
            elif token == "mod":
                end = closing(code, at + 2)
                if not any(map(TEST_ONLY.match, attributes)):
                    given = [file.parent / a[6:-1] for a in attributes if a.startswith("path=")]
                    flat, nested = folder / f"{after}.rs", folder / after / "mod.rs"
                    child = given[0] if given else flat if flat.exists() else nested
                    inside = child.parent if given else folder / after
                    body = code[at + 3 : end] if code[at + 2] == "{" else None
                    self.read((*name, after), child if body is None else file, inside, body)
                at = end
            elif token == "use" and after != "<":
                end = code.index(";", at)
                for alias, path in leaves(code[at + 1 : end]):
                    module.bound.setdefault(alias, []).append(path)
                    if before not in ("pub", ")") or alias == "*":
                        module.paths.add(path)
                at = end
            elif token == "macro_rules":
                self.macros[code[at + 2]] = name
                module.defined.add(code[at + 2])
            elif (before in DEFINES and code[at - 2] != "'") or (before == "fn" and not depth):
                module.defined.add(token)
            elif before not in (".", "fn") and after != ":":
                module.paths.add(token + "!" if after == "!" and "::" not in token else token)
            if at > 3 and code[at - 2] == "!" and code[at - 3] in self.macros:
                module.defined.add(token)  # A macro may define the name that it is given first.
            depth += (token == "{") - (token == "}")
            if code[at] in (";", "{", "}"):
                attributes = []
            at += 1

    def resolve(self, here: Names, path: str, inside: bool = False) -> Iterator[Names]:
        """The modules that define `path`; none if it is a module, a local or another crate's."""
        first, _, rest = path.partition("::")
        module, child = self.modules[here], (*here, first)
        start = {"crate": (), "self": here, "super": here[:-1]}.get(first)
        if start is not None or (rest and child in self.modules):
            if rest:
                yield from self.resolve(child if start is None else start, rest, inside=True)
        elif first != "*" and module.bound.get(first, [first]) != [first]:
            for target in module.bound[first]:
                if target.split("::")[0] != first or child in self.modules:
                    yield from self.resolve(here, f"{target}::{rest}" if rest else target)
        elif first in module.defined:
            yield here
        elif first.endswith("!") and first[:-1] in self.macros:
            yield self.macros[first[:-1]]
        elif inside and child not in self.modules:
            raise LookupError(f"{module.file} has no `{first}`")


def circles(graph: Graph) -> Iterator[str]:
    """The shortest circle through each node, once."""
    seen = set()
    for start in sorted(graph):
        routes, reached = [[start]], {start}
        for route in routes:
            onward = graph.get(route[-1], {})
            if start in onward:
                if frozenset(route) not in seen:
                    seen.add(frozenset(route))
                    steps = [graph[a][b] for a, b in zip(route, [*route[1:], start], strict=True)]
                    yield "\n    ".join([" → ".join([*route, start]), *steps])
                break
            routes += [[*route, node] for node in sorted(onward.keys() - reached)]
            reached |= onward.keys()


def check(base: Path, root: str) -> Iterator[str]:
    """What is wrong with the imports of the crate at `root`."""
    crate = Crate(base, root)
    tops = {name[0] for name in crate.modules if name and root == LIBRARY}
    yield from (f"{root}: module {top} is missing from ORDER" for top in sorted(tops - {*ORDER}))
    rank: dict[Names, int] = {(top,): ORDER.index(top) for top in tops & {*ORDER}}
    files: Graph = {}
    folders: dict[Names, Graph] = {}
    for name, module in crate.modules.items():
        for path in sorted(module.paths, key=lambda path: ("::" not in path, path)):
            try:
                targets = sorted(set(crate.resolve(name, path)))
            except (LookupError, RecursionError) as error:
                yield f"{module.file}: cannot resolve {path}: {error}"
                continue
            for target in targets:
                file = crate.modules[target].file
                known = files.setdefault(module.file, {})
                if file in (module.file, *known) or (module.file, *target[:1]) in EXCEPTIONS:
                    continue
                known[file] = shown = f"{module.file} imports {path} from {file}"
                shared = max(n for n in range(len(name) + 1) if name[:n] == target[:n])
                a, b = ("::".join(("crate", *side[: shared + 1])) for side in (name, target))
                folders.setdefault(name[:shared], {}).setdefault(a, {}).setdefault(b, shown)
                if rank.get(target[:1], -1) > rank.get(name[:1], len(ORDER)):
                    yield f"against the order: {shown}"
    between_files = list(circles(files))
    yield from (f"circle of files: {circle}" for circle in between_files)
    told = {frozenset(circle.splitlines()[1:]) for circle in between_files}
    for circle in (circle for graph in folders.values() for circle in circles(graph)):
        if frozenset(circle.splitlines()[1:]) not in told:
            yield f"circle of folders: {circle}"


if __name__ == "__main__":
    faults = [fault for root in CRATES for fault in check(Path(__file__).parent.parent, root)]
    sys.exit("\n".join(faults) or None)
