"""What bears on what in a plant, so that trouble with one signal leaves unrelated parameters alone."""

from mapest.plant.equations import Equations
from mapest.plant.schema import PlantFile


class Influence:
    def __init__(self, file: PlantFile, equations: Equations) -> None:
        learned = {name for name, parameter in file.parameters.items() if not parameter.is_table}
        causes = {name: equations.upstream(expression) for name, expression in equations.sensors.items()}
        self.reach: dict[str, set[str]] = {name: set() for name in (*file.inputs, *file.sensors)}
        """For each signal, the parameters that it could mislead."""
        for sensor, names in causes.items():
            # Through a state that they share, one sensor moves what another one learns from.
            shared = (other for other in causes.values() if other & names & file.states.keys())
            self.reach[sensor] = set().union(names, *shared) & learned
            for name in names & file.inputs.keys():
                self.reach[name] |= self.reach[sensor]
        upstream = {state: equations.upstream(rate) for state, rate in equations.dynamics.items()}
        self.drives = {name: {state for state in upstream if name in upstream[state]} for name in file.inputs}
        """For each input, the states that it moves."""
        self.linked = {
            name: frozenset().union(*(self.reach[sensor] for sensor in causes if name in self.reach[sensor]))
            for name in file.parameters
        }
        """For each parameter, those that are learned from the same sensors."""
