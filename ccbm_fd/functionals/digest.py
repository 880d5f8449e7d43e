"""A hash of UFL expressions that changes when their form or any of their numbers does.

UFL's own signature leaves the numbers out, and depends on the order in which things were made.
"""

import hashlib
from collections.abc import Callable, Iterable, Mapping

import firedrake as fd
import ufl
from ufl.classes import Argument, GeometricQuantity, Index, Label, MultiIndex, Product, Sum
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_post_traversal


def local_values(terminal: fd.Function | fd.Constant) -> bytes:
    """The numbers that this rank holds."""
    return b"".join(part.dat.data_ro.tobytes() for part in terminal.subfunctions)


def digest(
    items: Iterable[object],
    roles: Mapping[Expr, str],
    contents: Callable[[fd.Function], bytes] = local_values,
) -> str:
    """Of forms, expressions and plain values. A terminal with a role counts by that alone."""
    parts = [part for item in items for part in _parts(item)]
    nodes = [n for p in parts if isinstance(p, Expr) for n in unique_post_traversal(p)]
    indices = (i for node in nodes if isinstance(node, MultiIndex) for i in node)
    counts = sorted({index.count() for index in indices if isinstance(index, Index)})
    names = {count: f"i{rank}" for rank, count in enumerate(counts)}
    hashes: dict[Expr, bytes] = {}
    for node in nodes:
        if node in hashes:
            continue
        if not node._ufl_is_terminal_:
            operands = [hashes[operand] for operand in node.ufl_operands]
            data = b"".join(sorted(operands) if isinstance(node, Sum | Product) else operands)
        elif node in roles:
            data = roles[node].encode()
        elif isinstance(node, fd.Function):
            data = repr(node.ufl_element()).encode() + contents(node)
        elif isinstance(node, fd.Constant):
            data = local_values(node)
        elif isinstance(node, MultiIndex):
            data = str(
                [names[i.count()] if isinstance(i, Index) else int(i) for i in node]
            ).encode()
        elif isinstance(node, GeometricQuantity):
            data = roles.get(ufl.SpatialCoordinate(node._domain), "").encode()
        else:
            data = b"" if isinstance(node, Argument | Label) else repr(node).encode()
        hashes[node] = hashlib.sha256(type(node).__name__.encode() + data).digest()
    pieces = (hashes[part] if isinstance(part, Expr) else repr(part).encode() for part in parts)
    return hashlib.sha256(b"|".join(pieces)).hexdigest()


def _parts(item: object) -> list[object]:
    if not isinstance(item, ufl.Form):
        return [item]
    return [
        part
        for each in item.integrals()
        for part in (each.integrand(), each.integral_type(), each.subdomain_id(), each.metadata())
    ]
