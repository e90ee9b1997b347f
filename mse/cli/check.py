"""`mse check`."""

from mse.cli.options import ScenarioFile, Set, changes


def check(file: ScenarioFile, set: Set = None) -> None:
    """Validate a scenario, and say what was understood. Python and R code is listed, and not run."""
    from mse.base.errors import located
    from mse.base.size_limits import check_limit
    from mse.scenario.code_uses import check_declared_in_r, listing
    from mse.scenario.load import draft
    from mse.simulation.scenario_summary import summary

    read = draft(file, changes(set))
    scenario = read.scenario
    with located(scenario.name):
        cells = len(scenario.om_names) * len(scenario.procedure_names)
        check_limit("simulations", cells * scenario.settings.run.replicates)
    check_declared_in_r(read.checked())
    print("\n".join([*summary(scenario), *listing(scenario)]))
