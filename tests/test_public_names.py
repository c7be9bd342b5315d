"""Every public name of a release stays, and so does every way of calling it.

public_names.json lists those of 0.1.0, and each later release's file what it added or gave more
arguments. public_names_0.2_extensions.json lists the tables and base classes with which users
of 0.2.0 add their own families. None may be written again. A call may gain arguments, if they
have defaults and come last. The objects are reached through public calls, not through modules.
"""

import inspect
import json
import pkgutil
from importlib import import_module
from operator import attrgetter
from pathlib import Path

import pytest

import sm_recurrent as smr

#: The released default of `select_model` found dependence in half of all studies that have none.
#: A fitted mean's answers hold within their simulation error, whatever its `nsim`.
CORRECTED_DEFAULTS = {
    "select_model": {"criterion='aic'": "criterion='sparse'"},
    "mean_events": {"nsim=32768": "nsim=None"},
}
RELEASES = ["public_names.json", "public_names_0.2.json", "public_names_0.3.json"]


def public_objects():
    data = smr.datasets.load_example().query("id <= 80")
    vine, archimedean, two_stage = (
        kind.from_formula("Surv(gap, event) ~ 1", data, groups="id", max_gaps=2)
        for kind in (smr.DVineModel, smr.ArchimedeanModel, smr.TwoStageModel)
    )
    res = vine.fit()
    return {
        "DVineModel()": vine,
        "ArchimedeanModel()": archimedean,
        "TwoStageModel()": two_stage,
        "DVine()": smr.DVine(["clayton"], tau=[[0.5]]),
        "Archimedean()": smr.Archimedean("clayton", tau=0.5),
        "Spline()": smr.Spline(),
        "RecordError()": smr.RecordError("A cause.", [1]),
        "fit()": res,
        "bootstrap()": res.bootstrap(5, rng=1),
        "describe()": vine.describe(),
        "select()": vine.select(),
        "fit_by()": vine.fit_by("trt"),
        "compare()": smr.compare({"vine": res}),
        "compare_vuong()": res.compare_vuong(archimedean.fit()),
        "get_prediction()": res.get_prediction(data.head(1), times=[0.5]),
        "summary()": res.summary(),
        "summary().tables[0]": res.summary().tables[0],
        "select_model()": smr.select_model(
            "Surv(gap, event) ~ 1", data, "id", margins=["weibull"], candidates=["frank"]
        ),
        "cross_validate()": smr.cross_validate({"vine": vine}, folds=2),
        "check()": res.check(),
        "mean_events()": vine.mean_events(1),
    }


def arguments(call):
    """Each argument as "name", "name=default", "*names" or "**names"; "*" starts the keywords."""
    try:
        signature = inspect.signature(call)
    except ValueError:  # an exception that adds nothing to Python's
        return []
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    found = list(map(str, bare))
    keywords = [i for i, each in enumerate(bare) if each.kind is each.KEYWORD_ONLY]
    if keywords:
        found.insert(keywords[0], "*")
    return found


def member(owner, name):
    """The arguments of something that can be called, or None for an attribute."""
    value = getattr(owner, name)
    return arguments(value) if inspect.isroutine(value) or inspect.isclass(value) else None


def by_kind(listed):
    """The arguments that may be given by position, those only by keyword, and the catch-alls."""
    named = [each for each in listed if each == "*" or not each.startswith("*")]
    star = named.index("*") if "*" in named else len(named)
    return named[:star], named[star + 1 :], {each.count("*") for each in set(listed) - set(named)}


def still_accepts(old, new):
    (positional, keywords, rest), (now_positional, now_keywords, now_rest) = map(
        by_kind, (old, new)
    )
    added = now_positional[len(positional) :] + now_keywords[len(keywords) :]
    return (
        now_positional[: len(positional)] == positional
        and now_keywords[: len(keywords)] == keywords
        and rest <= now_rest
        and all("=" in each for each in added)
    )


@pytest.fixture(scope="module")
def owners():
    return {"sm_recurrent": smr, "datasets": smr.datasets, **public_objects()}


@pytest.fixture(params=RELEASES)
def released(request):
    return json.loads(Path(__file__).with_name(request.param).read_text(encoding="utf-8"))


def test_the_released_names_are_exported(released):
    assert set(released["sm_recurrent"]) <= set(smr.__all__)
    assert set(released["datasets"]) <= set(smr.datasets.__all__)


def test_every_released_member_stays_with_its_arguments(owners, released):
    broken = []
    for label, members in released.items():
        for name, old in members.items():
            new = member(owners[label], name) if hasattr(owners[label], name) else "missing"
            if name in CORRECTED_DEFAULTS:
                old = [CORRECTED_DEFAULTS[name].get(each, each) for each in old]
            both = isinstance(old, list) and isinstance(new, list)
            if not (still_accepts(old, new) if both else old == new):
                broken.append(f"{label}.{name}: {old} became {new}")
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize(
    ("path", "call"),
    [
        ("report.description.Description", "describe()"),
        ("report.selection.Selection", "select()"),
        ("report.selection.ModelSelection", "select_model()"),
        ("report.checks.Checks", "check()"),
        ("report.mean_events.MeanEvents", "mean_events()"),
        ("report.cross_validation.CrossValidation", "cross_validate()"),
        ("report.subgroups.Subgroups", "fit_by()"),
        ("report.comparison.Comparison", "compare()"),
        ("report.prediction.Prediction", "get_prediction()"),
        ("inference.hypothesis_test.HypothesisTest", "compare_vuong()"),
    ],
)
def test_a_class_of_results_stays_at_the_path_that_the_manual_showed(owners, path, call):
    module, _, name = f"sm_recurrent.{path}".rpartition(".")
    assert getattr(import_module(module), name) is type(owners[call])
    assert attrgetter(path)(smr) is type(owners[call])


def test_what_users_extend_stays_at_its_import_path():
    file = Path(__file__).with_name("public_names_0.2_extensions.json")
    for path, members in json.loads(file.read_text(encoding="utf-8")).items():
        owner = pkgutil.resolve_name(path)
        if isinstance(owner, dict):
            assert set(members) <= set(owner), path
            continue
        for name, old in members.items():
            new = member(owner, name)
            assert new is None if old is None else still_accepts(old, new), f"{path}.{name}"


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        (["a", "b=1", "*", "c=2"], True),
        (["a", "b=1", "d=3", "*", "c=2", "e=4"], True),
        (["a", "d=3", "b=1", "*", "c=2"], False),
        (["a", "b=2", "*", "c=2"], False),
        (["a", "*", "b=1", "c=2"], False),
        (["a", "b=1", "*", "c=2", "d"], False),
        (["a", "b=1"], False),
    ],
)
def test_only_optional_arguments_at_the_end_count_as_compatible(new, accepted):
    assert still_accepts(["a", "b=1", "*", "c=2"], new) is accepted
