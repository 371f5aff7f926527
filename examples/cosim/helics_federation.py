"""A HELICS federation of a plant and a bridge. Only the bridge knows that there is an agent.

gridsteer agent case9.toml --serve tcp://127.0.0.1:5557 &
python helics_federation.py tcp://127.0.0.1:5557

The federates are threads on HELICS's in-process core. To spread them over processes or machines,
change CORE to "zmq".
"""

import json
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import helics
from pandapower_loop import STEP_S, STEPS, Plant, ask

CORE = "inproc"
BROKER = "federation"


@contextmanager
def federate(name, publishes, subscribes):
    info = helics.helicsCreateFederateInfo()
    helics.helicsFederateInfoSetCoreTypeFromString(info, CORE)
    helics.helicsFederateInfoSetCoreName(info, f"{name}-core")
    helics.helicsFederateInfoSetCoreInitString(info, f"--federates=1 --broker={BROKER}")
    member = helics.helicsCreateValueFederate(name, info)
    try:
        output = helics.helicsFederateRegisterGlobalTypePublication(member, publishes, "string", "")
        source = helics.helicsFederateRegisterSubscription(member, subscribes, "")
        helics.helicsFederateEnterExecutingMode(member)
        yield member, output, source
    finally:
        helics.helicsFederateDisconnect(member)


def plant_federate():
    plant = Plant()
    with federate("plant", "grid/state", "agent/move") as (member, states, moves):
        for step in range(STEPS):
            helics.helicsPublicationPublishString(states, json.dumps(plant.state("helics", step)))
            # HELICS wakes a federate early when a value arrives, so ask until the step is over.
            while (
                helics.helicsFederateRequestTime(member, (step + 1) * STEP_S) < (step + 1) * STEP_S
            ):
                pass
            if not helics.helicsInputIsUpdated(moves):
                raise RuntimeError(f"the bridge sent no move for step {step}")
            move = json.loads(helics.helicsInputGetString(moves))
            plant.advance(move["generators"])
            print(f"step {step}: {move['status']}; {plant.describe()}")


def bridge_federate(endpoint):
    with federate("bridge", "agent/move", "grid/state") as (member, moves, states):
        forever = helics.HELICS_TIME_MAXTIME  # granted once the plant has left
        while helics.helicsFederateRequestTime(member, forever) < STEPS * STEP_S:
            if helics.helicsInputIsUpdated(states):
                move = ask(endpoint, json.loads(helics.helicsInputGetString(states)))
                helics.helicsPublicationPublishString(moves, json.dumps(move))


def main(endpoint="tcp://127.0.0.1:5557"):
    broker = helics.helicsCreateBroker(CORE, BROKER, "--federates=2")
    with ThreadPoolExecutor() as threads:
        for member in [threads.submit(bridge_federate, endpoint), threads.submit(plant_federate)]:
            member.result()
    helics.helicsBrokerWaitForDisconnect(broker, 10_000)
    helics.helicsCloseLibrary()


if __name__ == "__main__":
    main(*sys.argv[1:])
