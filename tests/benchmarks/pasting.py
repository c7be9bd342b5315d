"""Follow a check's printed advice as a user would: by editing the call that made the fit."""

import re

import sm_recurrent as smr

_ENDS = r"(?:, in place of (.+?))?(?:, and fit with (.+?))?\. [A-Z]"


def fitted(call, **fit_options):
    """The fit of a `call`: the arguments of `from_formula`, and perhaps the class as `model`."""
    call = dict(call)
    model = call.pop("model", smr.ArchimedeanModel if "family" in call else smr.DVineModel)
    return model.from_formula(**call).fit(**fit_options)


def pasted(call, advice):
    """The call after the advice has been followed, and any new arguments of its fit."""
    call = dict(call)
    if term := re.match(r"Add (.+?) to the formula", advice):
        call["formula"] += f" + {term[1]}"
    change = re.search(rf"(?:[Gg]ive|[Uu]se smr\.(\w+) with) (\w+=.+?){_ENDS}", advice)
    if change:
        model, arguments, replaced, _ = change.groups()
        if model:
            call["model"] = getattr(smr, model)
            for name in replaced.split(" and "):
                call.pop(name, None)
        call |= _evaluated(arguments)
    fit_options = re.search(r"fit with (.+?)\. [A-Z]", advice)
    return call, _evaluated(fit_options[1]) if fit_options else {}


def _evaluated(arguments):
    return eval(f"dict({arguments})", {"smr": smr})
