"""Bounds for a network with a region, from few solves of the region by itself (Brandwajn)."""

from __future__ import annotations

from prodform.ir import Model, Region
from prodform.plugin import Accuracy, Answer, Context, Declined, hookimpl

__all__ = ["order", "prodform_solve"]

order = 1000


@hookimpl
def prodform_solve(model: Model, accuracy: Accuracy, context: Context) -> Answer | Declined | None:
    if accuracy != "bounds":
        return None
    regions = [hint for hint in model.hints if isinstance(hint, Region)]
    if not regions:
        return Declined("the model has no region to solve apart from the rest")
    from prodform_plugins.brandwajn._refine import bound

    return bound(max(regions, key=lambda region: len(region.waiting)), context)
