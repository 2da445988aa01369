import numpy as np
import pylops
import pytest
from oracles import assert_close, blur_family, hmatrix_family, low_rank_family, random

import opframe
from opframe import LowRank, constraint
from opframe.plugins import Factors
from opframe.testing import check_constraint, check_hull_solver, check_representation

MASKS = np.random.default_rng(0).random((3, 7, 6)) < 0.6


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    ("choice", "admissible"),
    [
        ("orthogonal", lambda basis: np.allclose(basis.conj().T @ basis, np.eye(3))),
        (constraint("support", mask=MASKS[0]), lambda basis: not basis[~MASKS[0].ravel()].any()),
        (
            constraint("support", masks=MASKS),
            lambda basis: not basis[~MASKS.reshape(3, -1).T].any(),
        ),
        (constraint("support", groups=MASKS.sum(axis=0)), None),
        ("hierarchical", None),
        (constraint("hierarchical", ranks=[1, 2]), None),
        ("fixed", None),
    ],
)
def test_built_in_constraints_pass(choice, admissible, dtype):
    check_constraint(choice, admissible=admissible, dtype=dtype)


@pytest.mark.parametrize("name", ["fista", "cvxpy"])
def test_built_in_solvers_pass(name):
    check_hull_solver(name)


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("low-rank", low_rank_family),
        ("product-convolution", blur_family),
        ("hierarchical", hmatrix_family),
    ],
)
def test_built_in_representations_pass(rng, name, family, dtype):
    check_representation(name, family(rng, dtype=dtype))


def faulty(**members):
    return type("Faulty", (), members)()


def leading(view, rank):
    return view.leading(rank)[0]


MALFORMED_BASES = [
    (lambda view, rank: view.leading(rank), "returned a tuple"),
    (lambda view, rank: leading(view, rank).T, "returned shape"),
    (lambda view, rank: np.nan * leading(view, rank), "NaN or Inf"),
    (lambda view, rank: 1j * leading(view, rank), "complex basis"),
    (lambda view, rank: np.ones((view.shape[0], rank)), "linearly dependent"),
]


@pytest.mark.parametrize(("basis", "message"), MALFORMED_BASES)
def test_fit_names_a_constraint_that_breaks_the_contract(rng, basis, message):
    with pytest.raises(opframe.PluginError, match=f"constraint 'Faulty'.*{message}"):
        opframe.fit(low_rank_family(rng), 3, constraints=faulty(basis=staticmethod(basis)))


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        *MALFORMED_BASES,
        (lambda view, rank: np.random.default_rng().random((view.shape[0], rank)), "repeatable"),
        (lambda view, rank: view.leading(20)[0][:, -rank:], "scale|worse"),
        (lambda view, rank: leading(view, rank) + 1e-6 * view.toarray()[:, :1], "scale|dependent"),
        (lambda view, rank: view.toarray()[:, :rank], "rank 1, not 3|shape"),
    ],
)
def test_wrong_constraints_are_caught(basis, message):
    with pytest.raises(AssertionError, match=message):
        check_constraint(faulty(basis=staticmethod(basis)))


def test_false_claims_are_caught():
    first_axes = staticmethod(lambda view, rank: np.eye(view.shape[0], rank))
    with pytest.raises(AssertionError, match="rotation_invariant"):
        check_constraint(faulty(basis=first_axes, rotation_invariant=True))
    with pytest.raises(AssertionError, match="inadmissible"):
        check_constraint("orthogonal", admissible=lambda basis: (basis >= 0).all())
    with pytest.raises(AssertionError, match="range"):
        check_constraint(faulty(basis=first_axes, ranks=lambda self, view: 3))
    with pytest.raises(AssertionError, match="no method basis"):
        check_constraint(faulty())


def test_a_poor_step_never_raises_the_error(rng):
    def worse_later(self, view, rank):
        return leading(view, rank) if view.previous is None else np.eye(view.shape[0], rank)

    model = opframe.fit(low_rank_family(rng), 3, constraints=(faulty(basis=worse_later), None))
    assert (np.diff(model.history) <= 0).all()


def test_an_exception_in_a_plugin_names_it(rng):
    with pytest.raises(ZeroDivisionError) as caught:
        opframe.fit(low_rank_family(rng), 3, constraints=faulty(basis=lambda *_: 1 / 0))
    assert "constraint 'Faulty'" in caught.value.__notes__[0]


@pytest.mark.parametrize("size", [12, 4000])
def test_the_view_acts_like_its_matrix(rng, size):
    def inspect(self, view, rank):
        matrix, rows = view.toarray(), np.arange(1, size, 3)
        unfolding = np.hstack([op.left @ op.right.T for op in family])
        probe, weights = random(rng, (size, 2), complex), random(rng, (view.shape[1], 2), complex)
        assert_close(matrix @ view.rmatmat(probe), unfolding @ (unfolding.conj().T @ probe), 1e-10)
        assert_close(view.matmat(weights), matrix @ weights)
        assert_close(view.rows(rows).toarray(), matrix[rows], 1e-10)
        assert_close(
            view.map(lambda columns: columns.cumsum(axis=0)).toarray(), matrix.cumsum(axis=0), 1e-10
        )
        rest = matrix - probe @ np.linalg.lstsq(probe, matrix)[0]
        vectors, values = view.leading(rank, orthogonal_to=probe)
        assert_close(values, np.linalg.svdvals(rest)[:rank], 1e-10)
        assert_close(np.linalg.norm(vectors.conj().T @ rest, axis=1), values, 1e-10)
        return vectors

    family = low_rank_family(rng, 6, (size, 9), dtype=complex)
    opframe.fit(family, 3, method="hosvd", constraints=(faulty(basis=inspect), None))


@pytest.mark.parametrize(
    ("solve", "message"),
    [
        (lambda problem: np.full(len(problem.points), 1 / len(problem.points)), "duality gap"),
        (lambda problem: np.ones(len(problem.points)), "off the simplex"),
        (lambda problem: np.ones(99) / 99, "returned shape"),
        (lambda problem: np.full(len(problem.points), np.nan), "NaN"),
        (lambda problem: None, "NoneType"),
    ],
)
def test_wrong_solvers_are_caught(solve, message):
    with pytest.raises(AssertionError, match=f"hull solver 'Faulty'.*{message}"):
        check_hull_solver(faulty(solve=staticmethod(solve)))


class Scaled:
    """The least that a representation has to be."""

    def __init__(self, scale=1.0):
        self.scale = scale

    @classmethod
    def for_family(cls, operators):
        return cls(3.0)

    def factors(self, operator):
        return [Factors(self.scale * operator.left, operator.right)]

    def operator(self, blocks):
        return LowRank(blocks[0].left / self.scale, blocks[0].right)

    def state(self):
        return {"scale": self.scale}


def test_a_minimal_representation_has_every_feature(rng, tmp_path, fresh_registry):
    family = low_rank_family(rng, dtype=complex)
    check_representation(Scaled, family)
    opframe.fit(family, tol=1e-10, representation=Scaled).save(tmp_path / "model.npz")
    with pytest.raises(opframe.MissingPluginError, match="'Scaled'"):
        opframe.load(tmp_path / "model.npz")
    opframe.plugins.register("representation", "Scaled", Scaled)
    u = random(rng, 11)
    found = opframe.identify(u, family[2] @ u, opframe.load(tmp_path / "model.npz"))
    assert_close(found.weights, np.eye(6)[2], 1e-8)


def unpicklable(self, blocks):
    op = Scaled.operator(self, blocks)
    op.note = lambda: None
    return op


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"factors": lambda self, op: Factors(op.left, op.right)}, "list of Factors"),
        ({"factors": lambda self, op: [Factors(op.left, op.right.T)]}, r"\(m, K\) and \(n, K\)"),
        ({"factors": lambda self, op: [Factors(op.left, op.right, row=1)]}, "none of its domains"),
        ({"factors": lambda self, op: [Factors(np.nan * op.left, op.right)]}, "NaN"),
        ({"factors": lambda self, op: [Factors(op.left, op.right)]}, "does not invert"),
        ({"operator": lambda self, blocks: blocks[0].left}, "not a PyLops operator"),
        ({"operator": lambda self, blocks: pylops.Identity(3)}, "changes the shape"),
        ({"operator": unpicklable}, "do not pickle"),
        ({"state": lambda self: {}}, r"state\(\)"),
        ({"state": lambda self: {"scale": object()}}, "neither arrays nor JSON"),
        (
            {"core_gradient": lambda self, b, u, v: [np.outer(v @ b[0].left, u @ b[0].right)]},
            "wrong core_gradient",
        ),
    ],
)
def test_wrong_representations_are_caught(rng, members, message):
    with pytest.raises(AssertionError, match=f"representation 'Faulty'.*{message}"):
        check_representation(type("Faulty", (Scaled,), members), low_rank_family(rng))
