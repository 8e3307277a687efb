"""Choose a model's free settings, or follow one of them along a path.

`select.py` is the place to start. It takes four steps:

1. `criteria.py` says on which parts of the rows to fit, and how to score a fit.
2. `grid.py` lays out the candidates, as lines along one strength.
3. `search.py` tries every candidate on every part, and `widening.py` adds more where that pays.
4. `choice.py` picks one row of the table of scores.

The strategies in `shortcuts/` only leave out some of the work of the third step.
"""
