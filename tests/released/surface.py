"""What a program may rely on, one fact a line. Run as a script, it prints the installed version's."""

import dataclasses
import inspect

import click
from brute_force import LAYERS
from examples import DATA, meuse

import geokrig as gk
from geokrig.cli import geokrig


def calling(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}({parameter.name}=)"
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name} takes {parameter.name} at position {position}"
        if parameter.default is not parameter.empty:
            yield f"{name} does without {parameter.name}"


def members(name, thing):
    for member in (each for each in dir(thing) if not each.startswith("_") and hasattr(thing, each)):
        yield f"{name}.{member}"
        if inspect.ismethod(getattr(thing, member)):
            yield from calling(f"{name}.{member}", getattr(thing, member))


def python():
    for name in gk.__all__:
        yield f"geokrig.{name}"
        thing = getattr(gk, name)
        if inspect.isclass(thing) and issubclass(thing, Exception):
            yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:-2])
        elif callable(thing):
            yield from calling(name, thing)
    points = meuse()
    model = gk.fit(points, trend="linear", drift=DATA / "meuse_dist.tif")
    field, grid = model.condition(points), gk.Grid.around(points, 500)
    plain = gk.Model(gk.Exponential(0.6, 400), 0.05)
    bayesian = dataclasses.replace(plain, priors=gk.Priors(sill=(0.6, 0.01))).condition(points)
    validation, scan = field.cross_validate(), plain.condition(points).block_size(sizes=[100])
    things = {
        "Observations": points,
        "Model": model,
        "Field": field,
        "Grid": grid,
        "Priors": gk.Priors(),
        "Matern": gk.Matern(1, 1, 1),
        "a sum": gk.Exponential(1, 1) + gk.Constant(1),
        "a Bayesian field": bayesian,
        "a live map": plain.condition(points).live_map(grid),
        "a validation": validation,
        "a scan of sizes": scan,
    }
    for name, thing in things.items():
        yield from members(name, thing)
    layers = [*LAYERS, "conditional_sd", "median", "log_mean", "log_sd"]
    kriged = plain.condition(points).predict(grid, layers=layers, exceed=500, quantile=0.95, density=300.0)
    drawn = plain.condition(points).simulate(grid, 2, seed=1)
    keys = {
        "Model.fit": model.fit,
        "a Bayesian fit": bayesian.model.fit,
        "a posterior": bayesian.posterior["sill"],
        "scores": validation.scores,
        "residuals": validation.table,
        "sizes": scan.table,
        "a variogram": field.variogram(),
        "a map": [*kriged.variables, *kriged.attrs],
        "the default map": plain.condition(points).predict(grid),
        "realizations": [*drawn.variables, *drawn.attrs],
        "listed realizations": plain.condition(points).simulate([[180000, 331000]], 1, seed=1),
        "a summary": gk.summarize(drawn, exceed=500, quantile=0.5),
    }
    for name, listed in keys.items():
        yield from (f"{name} has {key}" for key in listed)


def command_line():
    for name, command in geokrig.commands.items():
        arguments = [each for each in command.params if isinstance(each, click.Argument)]
        yield f"geokrig {name} takes {len(arguments)} arguments"
        for option in command.params:
            for flag in option.opts if isinstance(option, click.Option) else ():
                yield f"geokrig {name} {flag} takes {0 if option.is_flag else option.nargs} values"
                yield from [f"geokrig {name} {flag} repeats"] * (option.multiple and flag != "--value")
                yield from [f"geokrig {name} does without {flag}"] * (not option.required)
                yield from (f"geokrig {name} {flag} {word}" for word in getattr(option.type, "choices", ()))


def processing(catalogue):
    for name, algorithm in catalogue.items():
        yield from (f"geokrig:{name} gives {output}" for output in algorithm["outputs"])
        for key, parameter in algorithm["parameters"].items():
            yield f"geokrig:{name} {key} is a {parameter['type']} for {parameter['flag'] or 'QGIS alone'}"
            yield from [f"geokrig:{name} does without {key}"] * (not parameter["needed"])
            for position, word in enumerate(parameter["choices"]):
                yield f"geokrig:{name} {key} {position} is {word or 'the default'}"
            for position, label in enumerate(parameter["options"] * (not parameter["choices"])):
                yield f"geokrig:{name} {key} {position} is {label}"


if __name__ == "__main__":
    print("\n".join(sorted({*python(), *command_line()})))
