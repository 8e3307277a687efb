"""Which links among the measurements of wines differ between three cultivars."""

from common import options, save
from sklearn.datasets import load_wine

import convexgraph as cg

args = options(__doc__)
wines = load_wine(as_frame=True)
loss = cg.Gaussian(wines.data, standardize=True, by=wines.target_names[wines.target])
selection = cg.select(loss + cg.Lasso() + cg.Fused(), "bic", n_jobs=args.jobs)
print(selection, selection.fit.differences().head(), sep="\n\n")
save(selection.fit.plot(), args.out, "wine_classes.png")

resampled = cg.bootstrap(selection, 1000 if args.full else 100, n_jobs=args.jobs)
print(resampled.differences.query("lower > 0 or upper < 0"))
