"""What the jobs find, as plain data in the case's own units. All intervals are 95%."""

from dataclasses import dataclass, field

from ccbm_fd.common.arrays import Floats, Indices, Points
from ccbm_fd.data.budget import Assumption
from ccbm_fd.data.case import Units
from ccbm_fd.data.joint_posterior import JointPosterior

EXPLAINED, UNEXPLAINED, UNTESTED = "explained", "unexplained", "untested"
INSTRUMENT_LIMITED = "instrument-limited"


@dataclass(frozen=True)
class Estimate:
    """A number, with its unit and how sure it is."""

    value: float
    interval: tuple[float, float] | None = None
    """The lower and upper 95% limits; None if the value was not fitted."""
    unit: str = ""
    """Empty for a plain number."""


@dataclass(frozen=True, eq=False)
class Inclusion:
    """One thing in the sheet. The classic method and `until="locate"` give no intervals."""

    outline: Points
    """Rows of x and y, anticlockwise. The first is not repeated."""
    centroid: Floats
    area: float
    model: str
    """"disc", "ellipse", "rectangle" or "free-form"; for a crack, "slit"."""
    parameters: dict[str, Estimate] = field(default_factory=dict)
    """The model's radius, or its width, height and angle (degrees, anticlockwise from x).
    A slit has a length, a width and an angle."""
    centroid_covariance: Floats | None = None
    """Shape (2, 2), in length²."""
    area_interval: tuple[float, float] | None = None
    """The lower and upper 95% limits."""
    model_probabilities: dict[str, float] = field(default_factory=dict)
    """The posterior probability of each outline model."""
    band: Floats | None = None
    """Shape (2, n, 2): the inner and outer limit of each outline point, along its normal."""


@dataclass(frozen=True, eq=False)
class Contact(Inclusion):
    """One contact."""

    contact_resistivity: Estimate | None = None
    """Its own, or the common one."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Defect(Inclusion):
    """Something in the sheet that is not a contact."""

    kind: str
    """"void" or "crack", which carry no current; or "short", which is metal that floats."""
    probability: float | None = None
    """That there is a defect of this kind here. None with `until="locate"`."""


@dataclass(frozen=True, eq=False)
class EdgeFit:
    """The measured and the fitted potential at the probes of one current pattern.

    Readings between terminals stand at their terminal `plus`.
    """

    name: str
    arc: Floats
    """The distance of each probe along the edge."""
    points: Points
    measured: Floats
    fitted: Floats | None
    """None when there is no contact to drain the current."""
    noise: float
    """The relative standard deviation of one reading."""
    noise_source: str
    """"stated", "repeats" or "data"."""
    reference: Floats | None = None
    """What was read without the contacts."""


@dataclass(frozen=True, eq=False)
class Fit:
    """How well a result explains the data, and how it was reached."""

    consistent: bool
    """Whether the result explains the data to within their noise."""
    reduced_chi_square: float | None
    """The squared residuals over the noise's variance, for each degree of freedom; 1 is ideal."""
    stop_reason: str
    cost: str
    """The name of the cost that was minimised."""
    history: Floats
    """That cost after each accepted step."""
    patterns: tuple[EdgeFit, ...]
    grade: str = ""
    """How far to trust the result: "explained"; "instrument-limited", where what is left is the
    instrument's and the intervals allow for it; or "unexplained". A test structure with no more
    readings than unknowns is "untested". It is empty in results of earlier releases."""


@dataclass(frozen=True, eq=False)
class Indicator:
    """The field whose minima suggested the contacts, on the vertices of a triangulation."""

    name: str
    points: Points
    cells: Indices
    values: Floats
    minima: Points
    basins: Indices
    """For each vertex, the minimum in whose iso-level basin it lies, or -1."""


@dataclass(frozen=True, eq=False)
class SheetFields:
    """The fitted model, on its triangulation."""

    points: Points
    cells: Indices
    potentials: Floats
    """A row for each of `fit.patterns`, and a column for each point."""
    mu: Floats
    """μ in each cell, in 1 / length²."""


@dataclass(frozen=True, eq=False)
class SheetImage:
    """Where the sheet departs from what was fitted, on a triangulation."""

    points: Points
    cells: Indices
    values: Floats
    """For each cell, the relative change of the conductance. It is blurred, and to first order."""


@dataclass(frozen=True, eq=False)
class TopologicalGradient:
    """The first-order δJ at μ = 0, in potential² x length²."""

    minimum: float
    position: Floats
    beta: float


@dataclass(frozen=True, eq=False)
class ProbabilityMap:
    """`values[j, i]` is the probability that (x[i], y[j]) lies in a contact."""

    x: Floats
    y: Floats
    values: Floats


@dataclass(frozen=True, eq=False)
class MissedContactTest:
    """A test, at the fitted μ, for one more contact anywhere in the sheet."""

    p_value: float
    position: Floats
    """Where one more contact would explain most."""


@dataclass(frozen=True, eq=False)
class Alternative:
    """A credible layout other than the reported one."""

    probability: float
    """Of all layouts with this count, or, at the reported count, of those unlike the reported."""
    description: str
    """As in "4 contacts, such as a ring of 4 like contacts"."""
    contacts: tuple[Contact, ...]
    """A likely example, without intervals."""


@dataclass(frozen=True)
class Sampling:
    """How well the sampler has determined the probabilities."""

    converged: bool
    """Whether `standard_error` is small enough to take them as they stand."""
    standard_error: float
    """The largest of any count's probability, from the scatter of independent runs."""
    runs: int
    """Of sequential Monte Carlo."""
    evaluations: int
    """Of the likelihood."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Findings:
    """What every job reports."""

    sheet: tuple[Points, ...]
    """The outer edge, then the holes."""
    units: Units
    inputs: dict[str, str]
    """The case and the options, as the report lists them."""
    versions: dict[str, str]
    seconds: dict[str, float]
    """Under "compute", the time for all but imports and output."""
    warnings: tuple[str, ...]
    """What was assumed, left out or found doubtful. Read these first."""
    terminals: dict[str, Points] = field(default_factory=dict)
    """The point of each tap, and the path of each pad."""
    wired: dict[str, tuple[Points, ...]] = field(default_factory=dict)
    """The loops of each terminal that is a contact: outlines anticlockwise, holes clockwise."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Material:
    """What was fitted besides the contacts."""

    sheet_resistance: Estimate | None = None
    """R_s, in ohms per square. None for a case in plain numbers that states none."""
    contact_resistivity: Estimate | None = None
    """rho_c in Ω·cm², or in Ω·length² if the case names no length unit. None without R_s."""
    systematic_errors: dict[str, Estimate] = field(default_factory=dict)
    """The errors of the bench that the data showed."""
    as_stated: tuple[str, ...] = ()
    """Which of `sheet_resistance` and `contact_resistivity` are the case's own. Any interval is
    then what the data would allow."""
    assumptions: tuple[str, ...] = ()
    """What the result rests on, and the data could not check."""
    budget: tuple[Assumption, ...] = ()
    """How far the result would move if each of its assumptions failed."""
    defects: tuple[Defect, ...] = ()
    """What is in the sheet besides contacts, the largest first."""
    sheet_resistance_under_contact: Estimate | None = None
    """R_sk, in ohms per square. None without R_s, or where the contacts are ideal. It is among
    the `systematic_errors` too if the data showed it to differ from the case's."""
    sheet_image: SheetImage | None = None
    """Only for a fit that is "unexplained"."""
    sheet_fields: SheetFields | None = None
    """The potential and μ of the sheet model; None for test structures and the classic method."""
    joint_posterior: JointPosterior | None = None
    """What `draws` draws from; None for a method that gives no intervals."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome(Material):
    """What a method of `reconstruct` arrives at."""

    method: str
    """The one that ran: "auto", "classic" or "descent"."""
    contacts: tuple[Contact, ...]
    """Those of the reported layout."""
    fit: Fit
    """How well they explain the readings."""
    topological_gradient: TopologicalGradient | None
    """None if the readings do not give the potential along the edge."""
    indicator: Indicator
    beta: float = 200.0
    """The coupling of the search and of the CCBM cost, in 1 / (longest side)."""
    edge_profile_count: int | None = None
    """The count that the crossing normals of the edge profile suggest (classic method)."""
    count_probabilities: dict[int, float] = field(default_factory=dict)
    """The posterior probability of each number of contacts (default method)."""
    count_log_evidence: dict[int, float] = field(default_factory=dict)
    """The logarithms of `count_probabilities`, less that of the reported count."""
    missed_contact: MissedContactTest | None = None
    """The test for one more contact (default method)."""
    probability: ProbabilityMap | None = None
    """That each point lies in a contact (default method)."""
    alternatives: tuple[Alternative, ...] = ()
    """The likeliest first. The contacts' intervals hold only for the reported layout."""
    sampling: Sampling | None = None
    """Of `count_probabilities`, `probability` and `alternatives`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ReconstructionFindings(Outcome, Findings):
    """What `reconstruct` reports."""
