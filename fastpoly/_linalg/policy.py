"""The choices that trade time, memory and robustness. Each was tuned on the benchmarks' meshes."""

import math
from dataclasses import dataclass

from scipy.sparse import csr_array

from fastpoly._linalg.ordering import front_width


@dataclass(frozen=True)
class MultigridPolicy:
    """How hierarchies are built."""

    #: A coupling is strong if it reaches this share of the strongest in its row. Regular meshes hit 1/4
    #: exactly, where round-off would decide.
    strength: float = 0.2501
    #: Two nodes may share an aggregate if their coupling reaches this share of their strongest ones.
    #: On thin cells any coupling will do: lines smooth across them, and aggregates along those alone would
    #: give coarse levels many times the size of the matrix.
    aggregation_strength: float = 0.1
    #: With aggregates, nodes are smoothed together along couplings as strong as this; see `line_strength`.
    nodal_line_strength: float = 0.4
    #: A level of at most this many rows is inverted. LAPACK then uses one thread, so its bits never vary.
    max_coarse: int = 48
    #: The finest level is coarsened aggressively if its median row length lies between these. That halves the
    #: memory. Shorter rows give cheap levels anyway, and on longer ones it would cost iterations.
    aggressive_row_lengths: tuple[int, int] = (6, 35)
    #: The auxiliary spaces of a vector's components overlap, so the full sum of their corrections overshoots.
    component_weight: float = 0.65
    #: A level is stored in single precision if its cancellation ratio is above this.
    single_precision_above: float = 1e-10
    #: Up to this share of its rows may have a lower one, as around tiny faces. They are stored thrice.
    precise_share: float = 0.1
    #: Whether positive couplings are cancelled against negative ones before strength is judged.
    cancels_positive_couplings: bool = False
    #: Unknowns are smoothed together along couplings with |aᵢⱼ| above this times √(aᵢᵢ aⱼⱼ), if it is given.
    #: That ratio is 1/2 across thin layers, and at most 0.36 along them.
    line_strength: float | None = None
    #: `ANISOTROPIC` takes over if more than this share of the cells exceed the aspect ratio; for a scalar
    #: matrix, if as many rows have a positive coupling above this share of their diagonal.
    anisotropic_share: float = 0.02
    aspect_ratio: float = 6.0
    positive_coupling: float = 0.22
    #: Diagonal entries that differ by this factor lie across a jump in a coefficient (on round cells).
    jump: float = 100.0
    #: The exact rows around junctions of jumps grow by this many rings, or to this share of all.
    junction_rings: int = 3
    junction_share: float = 0.2
    #: Advection prevails in a row whose skew-symmetric entries add up to this share of its diagonal.
    advective_skew: float = 0.2
    #: If cells have more vertices than this on average, a vector's components get two-point matrices.
    two_point_vertices: float = 12.0
    #: Their stiffness is raised by this factor, as a sparse graph is softer than its linear fields say.
    two_point_factor: float = 3.0


@dataclass(frozen=True)
class KrylovPolicy:
    """How far an iteration goes."""

    #: `polish=True` aims at this multiple of `rtol`.
    polish_factor: float = 1e-3
    #: Polishing ends after this many steps without gain, plus a tenth of the steps that led up to it.
    idle_steps: int = 10
    #: The most steps of iterative refinement after a factorisation.
    refinement_steps: int = 6
    #: Above this relative residual, an answer at the rounding floor is not trusted if there are stiff rows.
    doubtful_floor: float = 2e-3
    #: GMRES restarts when its basis fills this many bytes, but within these numbers of steps.
    gmres_bytes: int = 2**30
    gmres_restart: tuple[int, int] = (20, 200)
    #: A matrix with more entries than this is used with its fixed rows in it, if they are below this share.
    padding_entries: int = 1_000_000
    padding_share: float = 0.2


@dataclass(frozen=True)
class FactorLimit:
    """The largest matrix worth factorising for some purpose. The time grows as the cube of the front."""

    unknowns: int
    front: int

    def admits(self, matrix: csr_array) -> bool:
        """Whether the matrix is within the limit."""
        return matrix.shape[0] <= self.unknowns and front_width(matrix) <= self.front


@dataclass(frozen=True)
class DirectPolicy:
    """When `method="auto"` factorises."""

    #: Any matrix of at most this many unknowns.
    always_below: int = 2000
    #: Any matrix within this limit.
    definite: FactorLimit = FactorLimit(30_000, 400)
    #: An indefinite matrix, or one that the iteration finds singular.
    indefinite: FactorLimit = FactorLimit(1_000_000, 3000)
    #: SuperLU takes as long as front³ / entries times this many iterations, and MUMPS is this much faster.
    factor_cost: float = 0.01
    mumps_speed: float = 4.0
    #: An iteration gives way to factors if at its present rate it would take longer than they do. Rates
    #: change, so it first gets this many steps, and this share of the time that the factors would take.
    fewest_iterations: int = 100
    patience: float = 0.25
    #: SuperLU's peak of memory, as a multiple of the size of its factors.
    superlu_overhead: float = 1.5
    #: The rows that a preconditioner solves exactly.
    exact_rows_front: int = 3000
    #: Those around junctions, in iterations' worth of time.
    junction_cost: float = 150.0
    #: The search for the lowest eigenmodes, and for those near a target, which iteration reaches only through
    #: all the modes below it.
    lowest_modes: FactorLimit = FactorLimit(20_000, 400)
    modes_near_target: FactorLimit = FactorLimit(1_000_000, 4000)


ANISOTROPIC = MultigridPolicy(
    aggregation_strength=0.0,
    aggressive_row_lengths=(0, 0),
    cancels_positive_couplings=True,
    line_strength=0.4,
    two_point_vertices=math.inf,
    jump=math.inf,
)
MULTIGRID, KRYLOV, DIRECT = MultigridPolicy(), KrylovPolicy(), DirectPolicy()
