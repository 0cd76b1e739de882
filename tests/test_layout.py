"""The source keeps the shape that the page on architecture describes."""

import ast
import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

ROOT = Path(__file__).parents[1]
FILES = {
    str(path.relative_to(base).with_suffix("").as_posix()): ast.parse(path.read_text("utf-8"))
    for base, pattern in ((ROOT / "gym_mctsvar", "*"), (ROOT, "agents"), (ROOT, "envs"))
    for top in base.glob(pattern)
    for path in ([top] if top.suffix == ".py" else top.rglob("*.py"))
}
PAGE = (ROOT / "docs" / "architecture.md").read_text("utf-8")


def imports(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("gym_mctsvar."):
            origin = node.module.removeprefix("gym_mctsvar.").replace(".", "/")
            yield from [origin] if origin in FILES else (f"{origin}/{n.name}" for n in node.names)


def test_imports_point_down_the_table_of_layers():
    table = PAGE.partition("## Layers")[2].partition("\n## ")[0]
    layers = re.findall(r"^\| `(?:gym_mctsvar/)?(\w+)/`", table, re.MULTILINE)
    assert set(layers) == {name.partition("/")[0] for name in FILES if "/" in name}
    upward = [
        (name, other)
        for name, tree in FILES.items()
        for other in imports(tree)
        if "/" in name and "/" in other
        if layers.index(other.partition("/")[0]) < layers.index(name.partition("/")[0])
    ]
    assert not upward


def test_no_two_subfolders_import_each_other():
    def folder(name):
        return name.rpartition("/")[0]

    edges = {(folder(name), folder(other)) for name in FILES for other in imports(FILES[name])}
    assert not [(a, b) for a, b in edges if a != b and "/" in a and "/" in b and (b, a) in edges]


def test_each_folder_shows_about_a_dozen_files_at_most():
    sizes = Counter(name.rpartition("/")[0] for name in FILES if not name.endswith("__init__"))
    assert max(sizes.values()) <= 12, sizes.most_common(1)


def test_every_public_field_of_a_record_is_documented():
    bare = []
    for name, tree in FILES.items():
        for kind in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
            marks = " ".join(map(ast.unparse, [*kind.bases, *kind.decorator_list]))
            # The agent's own docstring describes its options.
            if not re.search("Record|NamedTuple|dataclass", marks) or kind.name == "Options":
                continue
            for field, following in pairwise([*kind.body, None]):
                if isinstance(field, ast.AnnAssign) and not isinstance(following, ast.Expr):
                    listed = re.search(rf"\b{field.target.id}:", ast.get_docstring(kind) or "")
                    if not listed and not field.target.id.startswith("_"):
                        bare.append(f"{name}: {kind.name}.{field.target.id}")
    assert not bare


def test_the_engine_has_under_80_settings_and_each_is_used():
    settings = [
        statement.target.id
        for name, tree in FILES.items()
        if name.endswith("/settings") and not name.startswith("search")
        for kind in tree.body
        if isinstance(kind, ast.ClassDef)
        for statement in kind.body
        if isinstance(statement, ast.AnnAssign)
    ]
    nodes = (node for tree in FILES.values() for node in ast.walk(tree))
    assert 0 < len(settings) < 80
    assert set(settings) <= {node.attr for node in nodes if isinstance(node, ast.Attribute)}
