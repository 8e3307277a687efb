"""Say so where a chosen fit shows no structure, and what to try."""

from convexgraph.results.joint import AnyFit
from convexgraph.terms.specification import Specification

FEWEST_VARIABLES = 4  # Among fewer, no structure is to be expected.


def advice(fit: AnyFit, spec: Specification, criterion: str) -> list[str]:
    """Return a note for each way in which the fit says next to nothing."""
    p = len(fit.names)
    if p < FEWEST_VARIABLES:
        return []
    sizes = fit._sizes
    pairs = p * (p - 1) // 2
    seeks_clusters = any(penalty._clusters for penalty in spec.penalties)
    other = "" if criterion == "structure" else "criterion='structure' or "
    notes = []
    if seeks_clusters and sizes["clusters"] == p:
        notes.append(f"Nothing clusters: each variable is on its own. Try {other}max_clusters=.")
    if seeks_clusters and sizes["clusters"] == 1:
        notes.append("All the variables form one cluster. To see edges among them, try a Lasso.")
    if not seeks_clusters and 2 * sizes["edges"] > pairs:
        notes.append(
            f"Most pairs are edges: {sizes['edges']:,} of {pairs:,}. For a graph to read, try "
            f"{other}max_edges= with a Lasso, or cg.Latent if hidden factors may join them all."
        )

    # Of each kind of finding, that of the class which has most speaks for all.
    findings = [finding for own in fit._members for finding in own._details.findings]
    largest = {each.noun: each for each in sorted(findings, key=lambda each: each.count)}
    notes += [note for finding in largest.values() if (note := finding.advice(p))]
    if sizes["edges"] == 0 and not any(finding.count for finding in findings):
        lenient = "more rows" if criterion == "cv" else "criterion='cv', which keeps weaker ones,"
        notes.append(
            f"The graph is empty: the data supports no edge. Try {lenient} or cg.edge_tests to see "
            "which pairs come closest."
        )
    return notes
