"""A parser for the Newick format of trees, such as "((a,b)left,c);".

It walks the text with a pointer to the current node and does not recurse, so a tree may have any
depth.
"""

import re

# A comment in square brackets, a punctuation mark, a branch length, or a quoted or bare name.
_TOKEN = re.compile(
    r"""\s*(?:\[[^\]]*\]|(?P<mark>[(),;])|(?P<length>:\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?)"""
    r"""|'(?P<single>(?:[^']|'')*)'|"(?P<double>[^"]*)"|(?P<bare>[^(),;:\[\]'"\s][^(),;:\[\]]*))"""
)


def parse(text: str) -> tuple[list[int], list[str | None]]:
    """Return each node's parent (−1 for the root) and label. Lengths and comments are skipped."""
    text = text.lstrip("\ufeff").rstrip()
    parents: list[int] = [-1]
    labels: list[str | None] = [None]
    node = 0
    at = 0
    is_new_node = True
    ended = False

    def fail(problem: str) -> ValueError:
        return ValueError(
            f"Cannot read the Newick tree at character {at + 1}, near "
            f"{text[max(at - 15, 0) : at + 15]!r}: {problem}."
        )

    while at < len(text):
        token = _TOKEN.match(text, at)
        if token is None:
            raise fail("put a name in single quotes if it has punctuation, and close each quote")
        kind = token.lastgroup
        mark = token["mark"]
        if kind and ended:
            raise fail("text follows the closing ';'. Keep one tree to a file")
        if mark in (",", ")"):
            if is_new_node:
                raise fail("a leaf has no name")
            if parents[node] < 0:
                raise fail(f"this '{mark}' is outside the outermost brackets")
            node = parents[node]
        elif mark == "(" and not is_new_node:
            raise fail("a ',' is missing before this '('")
        if mark in ("(", ","):
            parents.append(node)
            labels.append(None)
            node = len(parents) - 1
            is_new_node = True
        elif kind in ("single", "double", "bare"):
            if labels[node] is not None:
                raise fail("a ',' is missing between two names")
            labels[node] = token[kind].strip() if kind == "bare" else token[kind].replace("''", "'")
            is_new_node = False
        ended = ended or mark == ";"
        at = token.end()
    if node != 0:
        raise fail("a ')' is missing")
    if len(parents) == 1:
        raise fail("expected brackets, as in '((a,b)left,c);'")
    return parents, labels
