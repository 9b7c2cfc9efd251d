"""Which curve projects an index."""

from collections.abc import Mapping
from dataclasses import replace

from gridlmm.curves.curve import Curve
from gridlmm.dates.indexes import Index
from gridlmm.dates.markets import usual_family
from gridlmm.dates.tenors import Tenor


def own_curve(curves: Mapping[Index, Curve], index: Index) -> Curve | None:
    """An index with no name is its currency's usual one. In no currency, it is the only one that it could be."""
    if not curves:
        return None
    found = with_usual_family(index).best_of(curves)
    return curves[found[0]] if len(found) == 1 else None


def with_usual_family(index: Index) -> Index:
    return index if index.family else replace(index, family=usual_family(index.currency, overnight=index.overnight))


def curves_by_tenor(curves: Mapping[Index, Curve], modelled: Curve, index: Index) -> dict[Tenor, Curve]:
    """By tenor, the curves of a term index's family. Without its own, the index has the modelled one."""
    assert index.tenor is not None
    family = replace(with_usual_family(index), tenor=None)
    offered = ({modelled.index: modelled} if modelled.index else {}) | dict(curves)
    others = {other: curve for other, curve in offered.items() if other.could_be(family) and not other.could_be(index)}
    return {other.tenor: curve for other, curve in others.items() if other.tenor} | {
        index.tenor: own_curve(curves, index) or modelled
    }
