"""Decide what `explore` does to a table, as a careful analyst would.

The plan is nothing but the options that a user could have given. Each step looks at the table as
the steps before have left it, sets an option, and says so.
"""

from __future__ import annotations

import argparse
import copy
import shlex
import warnings
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import pandas as pd

from convexgraph.cli import design, reading
from convexgraph.cli.script import Script, Value
from convexgraph.data.collected import Data
from convexgraph.diagnosis.examination import of_table
from convexgraph.diagnosis.symptom import Symptom
from convexgraph.errors import counted, listing

MOST_LAGS = 3
FEWEST_VARIABLES = 3  # A step that would leave fewer is not taken.
MOST_CATEGORIES = 5  # That are found one after another.
RARELY_PRESENT = 0.05  # A count that is above zero in fewer of the rows says next to nothing.
MUCH_SKEW = 0.25  # With this share of the columns skewed, ranks beat the robust estimate.
MOST_WORDS = 12  # Of an option that a note spells out.
EM_UP_TO = 60  # With more variables, the EM algorithm would be slow in every resample.


class Step(NamedTuple):
    """One decision, in plain words."""

    done: str
    options: str  # How to set it, and how to undo it.
    doubt: str = ""  # What else it could be, where the step is not certain.


class Planner:
    """Holds the options so far, and the steps that set them.

    `table` has the columns of numbers, and `labels` those of text and IDs.
    """

    def __init__(self, args: argparse.Namespace, table: pd.DataFrame, labels: pd.DataFrame) -> None:
        self.args = copy.deepcopy(args)
        self.table = pd.concat([own.reset_index(drop=True) for own in (table, labels)], axis=1)
        self.labels = list(labels.columns)
        self.steps: list[Step] = []
        self.undo = ""  # The option that leaves out the present step.
        self._known: dict[str, list[Symptom]] = {}  # The diagnosis under each set of options.

    def plan(self) -> None:
        """Take the steps, from who and when the rows are to what shape they have."""
        for name, step in (
            ("subjects", self._subjects),
            ("design", self._design),
            ("adjust", self._evident_categories),
            ("clr", self._composition),
            ("adjust", self._depth),
            ("adjust", self._dummies),
            ("adjust", self._hidden_categories),
            ("returns", self._returns),
            ("subjects", self._blocks),
            ("adjust", self._trend),
            ("lags", self._lags),
            ("correlation", self._shapes),
            ("missing", self._missing),
        ):
            if name not in (self.args.without or ()):
                self.undo = f"--without {name}"
                step()

    # What the steps share.

    @property
    def _variables(self) -> list[str]:
        args = self.args
        others = {args.by, *reading.described(args), *(args.drop or ()), *self.labels}
        return [name for name in self.table.columns if name not in others]

    def _symptoms(self, *checks: str, labels: Sequence[str] = ()) -> list[Symptom]:
        """Diagnose the table under the options so far, with these columns as further labels."""
        key = repr((vars(self.args), labels))
        if key not in self._known:
            self._known[key] = self._diagnosed(labels)
        return [symptom for symptom in self._known[key] if symptom.check in checks]

    def _harmful(self, *checks: str) -> list[Symptom]:
        return [symptom for symptom in self._symptoms(*checks) if symptom.is_harmful]

    def _diagnosed(self, labels: Sequence[str]) -> list[Symptom]:
        args = self.args
        names = dict.fromkeys([*self._variables, *reading.described(args), *labels])
        categories = dict.fromkeys([*labels, *(args.nominal or ())], object)
        table = self.table[list(names)].astype(categories)
        table[list(labels)] = table[list(labels)].map(str)
        try:
            with warnings.catch_warnings(action="ignore"):
                data = reading.data(Script(), args, Value(table, "X")).value
                data = data if isinstance(data, Data) else Data(data)
                by = None if args.by is None else self.table[args.by].loc[data.table.index]
                return of_table(data, by)
        except ValueError:  # The real run will say what is wrong.
            return []

    def _take(
        self, done: str, flags: Sequence[Hashable], doubt: str = "", **options: object
    ) -> None:
        """Set the options, and note the step with the flags that would do the same."""
        for name, value in options.items():
            if isinstance(value, list):
                value = [*(getattr(self.args, name) or ()), *value]
            setattr(self.args, name, value)
        typed = shlex.join(map(str, flags[:MOST_WORDS]))
        if len(flags) > MOST_WORDS:
            typed += " …"
        self.steps.append(Step(done, f"That is {typed}; to undo it, give {self.undo}.", doubt))

    def _set_aside(self, names: list[str], reason: str, doubt: str = "") -> None:
        if names and len(self._variables) - len(names) >= 2:
            done = f"Set aside {listing(names)}, {reason}."
            self._take(done, ["--drop", *names], doubt, drop=names)

    # The steps.

    def _subjects(self) -> None:
        if self.args.subjects or self.args.blocks:
            return
        free = [name for name in self.labels if name not in reading.described(self.args)]
        free = [name for name in free if not design.are_dates(self.table[name])]
        named = [name for name in (*free, *self._variables) if design.names_subjects(name)]
        found = [own.detail for own in self._symptoms("subjects", labels=free)]
        for name in (*named, *found):
            if name is not None and design.has_repeats(self.table[name]):
                count = counted(self.table[name].nunique(), "subject")
                done = f"Took {name!r} to say which of {count} a row is from."
                self._take(done, ["--subjects", name], subjects=name)
                return

    def _design(self) -> None:
        """Find the columns that the study fixed, and so are no variables."""
        args = self.args
        subjects = None if args.subjects is None else self.table[args.subjects]
        classes = None if args.by is None else self.table[args.by]
        series = design.series_of(len(self.table), subjects, classes)
        if subjects is not None and design.has_repeats(pd.Series(series)):
            constant = design.constant_within(self.table[self._variables], series)
            advice = "To compare the classes in such a column, give it to --by."
            self._set_aside(constant, "for never varying within a subject", advice)

        free = [name for name in self.labels if name not in reading.described(args)]
        schedule = design.schedule(self.table[[*self._variables, *free]], series)
        if args.time is None and (time := design.as_time(self.table[schedule], series)):
            self._take(f"Took {listing(time)} as the rows' time.", ["--time", *time], time=time)
        counters = [name for name in schedule if name in self._variables]
        self._set_aside(counters, "for counting the days or the trials")

        nuisance = design.nuisance_signals(self._variables)
        if nuisance and len(self._variables) - len(nuisance) >= FEWEST_VARIABLES:
            done = f"Regressed out {listing(nuisance)}, for being named like a scan's nuisances."
            self._take(done, ["--adjust", *nuisance], adjust=nuisance)

    def _evident_categories(self) -> None:
        """Look at the columns of text, and at the numbers that are named like a category."""
        coded = design.nominal_codes(self.table[self._variables])
        self._adjust_for_categories([*self.labels, *coded], may_be_variable=False)
        rest = [name for name in coded if name in self._variables]
        self._set_aside(rest, "for holding the codes of categories")

    def _hidden_categories(self) -> None:
        """Look for variables that act as the codes of a category do."""
        if not self.args.clr:
            self._adjust_for_categories([], may_be_variable=True)

    def _adjust_for_categories(self, labels: list[str], may_be_variable: bool) -> None:
        for _ in range(MOST_CATEGORIES):
            described = reading.described(self.args)
            free = [name for name in labels if name not in described]
            free = [name for name in free if design.is_category(self.table[name])]
            found = [own.detail for own in self._symptoms("groups", "subjects", labels=free)]
            name = found[0] if found else None
            is_allowed = name in free or (may_be_variable and name in self._variables)
            if not is_allowed or len(self._variables) <= FEWEST_VARIABLES:
                break
            done = f"Took {name!r} as a category whose groups differ, and removed their means."
            doubt = f"To compare the groups' graphs instead, give --by {shlex.quote(str(name))}."
            self._take(done, ["--nominal", name], doubt, nominal=[name])

    def _dummies(self) -> None:
        for symptom in self._symptoms("dummy columns"):
            names = [str(name) for name in symptom.columns]
            if len(names) > 2 and len(self._variables) - len(names) >= FEWEST_VARIABLES:
                done = f"Took {listing(names)} as the levels of one category, and regressed it out."
                self._take(done, ["--adjust", *names], adjust=names)
            else:
                commonest = self.table[names].sum().idxmax()
                names.remove(commonest)
                self._set_aside(names, f"as other levels of the category that {commonest!r} is in")

    def _composition(self) -> None:
        found = self._symptoms("composition")
        if self.args.clr or not found:
            return
        parts = found[0].columns
        others = [name for name in self._variables if name not in parts]
        if len(others) > len(parts):
            return
        self._set_aside(others, "for being no part of the composition")
        is_rare = (self.table[parts] > 0).mean() < RARELY_PRESENT
        self._set_aside(list(is_rare.index[is_rare]), "for being zero in nearly all rows")
        doubt = ""
        if found[0].detail == "counts":
            doubt = "It would be wrong if a row's total were meaningful."
        done = f"Took centred log-ratios, since the columns are {found[0].detail} of a whole."
        self._take(done, ["--clr"], doubt, clr=True)

    def _depth(self) -> None:
        """A zero's log-ratio depends on its row's total, which links all the rare counts."""
        counts = self.table[self._variables]
        if not self.args.clr or self.args.depth or not design.has_many_zero_counts(counts):
            return
        done = "Regressed out each row's total, since a low one turns many counts into zeros."
        self._take(done, ["--depth"], depth=True)

    def _returns(self) -> None:
        if self.args.returns or self.args.lags:
            return
        if any(own.detail == "wandering" for own in self._symptoms("trend")):
            has_no_logarithm = (self.table[self._variables] <= 0).any(axis=None)
            kind = "changes" if has_no_logarithm else "log returns"
            done = f"Took {kind} from row to row, since the values drift as prices do."
            self._take(done, ["--returns"], returns=True)

    def _blocks(self) -> None:
        if self.args.subjects or self.args.blocks or not (found := self._symptoms("blocks")):
            return
        size = found[0].detail
        done = f"Took each block of {size} rows as one subject, since its rows are alike."
        doubt = "If the rows are one series in time instead, give --without subjects."
        self._take(done, ["--blocks", size], doubt, blocks=size)

    def _trend(self) -> None:
        found = [own for own in self._harmful("trend") if own.detail == "steady"]
        if found and not self.args.detrend:
            done = f"Removed a trend along the rows, seen in {listing(found[0].columns, 3)}."
            self._take(done, ["--detrend"], detrend=True)

    def _lags(self) -> None:
        if self.args.lags is not None:
            return
        lags = 0
        while lags < MOST_LAGS and self._needs_another_lag(lags):
            lags += 1
            self.args.lags = lags
        if not lags:
            return
        doubt = ""
        if not (self.args.time or self.args.subjects or self.args.returns):
            doubt = "If they are sorted by subject or group instead, give --subjects."
        done = "Took the rows as a series in time, since each resembles the one before."
        self._take(done, ["--lags", lags], doubt, lags=lags)

    def _needs_another_lag(self, lags: int) -> bool:
        """A lag costs one series only one row, so even a mild dependence is worth a second."""
        is_one_series = not (self.args.subjects or self.args.blocks)
        if is_one_series and lags == 1 and self._symptoms("serial dependence"):
            return True
        return bool(self._harmful("serial dependence", "blocks", "trend"))

    def _shapes(self) -> None:
        if self.args.correlation is not None:
            return
        skewed = {name for own in self._symptoms("skew") for name in own.columns}
        tails = self._symptoms("outliers", "heavy tails")
        has_levels = not (reading.has_residuals(self.args) or self.args.clr or self.args.returns)
        if has_levels and design.are_mostly_ratings(self.table[self._variables]):
            return  # Polychoric correlations matter more.
        if len(skewed) >= max(MUCH_SKEW * len(self._variables), 2) and not self.args.clr:
            done = f"Used ranks, since {len(skewed)} of the columns are strongly skewed."
            self._take(done, ["--correlation", "spearman"], correlation="spearman")
        elif tails or len(skewed) > 1:
            are_wild = bool(tails) and tails[0].check == "outliers"
            cause = "some rows lie far out" if are_wild else "the tails are heavy"
            done = f"Used the robust estimate, since {cause}."
            self._take(done, ["--correlation", "robust"], correlation="robust")

    def _missing(self) -> None:
        args = self.args
        if args.missing or args.correlation not in (None, "pearson", "robust"):
            return
        if len(self._variables) <= EM_UP_TO and (found := self._symptoms("missing values")):
            if design.are_mostly_ratings(self.table[self._variables]):
                return
            done = (
                "Estimated the covariances by maximum likelihood, since it depends on other "
                f"columns whether {listing(found[0].columns, 3)} have a value."
            )
            self._take(done, ["--missing", "em"], missing="em")
