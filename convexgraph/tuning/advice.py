"""Say so where a chosen fit shows no structure, and what to try."""

from convexgraph.results.joint import AnyFit, members
from convexgraph.results.summary import hidden_factors
from convexgraph.terms.specification import Specification
from convexgraph.tuning.sizes import sizes

FEWEST = 4  # Among fewer variables, no structure is to be expected.


def advice(fit: AnyFit, spec: Specification, criterion: str) -> list[str]:
    """Return a note for each way in which the fit says next to nothing."""
    p = len(fit.names)
    edges, _, hubs = sizes(fit)
    notes: list[str] = []
    pairs = p * (p - 1) // 2
    clusters = any(penalty.clusters for penalty in spec.penalties)
    other = "" if criterion == "structure" else "criterion='structure' or "
    if p < FEWEST:
        return notes
    if clusters and sizes(fit).clusters == p:
        notes.append(f"Nothing clusters: each variable is on its own. Try {other}max_clusters=.")
    if clusters and sizes(fit).clusters == 1:
        notes.append("All the variables form one cluster. To see edges among them, try a Lasso.")
    if not clusters and 2 * edges > pairs:
        notes.append(
            f"Most pairs are edges: {edges:,} of {pairs:,}. For a graph to read, try {other}"
            "max_edges= with a Lasso, or cg.Latent if hidden factors may join them all."
        )
    if 2 * hubs > p:
        notes.append(
            f"Most variables are hubs: {hubs} of {p}. Try max_hubs=, or leave the strengths out."
        )
    if edges == 0 and not any(map(hidden_factors, members(fit))):
        lenient = "more rows" if criterion == "cv" else "criterion='cv', which keeps weaker ones,"
        notes.append(
            f"The graph is empty: the data supports no edge. Try {lenient} or cg.edge_tests to see "
            "which pairs come closest."
        )
    return notes
