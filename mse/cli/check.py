"""`mse check`."""

from mse.cli.options import ScenarioFile, Set, changes


def check(file: ScenarioFile, set: Set = None) -> None:
    """Validate a scenario, and say what was understood."""
    from mse.scenario.load import load
    from mse.simulation.scenario_summary import summary

    print("\n".join(summary(load(file, changes(set)))))
