"""What `pesca demo`, `pesca fit` and `pesca project` do between reading and writing."""

from argparse import Namespace

from .. import _model, datasets, tl
from .._messages import recording, warn
from .._objects import modalities_of
from ..tl._validate import NoValidation
from . import saved_objects
from .inputs import cluster, read_input, read_reference
from .messages import say
from .options import OF_FIT, OF_PROJECT, chosen, plain
from .outcomes import choose_outcomes, outcome_options
from .outputs import deliver


def demo(arguments: Namespace) -> None:
    if arguments.output.suffix == ".h5ad":
        raise ValueError(f"Cannot write '{arguments.output}': the demo's modalities need .h5mu or .zarr.")
    try:
        data = datasets.cll()
        print("Fitting the CLL study (Dietrich et al. 2018).", flush=True)
    except OSError as error:
        say(str(error))
        print("The CLL study is not available. Fitting a simulation instead.", flush=True)
        data = datasets.simulate(likelihoods="GGB")
    tl.fit(data, n_factors=arguments.n_factors, max_iter=arguments.max_iter)
    deliver(data, arguments, [], [])


def fit(arguments: Namespace) -> None:
    if arguments.subtypes is not False and arguments.subtypes is not None and arguments.subtypes < 2:
        raise ValueError("--subtypes takes 2 or more. Leave the number out to have it chosen.")
    with recording() as of_reading, recording(decisions=True) as decisions:
        data, on_disk = read_input(arguments)
    options = plain(arguments, list(modalities_of(data)))
    options |= chosen(arguments, OF_FIT, list(modalities_of(data)))
    outcomes = choose_outcomes(data, arguments.outcome or [], arguments.survival or [])
    of_outcomes = outcome_options(data, arguments, outcomes)
    with cluster(arguments.scheduler):
        tl.fit(data, **options)
        try:
            with recording() as of_analyses:
                for name, survival in outcomes.items():
                    tl.outcome(data, name, survival=survival, **of_outcomes)
                if arguments.subtypes is not False:
                    tl.subtypes(data, n=arguments.subtypes)
        except Exception:
            # The fit may have taken hours.
            saved_objects.write(data, arguments.output, matrices_from=on_disk)
            say(f"Wrote the fit to '{arguments.output}', but could not go on.")
            raise
    deliver(data, arguments, [*of_reading, *of_analyses], decisions, matrices_from=on_disk)


def project(arguments: Namespace) -> None:
    reference = read_reference(arguments.reference)
    with recording() as messages, recording(decisions=True) as decisions:
        data, on_disk = read_input(arguments)
        options = chosen(arguments, OF_PROJECT, _model.read(reference).modalities)
        with cluster(arguments.scheduler):
            try:
                tl.validate(data, reference, **options)
            except NoValidation as refusal:
                warn(refusal.args[0].problem, refusal.args[0].way_out)
                tl.project(data, reference, **options)
    deliver(data, arguments, messages, decisions, matrices_from=on_disk)
