from . import metrics, plots, preprocess, simulate
from .checks.check_penalty import check_penalty
from .checks.crosscheck import Crosscheck, crosscheck
from .checks.evaluation import Evaluation
from .compiler.refitting import drop_in_refit, keep_in_refit
from .data.collected import Data
from .data.tree import Tree
from .diagnosis import diagnose
from .errors import ConvergenceWarning, DataWarning, NoMinimumError
from .estimators import (
    ISEE,
    ClusterpathGGM,
    GraphicalLasso,
    HubBinaryNetwork,
    HubCovarianceGraph,
    HubGraphicalLasso,
    JointGraphicalLasso,
    TagLasso,
)
from .files.saved_fits import load
from .files.tables import read_table
from .files.trees import read_tree
from .inference.bootstrap import bootstrap
from .inference.differences import DifferenceTests, difference_tests
from .inference.edge_tests import edge_tests
from .inference.isee import isee
from .inference.stability import Stability, stability
from .inference.variation import Bootstrap
from .losses.custom import CustomLoss
from .losses.frobenius import Frobenius
from .losses.gaussian import Gaussian
from .losses.ising import Ising
from .model import Model
from .output.folder import export
from .penalties.clusterpath import Clusterpath
from .penalties.custom import Constraint, Coupling, Custom
from .penalties.fused import Fused
from .penalties.group_lasso import GroupLasso
from .penalties.hub import Hub
from .penalties.known_zeros import KnownZeros
from .penalties.lasso import Lasso
from .penalties.latent import Latent
from .penalties.penalty import Penalty
from .penalties.reweighted import Reweighted
from .penalties.ridge import Ridge
from .penalties.shared import Shared
from .penalties.tree_aggregation import TreeAggregation
from .results.certificate import Certificate
from .results.fit import Fit
from .results.graph import Aggregate
from .results.joint import JointFit
from .studies.results import Study
from .studies.running import study
from .tuning.path import Path
from .tuning.select import select
from .tuning.selection import Selection

__version__: str
__all__ = [
    "ISEE",
    "Aggregate",
    "Bootstrap",
    "Certificate",
    "Clusterpath",
    "ClusterpathGGM",
    "Constraint",
    "ConvergenceWarning",
    "Coupling",
    "Crosscheck",
    "Custom",
    "CustomLoss",
    "Data",
    "DataWarning",
    "DifferenceTests",
    "Evaluation",
    "Fit",
    "Frobenius",
    "Fused",
    "Gaussian",
    "GraphicalLasso",
    "GroupLasso",
    "Hub",
    "HubBinaryNetwork",
    "HubCovarianceGraph",
    "HubGraphicalLasso",
    "Ising",
    "JointFit",
    "JointGraphicalLasso",
    "KnownZeros",
    "Lasso",
    "Latent",
    "Model",
    "NoMinimumError",
    "Path",
    "Penalty",
    "Reweighted",
    "Ridge",
    "Selection",
    "Shared",
    "Stability",
    "Study",
    "TagLasso",
    "Tree",
    "TreeAggregation",
    "bootstrap",
    "check_penalty",
    "crosscheck",
    "diagnose",
    "difference_tests",
    "drop_in_refit",
    "edge_tests",
    "export",
    "isee",
    "keep_in_refit",
    "load",
    "metrics",
    "plots",
    "preprocess",
    "read_table",
    "read_tree",
    "select",
    "simulate",
    "stability",
    "study",
]
