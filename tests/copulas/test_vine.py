"""The vine's recursion against a plain one over pyvinecopulib's pairs."""

from functools import cache

import numpy as np
import pytest
from textbook_formulas import (
    Laid,
    assert_close,
    bicop,
    conditionals,
    survival_by_integration,
    to_u,
    to_z,
)

from sm_recurrent.copulas.pairs import FAMILIES
from sm_recurrent.copulas.specs import DVine

NONE = "independence"
MIXED = [["clayton", "gumbel90", "gumbel90", "joe"], ["frank", "gaussian", "joe180"],
         ["clayton270", "frank"], ["gumbel"]]  # fmt: skip
HOLES = [["frank", NONE, "frank", "frank"], [NONE, NONE, "clayton"], ["gumbel", NONE], ["joe"]]
VINES = {
    **{name: (DVine(name), 4) for name in FAMILIES},
    "mixed": (DVine(MIXED), 5),
    "independent edges": (DVine(HOLES), 5),
    "independent first tree": (DVine([NONE, NONE, NONE]), 4),
    "truncated": (DVine(MIXED, 2), 5),
    "no trees": (DVine("frank", 0), 3),
    "one gap": (DVine("frank"), 1),
    "all pooled": (DVine("gumbel", 3, pool_from=1), 7),
    "pooled": (DVine([["joe", "clayton"], ["frank", "frank"]], pool_from=2), 7),
    "pooled independence": (DVine([["joe", NONE], [NONE, "clayton"]], pool_from=2), 6),
    "pool hardly reached": (DVine("clayton", 3, pool_from=3), 4),
}
every_vine = pytest.mark.parametrize("name", VINES)


def build(name, strength=None):
    """The vine, and a different theta for each free edge."""
    spec, gaps = VINES[name]
    vine, rng = spec._structure(gaps), np.random.default_rng(3)
    signs = [rng.choice([end for end in edge.tau_range if end]) for edge in vine.free]
    tau = np.array(signs) * (strength or rng.uniform(0.1, 0.3, len(signs)))
    return vine, np.array(
        [e.family.theta(np.array(t)) for e, t in zip(vine.free, tau, strict=True)]
    )


def source(vine, theta):
    return lambda edge: np.array([theta[vine.free.index(edge)] if edge in vine.free else 0.0])


def histories(longest):
    """Every size from 1, once censored and once not, in no order."""
    rng = np.random.default_rng(4)
    order = rng.permutation(2 * longest)
    return [to_z(rng.uniform(0.1, 0.9, 1 + i // 2)) for i in order], order % 2 == 0


def textbook_terms(vine, theta, u, last_is_event):
    """Each gap's log density given the earlier ones, or its log survival if it is censored."""
    values = dict(zip(vine.free, theta, strict=True))

    def pair(i, j):
        if j - i > len(vine.trees):
            return bicop(NONE, 0)
        edge = vine.trees[j - i - 1][min(i, (vine.pool_from or np.inf) - 1)]
        return bicop(edge.name, values.get(edge))

    @cache
    def arguments(i, j):
        """u_i and u_j, given the gaps between them."""
        if j == i + 1:
            return np.array([[u[i], u[j]]])
        earlier = pair(i, j - 1).hfunc2(arguments(i, j - 1))
        return np.column_stack([earlier, pair(i + 1, j).hfunc1(arguments(i + 1, j))])

    last = len(u) - 1
    terms = [
        sum(np.log(pair(i, j).pdf(arguments(i, j))[0]) for i in range(j)) for j in range(last + 1)
    ]
    if not last_is_event:
        terms[-1] = np.log(pair(0, last).hfunc1(arguments(0, last))[0] if last else u[0])
    return terms


@every_vine
@pytest.mark.parametrize("unreached", [0, 2])
def test_terms_and_derivatives(name, unreached):
    vine, theta = build(name)
    z, events = histories(max(vine.gaps - unreached, 1))
    laid = Laid(vine, z, events)
    expected = [textbook_terms(vine, theta, to_u(h), e) for h, e in zip(z, events, strict=True)]
    assert_close(laid.evaluate(laid.z, theta[laid.edge])[0], np.concatenate(expected), 1e-9)
    laid.check_derivatives(theta[laid.edge])


@every_vine
def test_censored_term_integrates_the_density(name):
    vine, theta = build(name)
    z = np.random.default_rng(5).normal(-0.4, 0.6, vine.gaps)
    for size in range(1, vine.gaps + 1):
        laid = Laid(vine, [z[:size]], False)
        expected = survival_by_integration(vine, z[:size], theta)
        assert_close(laid.by_subject(theta[laid.edge]), [expected], 1e-9)


@every_vine
def test_advance_agrees_with_the_likelihood_and_invert_undoes_it(name):
    vine, theta = build(name)
    z = np.random.default_rng(6).normal(-0.4, 1.0, (vine.gaps, 9))
    found, pasts = conditionals(vine, z, source(vine, theta))
    for gap, (h, past) in enumerate(zip(found, pasts, strict=True)):
        laid = Laid(vine, z[: gap + 1].T, False)
        terms = laid.evaluate(laid.z, theta[laid.edge])[0]
        assert_close(h, np.log(-terms[laid.sample.lasts]), 1e-12)
        assert_close(vine.invert(past, h, gap, source(vine, theta)), z[gap], 1e-10)


def test_advance_with_stacked_parameters_and_plain_gaps():
    vine, theta = build("mixed")
    stack, z = np.outer(theta, [1.0, 1.1])[..., None], np.random.default_rng(7).normal(size=(5, 4))

    def stacked(edge):
        return stack[vine.free.index(edge)]

    found, pasts = conditionals(vine, z, stacked)
    for i in range(2):
        expected = conditionals(vine, z, source(vine, stack[:, i, 0]))[0]
        assert_close(found[-1][i], expected[-1], 1e-12)
    assert_close(vine.invert(pasts[-1], found[-1], 4, stacked), [z[-1]] * 2, 1e-10)


@pytest.mark.parametrize("name", [name for name in FAMILIES if name != NONE])
def test_deep_strong_vine_is_finite_on_gaps_that_contradict_it(name):
    vine, family = DVine(name)._structure(12), FAMILIES[name]
    laid = Laid(vine, np.random.default_rng(8).normal(-1, 2, (20, 12)), np.arange(20) % 2)
    theta = np.full(len(laid.edge), family.theta(np.array(0.95 * (family.tau_range[1] or -1))))
    assert all(np.isfinite(part).all() for part in laid.evaluate(laid.z, theta))


def test_edges_are_named_tree_by_tree():
    vine = DVine(["clayton", NONE, "joe"])._structure(4)
    assert [e.label for e in vine.edges] == ["1,2", "2,3", "3,4", "1,3|2", "2,4|3", "1,4|2,3"]
    assert [e.suffix for e in vine.free] == ["_1_2", "_3_4", "_1_3", "_2_4", "_1_4"]
    assert vine.label == "clayton, independence, joe"
