"""Messages of real simulations, with a controller whose moves a test can predict."""

from gridsteer.records.folder import claimed_output
from gridsteer.records.recorder import Recorder
from gridsteer.scenarios.loading import load_scenario
from gridsteer.sim.simulation import simulate
from gridsteer.wire.messages import Move, Setpoints

HOSTILE = "</script><img src=x onerror=\"throw Error('ran')\"><b>%{y}"


def holding(status="uncertified"):
    def decide(state):
        outputs = state.generators
        present = Setpoints(gen=outputs.gen, p_mw=outputs.p_mw, v_pu=outputs.v_pu)
        setpoints = state.proposal or present
        return Move(run=state.run, step=state.step, status=status, generators=setpoints)

    return decide


def to_the_target(state):
    return Move(run=state.run, step=state.step, generators=state.target)


def simulated(decide, overrides=None, port=None, scenario="tiny"):
    messages = []
    simulate(load_scenario(scenario, overrides), decide, messages.append, run="test", port=port)
    return messages


def recorded(folder, messages):
    folder.mkdir(parents=True, exist_ok=True)
    with Recorder(folder) as recorder:
        for message in messages:
            recorder.write(message)
    return folder


def prepare_output(*arguments, **keys):
    """Claim a folder, and let it go."""
    with claimed_output(*arguments, **keys) as folder:
        return folder
