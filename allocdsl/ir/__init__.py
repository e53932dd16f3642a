"""The array IR: a Problem, and the Allocation that answers it. It imports nothing of ours but errors and words."""

from allocdsl.ir.arrays import Bools, Floats, Ints, Ragged, as_integers, dense_ranks, mask_of, max_by, min_by, scatter
from allocdsl.ir.axioms import AXIOMS, AxiomName
from allocdsl.ir.couples import Joint
from allocdsl.ir.curve import Curve
from allocdsl.ir.features import BASIC_GOALS, FAIR_GOALS, Feature, features, measures_of
from allocdsl.ir.goals import (
    BlockingGoal,
    ChangesGoal,
    Combine,
    FairGoal,
    Goal,
    GoalValue,
    MeasureGoal,
    ProfileGoal,
    ViolationGoal,
)
from allocdsl.ir.holdings import Holdings
from allocdsl.ir.measures import Changes, Measure, Meetings, Part, Term, Used, Violation
from allocdsl.ir.outcome import Allocation, Certificate, Check, Outcome, Section, Status
from allocdsl.ir.problem import Problem, UtilityCap, ValueFunction
from allocdsl.ir.requirements import Axiom, NoWorse, Proportional, Requirement, ShareCap, Signature, Threshold, Together
from allocdsl.ir.rules import Allowances, Quota, Rule
from allocdsl.ir.sets import Selection, Side, SideName
from allocdsl.ir.stages import Stages
from allocdsl.ir.vocabulary import Vocabulary
