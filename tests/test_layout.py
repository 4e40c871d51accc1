"""Each package imports only from those before it, and no modules import each other in a circle."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "heteroeuclid_fem"
ORDER = [
    *(
        "support",
        "experiment",
        "laws",
        "fem",
        "io",
        "images",
        "preparation",
        "sampling",
        "estimator",
        "paper",
    ),
    *("analysis", "simulation", "result", "report", "export", "identification", "prediction"),
    *("studies", "cli"),
]


def imports():
    """By module: all that it imports, also late or only for its types."""
    found = {}
    for file in PACKAGE.glob("*/**/*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
        names = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
        for node in (node for node in nodes if isinstance(node, ast.ImportFrom)):
            for alias in node.names:
                is_module = (PACKAGE.parent / node.module.replace(".", "/") / f"{alias.name}.py").exists()
                names.add(f"{node.module}.{alias.name}" if is_module else node.module)
        module = ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)
        found[module.removesuffix(".__init__")] = names
    return found


def test_packages_import_only_from_those_before_them():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(ORDER)
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}
    backwards = [
        (module, name)
        for module, names in imports().items()
        for name in names
        if name.startswith("heteroeuclid_fem.")
        and ORDER.index(name.split(".")[1]) > ORDER.index(module.split(".")[1])
    ]
    assert not backwards


def test_no_modules_form_a_circle():
    assert len(list(TopologicalSorter(imports()).static_order())) > 100


def test_only_fem_knows_the_solver_stack():
    stack = {"dolfinx", "petsc4py", "mpi4py", "basix"}
    users = {module for module, names in imports().items() if {name.split(".")[0] for name in names} & stack}
    assert {module.split(".")[1] for module in users} == {"fem"}


def test_the_parts_of_the_estimator_import_only_from_those_before_them():
    parts = ["estimate", "model", "solver", "search", "posterior", "checks", "pipeline"]
    prefix = "heteroeuclid_fem.estimator."
    pairs = {
        (module.split(".")[2], name.split(".")[2])
        for module, names in imports().items()
        for name in names
        if module.startswith(prefix) and name.startswith(prefix)
    }
    assert {part for pair in pairs for part in pair} == set(parts)
    assert not [pair for pair in pairs if parts.index(pair[1]) > parts.index(pair[0])]
