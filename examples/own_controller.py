"""Steer the bundled scenario `steady` with a controller of your own, bare and behind the shield."""

import numpy as np

import gridsteer


def chase(state):
    """Head for the target at up to 2 MW and 0.005 p.u. a step, whatever is in the way."""
    now, target = state.generators, state.target
    p_mw = now.p_mw + np.clip(np.subtract(target.p_mw, now.p_mw), -2, 2)
    v_pu = now.v_pu + np.clip(np.subtract(target.v_pu, now.v_pu), -0.005, 0.005)
    return {"gen": now.gen, "p_mw": p_mw, "v_pu": v_pu}


if __name__ == "__main__":
    print(gridsteer.run("steady", controller=chase), end="\n\n")
    print(gridsteer.run("steady", controller=chase, shield=True))
