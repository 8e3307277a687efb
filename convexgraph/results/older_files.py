"""Recover the findings of a saved fit whose record has no `findings` entry."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from convexgraph.numerics.freedom import low_rank_basis
from convexgraph.penalties.hub import NO_HUBS
from convexgraph.penalties.latent import hidden_factors
from convexgraph.splits.base import Parts
from convexgraph.terms.findings import Finding

# Such a record shows that a model without hubs looked for them only by this text, as it was
# printed then. It must not follow changes in how `Hub` prints.
HUB_FORMULA = "Σ_j ‖off(V)_j‖"


def findings_of(
    record: dict[str, Any], names: Sequence[Hashable], hubs: Sequence[Hashable], parts: Parts
) -> list[Finding]:
    """Return the hubs, which the record names, and the hidden factors, which its parts hold."""
    findings: list[Finding] = []
    if hubs or HUB_FORMULA in record["description"]:
        findings.append(NO_HUBS.at(np.array([names.index(name) for name in hubs], dtype=int)))
    if "Latent" in record["no_refit"] and "L" in parts and record["edge_part"] in parts:
        rank = low_rank_basis(parts[record["edge_part"]], parts["L"]).shape[1]
        findings.append(hidden_factors(rank))
    return findings
