"""The import check, on tiny crates."""

from pathlib import Path

import pytest
from check_imports import LIBRARY, check

CIRCLE = "circle of files: src/a.rs → src/b.rs → src/a.rs"


def faults(base: Path, files: dict[str, str]) -> list[str]:
    """The first line of each fault. A crate with `lib` is the library, which has an order."""
    for name, text in files.items():
        path = base / "src" / f"{name}.rs"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
    root = LIBRARY if "lib" in files else "src/main.rs"
    return [fault.splitlines()[0] for fault in check(base, root)]


def pair(b: str) -> dict[str, str]:
    """A crate in which `a` imports from `b`, and `b` holds this code."""
    return {
        "main": "mod a; mod b; pub use a::A; pub(crate) use self::a::A as Renamed;",
        "a": "use crate::b::B; pub struct A; pub fn f() {} macro_rules! shout { () => {} }",
        "b": "pub struct B;\n" + b,
    }


@pytest.mark.parametrize(
    "code",
    [
        "use crate::a::A;",
        "use super::{a::{f as g, A}, b};",
        "use crate::a::{self as other}; fn g() { other::f() }",
        "fn g() { for _ in 0..crate::a::f() {} }",
        "fn g<'a>(_: &'a str, _: char) { g(\"//\", '\"'); super::a::f() }",
        "macro_rules! m { () => { $crate::a::f() } }",
        "fn g() { shout!() }",
        "mod inner { use super::super::a::A; }",
        "#[cfg(not(test))] mod inner { use crate::a::A; }",
        "#[cfg(any(test, unix))] mod inner { use crate::a::A; }",
        "#[cfg(test)] mod tests {} mod inner { use crate::a::A; }",
        "pub use crate::a::A; fn g(_: A) {}",
    ],
)
def test_every_form_of_import_closes_a_circle(tmp_path: Path, code: str) -> None:
    assert CIRCLE in faults(tmp_path, pair(code))


@pytest.mark.parametrize("code", ["use crate::A;", "use super::Renamed;"])
def test_a_reexport_does_not_hide_a_circle(tmp_path: Path, code: str) -> None:
    assert faults(tmp_path, pair(code)) == [CIRCLE]


@pytest.mark.parametrize(
    "code",
    [
        "pub use crate::a::A;",
        "pub(crate) use crate::a::f; impl B { fn f(&self) { self.f() } }",
        "use std::{fmt, io::*}; use ::a::A;",
        "/// [`crate::A`]\n/* /* nested */ crate::A */",
        'const S: [&str; 2] = ["\\" crate::A", r#"" crate::A"#];',
        "#[cfg(test)] mod tests { use crate::A; }",
        "#[cfg(test)] #[allow(unused)] mod tests;",
        '#[cfg(all(test, any(feature = "x", unix)))] mod tests { use crate::A; }',
        '#[cfg(all(doctest, feature = "x"))] mod manual { use crate::A; }',
    ],
)
def test_what_is_no_import_closes_no_circle(tmp_path: Path, code: str) -> None:
    assert faults(tmp_path, pair(code) | {"b/tests": "use crate::A;"}) == []


def test_a_parent_that_calls_its_child_imports_it(tmp_path: Path) -> None:
    files = {
        "main": "mod a;",
        "a/mod": "mod child; struct A; fn g() { child::f() }",
        "a/child": "use super::A; pub fn f() {}",
    }
    circle = "circle of files: src/a/child.rs → src/a/mod.rs → src/a/child.rs"
    assert faults(tmp_path, files) == [circle]


def test_folders_can_form_a_circle_where_no_files_do(tmp_path: Path) -> None:
    files = {
        "main": "mod top;",
        "top/mod": "mod a; mod b;",
        "top/a/mod": "pub mod high; pub mod low;",
        "top/a/high": "use crate::top::b::B;",
        "top/a/low": "pub struct Low;",
        "top/b": "use super::a::low::Low; pub struct B;",
    }
    circle = "circle of folders: crate::top::a → crate::top::b → crate::top::a"
    assert faults(tmp_path, files) == [circle]


def test_the_library_imports_only_from_earlier_modules(tmp_path: Path) -> None:
    files = {
        "lib": 'mod error; mod io; #[path = "../backends/mod.rs"] mod backends;',
        "error": "pub struct Error;",
        "io": "use crate::{backends::Faer, error::Error};",
        "../backends/mod": "mod faer; pub use self::faer::Faer;",
        "../backends/faer": "use faer::Mat; pub struct Faer;",
    }
    fault = "against the order: src/io.rs imports crate::backends::Faer from backends/faer.rs"
    assert faults(tmp_path, files) == [fault]


def test_a_module_needs_a_place_in_the_order(tmp_path: Path) -> None:
    files = {"lib": "mod extra;", "extra": ""}
    assert faults(tmp_path, files) == ["src/lib.rs: module extra is missing from ORDER"]


@pytest.mark.parametrize(("file", "allowed"), [("kernels", True), ("dense", False)])
def test_the_exception_covers_one_file(tmp_path: Path, file: str, allowed: bool) -> None:
    files = {
        "lib": "mod linalg; mod solves;",
        "linalg/mod": f"mod {file}; pub struct Matrix;",
        f"linalg/{file}": "use crate::solves::direct;",
        "solves": "use crate::linalg::Matrix; pub fn direct() {}",
    }
    assert (faults(tmp_path, files) == []) == allowed


@pytest.mark.parametrize("path", ["crate::a::Missing", "super::missing::A", "crate::a::*"])
def test_an_import_that_cannot_be_resolved_is_a_fault(tmp_path: Path, path: str) -> None:
    [fault] = faults(tmp_path, pair(f"use {path};"))
    assert fault.startswith(f"src/b.rs: cannot resolve {path}")


def test_a_name_that_a_macro_defines_is_resolved(tmp_path: Path) -> None:
    files = pair("use crate::a::Made;")
    files["a"] += " macro_rules! make { ($name:ident) => { pub struct $name; } } make!(Made);"
    assert faults(tmp_path, files) == [CIRCLE]
