"""Table 2 of the tag-lasso paper: how well the blocks are found, and the KL distance."""

from functools import partial

from common import options

import convexgraph as cg


def tag_lasso(rows, design, tree):
    seed = int(1e9 * abs(rows[0, 0]))  # Each draw gets a tree of its own.
    levels = cg.simulate.tree(design.labels, tree, random_state=seed)
    return cg.select(cg.Gaussian(rows) + cg.TreeAggregation(tree=levels) + cg.Lasso())


def blocks(name):
    return lambda rng: cg.simulate.block_design(name, random_state=rng)


if __name__ == "__main__":
    args = options(__doc__)
    names = ["chain", "random", "unbalanced"] if args.full else ["chain"]
    designs = {name: blocks(name) for name in names}
    methods = {"glasso": cg.Lasso()}
    for tree in ("ideal", "realistic"):
        methods[f"tag-lasso, {tree}"] = partial(tag_lasso, tree=tree)
    result = cg.study(designs, methods, 120, 100 if args.full else 1, args.jobs)
    shown = result.summary().filter(regex="rand_index|kl_divergence|rate")
    print(shown.round(3).to_string())
