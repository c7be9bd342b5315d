"""The public descriptions of a copula."""

import pickle

import numpy as np
import pytest
from textbook_formulas import assert_close, bicop

import sm_recurrent as smr
from sm_recurrent.copulas.generators import GENERATORS
from sm_recurrent.copulas.pairs import FAMILIES
from sm_recurrent.copulas.specs import Archimedean, DVine

C, G, F, NONE = "clayton", "gumbel", "frank", "independence"
DEPENDENT = [name for name in FAMILIES if name != NONE]


@pytest.mark.parametrize(
    ("kind", "name"), [*((DVine, n) for n in DEPENDENT), *((Archimedean, n) for n in GENERATORS)]
)
def test_tau_and_theta_determine_each_other(kind, name):
    tau = 0.4 * (FAMILIES[name].tau_range[1] or -1)
    theta = kind(name, tau=tau).theta
    reference = bicop(name, theta)
    assert_close(reference.parameters_to_tau(reference.parameters), tau, 1e-7)
    assert_close(kind(name, theta=theta).tau, tau, 1e-13)
    assert kind(name, tau=0).theta == FAMILIES[name].independence
    assert kind(name).tau is kind(name).theta is None


@pytest.mark.parametrize("name", DEPENDENT)
def test_impossible_values(name):
    (low, high), taus = FAMILIES[name].theta_range, FAMILIES[name].tau_range
    bad = [{"tau": end or -0.01 * sum(taus)} for end in taus]
    bad += [{"theta": low - 0.01}, {"theta": high}, {"tau": np.nan}, {"theta": np.nan}]
    for given in bad:
        with pytest.raises(ValueError, match=f"impossible for the {name} copula"):
            DVine(name, **given)


def test_values_tree_by_tree():
    vine = DVine([C, G], tau=[[0.5, 0.75], [0.0]])
    assert (vine.families, vine.theta) == ([[C, G], [F]], [[2.0, 4.0], [0.0]])
    assert DVine(G, theta=np.array([2.0, 4.0])).tau == [[0.5, 0.75]]
    assert DVine([[C, G], [G]], tau=0.5).theta == [[2.0, 2.0], [2.0]]
    assert DVine([[NONE, G]], theta=[[None, 2]]).tau == [[0.0, 0.5]]
    assert DVine(G, 1, tau=[[0.5, 0.5], [0.2]]).theta == [[2.0, 2.0]]


@pytest.mark.parametrize(
    ("vine", "gaps", "names", "horizon"),
    [
        (DVine(C), 3, [[C, C], [C]], 3),
        (DVine(C, 9), 3, [[C, C], [C]], 3),
        (DVine((C, G, G)), 4, [[C, G, G], [F, F], [F]], 4),
        (DVine(np.array([C, G]), 1), 3, [[C, G]], 3),
        (DVine([[C, G, G], [G, C]]), 4, [[C, G, G], [G, C]], 4),
        (DVine(C, 0), 50, [], 50),
        (DVine([C, G], 0, tau=0.5), 3, [], 3),
        (DVine(C, pool_from=1), 500, [[C], [C]], np.inf),
        (DVine([C, G], pool_from=2), 9, [[C, G], [F, F]], np.inf),
        (DVine([C, G], pool_from=2), 3, [[C, G], [F]], 3),
        (DVine([[C, G]], tau=0.3, pool_from=2), 9, [[C, G]], np.inf),
    ],
)
def test_trees(vine, gaps, names, horizon):
    structure = vine._structure(gaps)
    assert (structure.names, structure.horizon) == (names, horizon)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DVine("normal"), "Unknown family 'normal'.*gaussian"),
        (lambda: DVine([C, None]), "Unknown family None"),
        (lambda: DVine([]), "flat list"),
        (lambda: DVine([[]]), "0 entries for tree 1"),
        (lambda: DVine([[C, G], F]), "flat list"),
        (lambda: DVine([[[C]]]), "flat list"),
        (lambda: DVine([[C, G], [F, F]]), "2 entries for tree 2.*3 gaps"),
        (lambda: DVine([[C], [F]]), "1 entries for tree 2"),
        (lambda: DVine([C, G], pool_from=3), "pool_from=3"),
        (lambda: DVine([[C, G]], 2), "lists 1 of the vine's 2 trees"),
        (lambda: DVine([C, G], tau=[0.5]), "tau has 1 entries"),
        (lambda: DVine([[C, G], [F]], tau=[0.5, 0.5]), "tau lists 1 of"),
        (lambda: DVine([[C, G]], tau=[[0.5, 0.5], [0.2]]), "tau lists 2 trees"),
        (lambda: DVine(C, tau=[[[0.5]]]), "flat list"),
        (lambda: DVine(C, tau="strong"), "one number"),
        (lambda: DVine(C, tau=0.5, theta=2), "not both"),
        (lambda: DVine(NONE, tau=0.5), "0 alone"),
        (lambda: DVine("gaussian", tau=1 - 1e-12), "impossible"),
        (lambda: DVine(C, -1), "trunc_level must be"),
        (lambda: DVine(C, pool_from=0), "pool_from must be"),
        (lambda: DVine([C, G])._structure(4), "describes 3 gaps"),
        (lambda: DVine(C)._structure(21), "at most 20 gaps.*pool_from"),
        (lambda: DVine(C, 20, pool_from=1)._structure(30), "at most 19 trees"),
        (lambda: Archimedean("joe"), "Unknown Archimedean family.*independence"),
        (lambda: Archimedean(C, tau=[0.5]), "one number"),
        (lambda: Archimedean(C, tau=np.array([0.5])), "one number"),
        (lambda: Archimedean(C, tau=-0.1), "impossible"),
        (
            lambda: smr.simulate(5, Archimedean(F, tau=-0.1), [smr.weibull(1, 1)] * 3),
            "more than two gaps",
        ),
        (lambda: Archimedean(G)._structure(1001), "at most 1,000 gaps"),
        (lambda: Archimedean(F)._structure(1001), "at most 1,000 gaps"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_limits_themselves_are_allowed():
    assert len(DVine(C)._structure(20).edges) == 190
    assert len(DVine(C, 19, pool_from=1)._structure(100).edges) == 19
    assert Archimedean(G)._structure(1000).gaps == 1000
    assert Archimedean(C)._structure(5000).gaps == 5000
    assert Archimedean(F, tau=-0.5)._structure(2).edges[0].tau_range == (-1, 1)
    assert Archimedean(F)._structure(3).edges[0].tau_range == (0, 1)
    assert not Archimedean(NONE)._structure(5000).free


@pytest.mark.parametrize(
    "copula",
    [DVine(), DVine([C, NONE], tau=[0.5, 0]), DVine([C], 0, tau=0.5), DVine([C], pool_from=1),
     Archimedean(G, theta=2), Archimedean(NONE)],
    ids=repr,
)  # fmt: skip
def test_repr_and_pickle_rebuild_the_copula(copula):
    for rebuilt in eval(repr(copula)), pickle.loads(pickle.dumps(copula)):
        assert rebuilt == copula
        assert hash(rebuilt) == hash(copula)
    assert copula != DVine(G, tau=0.1)
